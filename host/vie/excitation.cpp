#include "host/vie/excitation.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "host/core/plan.hpp"
#include "host/core/state.hpp"
#include "host/core/validate.hpp"
#include "host/vie/grid.hpp"
#include "kernels/core/each.hpp"
#include "kernels/vie/band_limited/parts.hpp"

namespace kernfold::vie {
namespace {

double norm_of(const Vector& v) { return std::norm(v[0]) + std::norm(v[1]) + std::norm(v[2]); }

kernels::vie::Field field_of(const Vector& v, double sign = 1) {
  return {scalar_of(sign * v[0]), scalar_of(sign * v[2]), scalar_of(sign * v[1])};
}

void check_dipole(const Point& position, const Vector& moment, bool plane) {
  const auto [x, y, z] = position;
  if (!std::isfinite(x + y + z + norm_of(moment)))
    detail::reject("the dipole's position and moment must be finite");
  if (plane && y < 0) detail::reject("position[1] is {}, under the conducting plane", y);
}

}  // namespace

Point unit_direction(const Point& direction, const std::string& name) {
  const auto [x, y, z] = direction;
  const double length = std::hypot(x, y, z);
  if (!(length > 0 && std::isfinite(x + y + z)))
    detail::reject("{} is ({}, {}, {}); it must be finite, and not zero", name, x, y, z);
  return {x / length, z / length, y / length};
}

void check_wave(const PlaneWave& wave, bool travels, bool plane) {
  const Point direction = swapped(unit_direction(wave.direction, "direction"));
  const double intensity = norm_of(wave.polarization);
  if (!(intensity > 0 && std::isfinite(intensity)))
    detail::reject("polarization must be finite, and not zero");
  if (!travels) return;
  Complex along = 0;
  for (int axis = 0; axis < 3; ++axis) along += direction[axis] * wave.polarization[axis];
  if (std::norm(along) > 1e-8 * intensity)
    detail::reject("polarization must be at right angles to the direction");
  if (plane && direction[1] > 0)
    detail::reject("direction[1] is {}; a wave cannot come from under the conducting plane",
                   wave.direction[1]);
}

Incident::Incident(const kernels::vie::Cells& grid, const Excitation& excitation)
    : source{grid, false, {}, {}} {
  if (const auto* wave = std::get_if<PlaneWave>(&excitation)) {
    check_wave(*wave, grid.wavenumber.re > 0, grid.plane);
    source.vector = unit_direction(wave->direction, "direction");
    source.amplitude = field_of(wave->polarization);
    intensity = norm_of(wave->polarization);
  } else if (const auto* loop = std::get_if<MagneticDipole>(&excitation)) {
    check_dipole(loop->position, loop->moment, grid.plane);
    // Swapping two axes reverses a cross product.
    source = {grid, true, swapped(loop->position), field_of(loop->moment, -1)};
  } else if (const auto* emitter = std::get_if<ElectricDipole>(&excitation)) {
    check_dipole(emitter->position, emitter->moment, grid.plane);
    source = {grid, true, swapped(emitter->position), field_of(emitter->moment), true};
  } else {
    function = std::get<Field>(excitation);
    if (!function) detail::reject("the excitation's function is empty");
  }
}

kernels::vie::Field Incident::at(const Point& x) const {
  if (!function) return source(x);
  const Vector value = function(swapped(x));
  if (!std::isfinite(norm_of(value)))
    detail::reject("the incident field is not finite at ({}, {}, {})", x[0], x[2], x[1]);
  return field_of(value);
}

bool Incident::is_singular_at(const Point& x) const {
  const double cell = std::ranges::max(source.grid.sides);
  const auto size = [&](double shift) {
    const Point y{x[0] + 0.53 * shift, x[1] + 0.61 * shift, x[2] + 0.59 * shift};
    const kernels::vie::Field value = at(y);
    return kernels::vie::norm(value[0]) + kernels::vie::norm(value[1]) +
           kernels::vie::norm(value[2]);
  };
  // A dipole's field within a tenth of a cell is several hundred times that a cell away.
  return size(0.01 * cell) > 1e5 * size(cell);
}

void Incident::test(const Executor& executor, kernels::vie::Scalar* moments) const {
  test_source(executor, moments);
  if (others.empty()) return;
  const auto [n0, n1, n2] = source.grid.counts;
  detail::PlanBase memory(executor);
  for_each_long_entry(memory.context,
                      kernels::vie::AddSources{n0 * n1, n2, source.grid, memory.upload(others),
                                               std::ssize(others), moments});
}

void Incident::test_source(const Executor& executor, kernels::vie::Scalar* moments) const {
  const kernels::vie::Cells& grid = source.grid;
  const Index rows = grid.counts[0] * grid.counts[1];
  const kernels::vie::SmallRule rule = small_rule(grid.parts == 1 ? 1 : 3);
  if (!function) {
    for_each_entry(
        executor.state().context,
        kernels::vie::SourceMoments{rows,
                                    grid.counts[2],
                                    source,
                                    {wave_moments(grid, source.vector),
                                     wave_moments(grid, kernels::vie::mirrored(source.vector))},
                                    {rule, source.dipole ? small_rule(6) : rule},
                                    moments});
    return;
  }
  std::vector<kernels::vie::Scalar> all;
  all.reserve(static_cast<std::size_t>(grid.size() * grid.width()));
  for (Index row = 0; row < rows; ++row) {
    for (Index column = 0; column < grid.counts[2]; ++column) {
      const kernels::vie::Moments own = gauss_moments(grid, centre_of(grid, row, column), rule,
                                                      [&](const Point& x) { return at(x); });
      for (int b = 0; b < grid.width(); ++b) all.push_back(own[b * 2 / grid.parts]);
    }
  }
  executor.state().upload(all.data(), moments, all.size() * sizeof(kernels::vie::Scalar));
}

}  // namespace kernfold::vie
