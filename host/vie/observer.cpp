// To average over a body's orientations, the body stays put and the wave turns, so that one set-up
// serves all. Two of Euler's angles are the wave's direction. The third turns the scattering plane
// about it, and needs no solve.
#include "host/vie/observer.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numbers>

#include "host/quadrature/legendre.hpp"
#include "host/vie/far_field.hpp"
#include "host/vie/mueller.hpp"

namespace kernfold::vie {
namespace {

Point cross_product(const Point& a, const Point& b) {
  return {a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]};
}

/// Across the wave, along its polarisation's real part, or the imaginary if that is all there is.
std::array<Point, 3> axes_of(const PlaneWave& wave) {
  const Point direction = swapped(unit_direction(wave.direction, "direction"));
  const auto [x, y, z] = wave.polarization;
  const Point real{x.real(), y.real(), z.real()};
  const Point imaginary{x.imag(), y.imag(), z.imag()};
  const bool is_real =
      kernels::vie::dot(real, real) > 1e-6 * kernels::vie::dot(imaginary, imaginary);
  const Point second = swapped(unit_direction(cross_product(direction, is_real ? real : imaginary),
                                              "the cross product of direction and polarization"));
  return {cross_product(second, direction), second, direction};
}

}  // namespace

Observer::Observer(const Executor& executor, Team team, double wavelength,
                   const ScatterOptions& options, bool symmetric,
                   std::function<void(Index, Index)> starts)
    : executor_(executor),
      team_(std::move(team)),
      wavelength_(wavelength),
      options_(options),
      symmetric_(symmetric && options.average),
      starts_(std::move(starts)) {}

/// A symmetric body needs only one octant of the directions.
std::vector<Observer::Frame> Observer::frames(int order) const {
  if (!options_.average) return {{axes_of(options_.wave), 1}};
  const quadrature::Rule polar = quadrature::gauss_legendre(order);
  std::vector<Frame> all;
  for (int i = 0; i < (symmetric_ ? order / 2 : order); ++i) {
    const double cosine = 1 - 2 * polar.nodes[i];
    const double sine = std::sqrt(1 - cosine * cosine);
    for (int j = 0; j < (symmetric_ ? order / 2 : 2 * order); ++j) {
      const Complex turn = std::polar(1.0, (j + 0.5) * std::numbers::pi / order);
      const Point direction{sine * turn.real(), sine * turn.imag(), cosine};
      const Point second{-turn.imag(), turn.real(), 0};
      all.push_back({{cross_product(second, direction), second, direction},
                     (symmetric_ ? 8 : 1) * polar.weights[i] / (2 * order)});
    }
  }
  return all;
}

std::vector<std::pair<Vector, double>> Observer::polarizations(const Frame& frame) const {
  const auto along = [&](int i) {
    return Vector{frame.axes[i][0], frame.axes[i][1], frame.axes[i][2]};
  };
  if (options_.average || options_.unpolarized) return {{along(0), 0.5}, {along(1), 0.5}};
  const Vector& given = options_.wave.polarization;
  if (options_.angles.empty()) return {{given, 1}};
  if (given == along(0)) return {{given, 1}, {along(1), 0}};
  return {{along(0), 0}, {along(1), 0}, {given, 1}};
}

Observation Observer::operator()(const System& system, int order) {
  const std::vector<Frame> all = frames(order);
  // Ranks that each have the whole grid share out the directions.
  const Team team = system.slab.team.size() == 1 ? team_ : Team();
  const Range own = team.share(std::ssize(all));
  MuellerSum mueller(system.slab.whole, options_.angles, options_.average ? 2 * order + 4 : 1);
  Observation seen{.values = std::vector<double>(Observation::mueller),
                   .directions = std::ssize(all)};
  Index done = 0;
  for (const Frame& frame : std::span(all).subspan(own.begin, own.size())) {
    const auto waves = polarizations(frame);
    const Directions directions = mueller.directions(frame.axes);
    std::array<std::vector<Complex>, 2> far;
    for (std::size_t i = 0; i < waves.size(); ++i) {
      starts_(done++, own.size() * std::ssize(waves));
      const Incident incident(system.grid, PlaneWave{frame.axes[2], waves[i].first});
      Solved solved = system.solve(incident, std::exchange(previous_[i], {}), nullptr);
      seen.convergence = {std::max(seen.convergence.iterations, solved.convergence.iterations),
                          std::max(seen.convergence.residual, solved.convergence.residual)};
      const kernels::vie::Solution solution = system.solution(solved.currents.data());
      if (const double weight = frame.weight * waves[i].second; weight > 0) {
        const auto [sections, forward] =
            powers_of(executor_, system.slab, solution, solved.loss, incident, wavelength_);
        seen.values[Observation::extinction] += weight * sections.extinction;
        seen.values[Observation::absorption] += weight * sections.absorption;
        seen.values[Observation::scattering] += weight * sections.scattering;
        seen.values[Observation::asymmetry] += weight * forward;
      }
      if (waves[i].second == 1)
        std::ranges::copy(
            std::bit_cast<std::array<double, 6>>(total_current(executor_, system.slab, solution)),
            &seen.values[Observation::dipole]);
      if (i < 2 && !options_.angles.empty())
        far[i] = far_fields_on_host(executor_, system.slab, solution, directions);
      if (!options_.average) previous_[i] = std::move(solved);
    }
    mueller.add(frame.axes, far, frame.weight);
  }

  for (const Mueller& matrix : mueller.result()) {
    // Mirror images of the directions cancel the two blocks off the diagonal.
    for (int e = 0; e < 16; ++e)
      seen.values.push_back(symmetric_ && e / 8 != e % 4 / 2 ? 0 : matrix[e]);
  }
  team.sum(seen.values);
  seen.convergence = {detail::most(team, seen.convergence.iterations),
                      detail::most(team, seen.convergence.residual)};
  if (seen.values[Observation::scattering] > 0)
    seen.values[Observation::asymmetry] /= seen.values[Observation::scattering];
  return seen;
}

}  // namespace kernfold::vie
