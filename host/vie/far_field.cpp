// The phase of a direction is a product over the axes, so the cells are summed an axis at a time,
// and the first and largest of those sums serves a whole run of directions.
#include "host/vie/far_field.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numbers>

#include "host/core/plan.hpp"
#include "host/core/validate.hpp"
#include "host/quadrature/legendre.hpp"
#include "host/vie/grid.hpp"
#include "kernels/core/each.hpp"

namespace kernfold::vie {
namespace {

using kernels::vie::Scalar;

/// The sphere's rule has twice its square of directions.
constexpr double max_degree = 3000;

class PhasedSums {
 public:
  PhasedSums(detail::PlanBase& memory, const kernels::vie::Solution& solution, Index runs,
             Index run)
      : context_(memory.context),
        solution_(solution),
        run_(run),
        steps_(memory.allocate<Scalar>(runs * run * 3)),
        planes_(memory.allocate<Scalar>(runs * solution.grid.counts[0] * solution.grid.counts[1] *
                                        solution.grid.width())),
        lines_(
            memory.allocate<Scalar>(runs * run * solution.grid.counts[0] * solution.grid.width())),
        sums_(memory.allocate<Scalar>(runs * run * solution.grid.width())) {}

  /// Returns (runs, run, width).
  const Scalar* operator()(const Point* directions, Index runs, bool image) const {
    return solution_.grid.parts == 1 ? sum<3>(directions, runs, image)
                                     : sum<6>(directions, runs, image);
  }

 private:
  template <int width>
  const Scalar* sum(const Point* directions, Index runs, bool image) const {
    using Sum = kernels::vie::PhasedSum<width>;
    const auto [n0, n1, n2] = solution_.grid.counts;
    for_each_entry(context_, kernels::vie::PhaseSteps{runs * run_, 3, solution_.grid, directions,
                                                      image, steps_});
    for_each_entry(context_,
                   Sum{runs, n0 * n1, n2, steps_ + 2, 3 * run_, solution_.currents, runs, planes_});
    for_each_entry(context_, Sum{runs * run_, n0, n1, steps_ + 1, 3, planes_, run_, lines_});
    for_each_entry(context_, Sum{runs * run_, 1, n0, steps_, 3, lines_, 1, sums_});
    return sums_;
  }

  const kernels::Context& context_;
  kernels::vie::Solution solution_;
  Index run_;
  Scalar* steps_;
  Scalar* planes_;
  Scalar* lines_;
  Scalar* sums_;
};

/// The optical theorem, 4 pi Im(conj(E0) . F) / Re(k), with F along the wave or its reflection.
double forward_loss(const Executor& executor, const Slab& slab, const Solutions& solutions,
                    const Incident& incident) {
  const bool reflects = slab.whole.plane;
  Directions onward;
  onward.add(slab.whole,
             reflects ? kernels::vie::mirrored(incident.source.vector) : incident.source.vector);
  const std::vector<Complex> far = far_fields_on_host(executor, slab, solutions, onward);
  const kernels::vie::Field amplitude = swapped(incident.source.amplitude);
  Complex sum = 0;
  for (int a = 0; a < 3; ++a)
    sum += Complex(amplitude[a].re, -amplitude[a].im) * far[a] * (reflects && a != 1 ? -1.0 : 1.0);
  return 4 * std::numbers::pi * sum.imag() / slab.whole.wavenumber.re / incident.intensity;
}

}  // namespace

Directions unit_directions(const kernels::vie::Cells& grid, std::span<const Point> given) {
  Directions units;
  for (const Point& direction : given)
    units.add(grid, unit_direction(direction, fmt::format("directions[{}]", units.scales.size())));
  return units;
}

int harmonic_degree(const kernels::vie::Cells& grid, double radius) {
  const double size = std::hypot(grid.wavenumber.re, grid.wavenumber.im) * radius;
  if (size > max_degree) {
    detail::reject(
        "the grid, with its height over any plane, spans {:.3g} radians; cross sections allow {}",
        size, max_degree);
  }
  // The band-limited method is never so accurate as to need the longer tail.
  const int tail = 2 * grid.parts;
  return static_cast<int>(size + tail * std::cbrt(size)) + 2 + grid.parts;
}

Directions all_directions(const kernels::vie::Cells& grid) {
  // Samples lie at the cells' centres, and so span one cell less.
  const auto length = [&](int axis) {
    return static_cast<double>(grid.counts[axis] - 2 + grid.parts) * grid.sides[axis];
  };
  const auto degree = [&](double radius) { return harmonic_degree(grid, radius); };
  const double across = std::hypot(length(0), length(1)) / 2;
  const double height = grid.plane ? grid.corner[2] + length(2) : length(2) / 2;
  const quadrature::Rule polar = quadrature::gauss_legendre(degree(std::hypot(across, height)));
  Directions directions{.vectors = {}, .scales = {}, .run = 2 * Index{degree(across)}};
  const double step = 2 * std::numbers::pi / static_cast<double>(directions.run);
  for (std::size_t i = 0; i < polar.nodes.size(); ++i) {
    const double cosine = grid.plane ? polar.nodes[i] : 2 * polar.nodes[i] - 1;
    const double sine = std::sqrt(1 - cosine * cosine);
    for (Index j = 0; j < directions.run; ++j) {
      const double angle = step * static_cast<double>(j);
      directions.vectors.push_back({sine * std::cos(angle), sine * std::sin(angle), cosine});
      directions.scales.push_back(std::sqrt((grid.plane ? 1 : 2) * polar.weights[i] * step));
    }
  }
  return directions;
}

void far_fields(const Executor& executor, const kernels::vie::Solution& solution,
                const Directions& directions, Scalar* fields) {
  const kernels::vie::Cells& grid = solution.grid;
  const Index run = directions.run;
  const Index runs = std::ssize(directions.vectors) / run;
  const Index step =
      std::min(runs, kernels::ceil_div(Index{1} << 18, grid.counts[0] * (grid.counts[1] + run)));
  detail::PlanBase memory(executor);
  const PhasedSums sums(memory, solution, step, run);
  const Point* const vectors = memory.upload(directions.vectors);
  const double* const scales = memory.upload(directions.scales);
  for (Index first = 0; first < runs * run; first += step * run) {
    const Index count = std::min(step, runs - first / run);
    for (int image = 0; image < (grid.plane ? 2 : 1); ++image) {
      for_each_entry(
          memory.context,
          kernels::vie::FarField{count * run, 1, grid, vectors + first, scales + first, image == 1,
                                 sums(vectors + first, count, image == 1), fields + 3 * first});
    }
  }
  executor.state().wait();
}

std::vector<Complex> far_fields_on_host(const Executor& executor, const Slab& slab,
                                        const Solutions& solutions, const Directions& directions) {
  detail::Scratch<Complex> fields(executor, {std::ssize(directions.vectors), 3});
  std::vector<Complex> sums(static_cast<std::size_t>(fields.size()));
  for (const kernels::vie::Solution& solution : solutions) {
    far_fields(executor, solution, directions, kernels::as_plain(fields.data()));
    std::ranges::transform(sums, fields.to_host(), sums.begin(), std::plus());
  }
  detail::sum(slab.team, sums);
  return sums;
}

double emitted_power(const Executor& executor, const Slab& slab, const Solutions& solutions,
                     const kernels::vie::Source& dipole) {
  // The rule is that of a grid which holds the dipole too.
  kernels::vie::Cells both = slab.whole;
  for (int a = 0; a < 3; ++a) {
    const double high = std::max(both.at(a, static_cast<double>(both.counts[a])), dipole.vector[a]);
    both.corner[a] = std::min(both.corner[a], dipole.vector[a]);
    both.sides[a] = (high - both.corner[a]) / static_cast<double>(both.counts[a]);
  }
  both.parts = 2;
  const Directions directions = all_directions(both);
  const std::vector<Complex> far = far_fields_on_host(executor, slab, solutions, directions);
  const auto alone = [&](const Point& n) {
    const auto& [x, y, z] = dipole.amplitude;
    const Scalar radial = x * n[0] + y * n[1] + z * n[2];
    const Scalar k = both.wavenumber;
    const Scalar scale =
        k * k * wave(k, -kernels::vie::dot(n, dipole.vector)) * (std::numbers::inv_pi / 4);
    return kernels::vie::Field{scale * (x - radial * n[0]), scale * (y - radial * n[1]),
                               scale * (z - radial * n[2])};
  };
  double power = 0;
  for (std::size_t i = 0; i < directions.vectors.size(); ++i) {
    const Point& n = directions.vectors[i];
    const kernels::vie::Field own =
        both.plane ? kernels::vie::with_image(alone(n), alone(kernels::vie::mirrored(n)))
                   : alone(n);
    for (std::size_t a = 0; a < 3; ++a)
      power += std::norm(far[3 * i + (3 - a) % 3] +
                         directions.scales[i] * Complex(own[a].re, own[a].im));
  }
  return power;
}

Vector total_current(const Executor& executor, const Slab& slab, const Solutions& solutions) {
  detail::PlanBase memory(executor);
  std::vector<Complex> sums(static_cast<std::size_t>(slab.whole.width()));
  std::vector<Complex> own = sums;
  const Point* const no_phase = memory.upload(std::vector<Point>(1));
  for (const kernels::vie::Solution& solution : solutions) {
    executor.state().download(PhasedSums(memory, solution, 1, 1)(no_phase, 1, false), own.data(),
                              own.size() * sizeof(Complex));
    std::ranges::transform(sums, own, sums.begin(), std::plus());
  }
  detail::sum(slab.team, sums);
  const double volume = slab.whole.volume();
  const std::size_t parts = sums.size() / 3;
  return {volume * sums[0], volume * sums[2 * parts], volume * sums[parts]};
}

Powers powers_of(const Executor& executor, const Slab& slab, const Solutions& solutions,
                 double loss, const Incident& incident, double wavelength) {
  const kernels::vie::Cells& grid = slab.whole;
  if (grid.wavenumber.re == 0) return {};
  const Directions directions = all_directions(grid);
  const std::vector<Complex> far = far_fields_on_host(executor, slab, solutions, directions);

  Powers powers;
  CrossSections& sections = powers.sections;
  for (std::size_t i = 0; i < far.size(); ++i) {
    const double power = std::norm(far[i]) / incident.intensity;
    sections.scattering += power;
    powers.forward += power * kernels::vie::dot(directions.vectors[i / 3], incident.source.vector);
  }
  sections.absorption = loss * grid.volume() * std::pow(2 * std::numbers::pi / wavelength, 2) /
                        grid.wavenumber.re / incident.intensity;
  // The optical theorem would take this from a part of the forward amplitude that, for a weak or a
  // tiny body, is smaller than the solve's error. These two are sums of squares, and cannot cancel.
  // In a lossy host, though, their sum leaves out the change in what the host absorbs.
  const bool is_plane_wave = !incident.function && !incident.source.dipole;
  sections.extinction = is_plane_wave && grid.wavenumber.im > 0
                            ? forward_loss(executor, slab, solutions, incident)
                            : sections.absorption + sections.scattering;
  return powers;
}

}  // namespace kernfold::vie
