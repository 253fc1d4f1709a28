// The forces that the panels put on the fluid are Stokeslets whose flow is the body's own motion on
// its surface. That leaves a uniform pressure undetermined, which adds no force or torque.
#include "host/core/validate.hpp"
#include "host/pfft/surface.hpp"

namespace kernfold::pfft {

Drag drag(const Executor& executor, std::span<const Element> surface, double viscosity,
          const SolverOptions& options) {
  if (!(viscosity > 0 && std::isfinite(viscosity)))
    kernfold::detail::reject("viscosity is {}; it must be finite and positive", viscosity);
  const detail::Surface body(surface, options);
  body.require_no_overlap([](Index, Index) { return false; });

  Drag result;
  double area = 0;
  for (const Patch& patch : body.patches) {
    area += patch.area;
    result.centre = result.centre + (patch.area / area) * (patch.centroid - result.centre);
  }
  std::vector<double> motions;
  for (int m = 0; m < 6; ++m) {
    Vector axis{};
    axis[m % 3] = 1;
    for (const Patch& patch : body.patches) {
      const Vector velocity = m < 3 ? axis : cross(axis, patch.centroid - result.centre);
      motions.insert(motions.end(), velocity.begin(), velocity.end());
    }
  }

  detail::Solver solver(executor, stokeslet(), body, {.batch = 6}, options, 6);
  const std::vector<double> forces = solver.solve(motions);
  const Index size = solver.matrix.size();
  for (Index a = 0; a < 6; ++a) {
    for (Index b = 0; b < 6; ++b) {
      for (Index i = 0; i < size; ++i) {
        result.resistance[6 * a + b] += viscosity / 2 *
                                        (motions[a * size + i] * forces[b * size + i] +
                                         motions[b * size + i] * forces[a * size + i]);
      }
    }
  }
  result.iterations = solver.iterations;
  result.summary = solver.matrix.summary();
  return result;
}

}  // namespace kernfold::pfft
