// The phase of a direction is a product over the axes, so the cells are summed an axis at a time,
// and the first and largest of those sums serves a whole run of directions.
#include "host/vie/far_field.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "host/core/plan.hpp"
#include "host/core/validate.hpp"
#include "host/quadrature/legendre.hpp"
#include "kernels/core/each.hpp"

namespace kernfold::vie {
namespace {

using kernels::vie::cell_unknowns;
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
        planes_(memory.allocate<Scalar>(runs * solution.grid.counts[0] * solution.grid.counts[1] *
                                        cell_unknowns)),
        lines_(memory.allocate<Scalar>(runs * run * solution.grid.counts[0] * cell_unknowns)),
        sums_(memory.allocate<Scalar>(runs * run * cell_unknowns)) {}

  /// Returns (runs, run, 6).
  const Scalar* operator()(const Point* directions, Index runs, bool image) const {
    using Sum = kernels::vie::PhasedSum;
    const kernels::vie::Cells& grid = solution_.grid;
    const Index slabs = grid.counts[0];
    for_each_entry(context_, Sum{runs, slabs * grid.counts[1], grid, 2, directions, run_, image,
                                 solution_.currents, runs, planes_});
    for_each_entry(context_,
                   Sum{runs * run_, slabs, grid, 1, directions, 1, image, planes_, run_, lines_});
    for_each_entry(context_, Sum{runs * run_, 1, grid, 0, directions, 1, image, lines_, 1, sums_});
    return sums_;
  }

 private:
  const kernels::Context& context_;
  kernels::vie::Solution solution_;
  Index run_;
  Scalar* planes_;
  Scalar* lines_;
  Scalar* sums_;
};

}  // namespace

Directions all_directions(const kernels::vie::Cells& grid) {
  const auto length = [&](int axis) {
    return static_cast<double>(grid.counts[axis]) * grid.sides[axis];
  };
  // The harmonics of a source of radius R fall fast past the degree k R.
  const auto degree = [&](double radius) {
    const double size = std::hypot(grid.wavenumber.re, grid.wavenumber.im) * radius;
    if (size > max_degree) {
      detail::reject(
          "the grid, with its height over any plane, spans {:.3g} radians; cross sections allow {}",
          size, max_degree);
    }
    return static_cast<int>(size + 4 * std::cbrt(size)) + 4;
  };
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

Vector total_current(const Executor& executor, const kernels::vie::Solution& solution) {
  detail::PlanBase memory(executor);
  std::array<Complex, cell_unknowns> sums;
  const Point* const no_phase = memory.upload(std::vector<Point>(1));
  executor.state().copy(PhasedSums(memory, solution, 1, 1)(no_phase, 1, false), sums.data(),
                        sizeof sums);
  executor.state().wait();
  const double volume = solution.grid.volume();
  return {volume * sums[0], volume * sums[4], volume * sums[2]};
}

}  // namespace kernfold::vie
