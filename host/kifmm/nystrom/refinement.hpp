// Refines panels until they resolve a field on the surface, and then the density that matches it.
#pragma once

#include <functional>
#include <string_view>

#include "host/kifmm/nystrom/panels.hpp"
#include "kernfold/array.hpp"

namespace kernfold::kifmm {

/// A field on a surface, as kernels/kifmm/layers/jobs.hpp lays it out.
struct SurfaceField {
  Curve curve;
  Index modes;
  Array<double> values;
  double largest;  ///< Of its samples.
  double error;    ///< Of the modes that were left out, over the largest.
};

/// A density on the host, with the layout of the field that it matches, and scaled to that field's
/// units. It has at least as many modes.
struct Matched {
  std::vector<double> density;
  linalg::Convergence convergence;
  bool is_stored = false;  ///< Whether the solve held the whole matrix.
};

struct RefinementGoal {
  std::string_view name;  ///< Of the field, for messages.
  double accuracy;
  double wavenumber;  ///< Its size.
  Index least_modes = 1;
};

/// Solves on some panels, and may overwrite the field's values. Its residual counts `gain` times,
/// so it must be that much smaller.
using PanelSolver = std::function<Matched(SurfaceField&, double gain)>;

/// The best of the solves.
struct RefinedPanels {
  Panels panels;
  SurfaceField field;  ///< As the solve left it.
  Matched matched;
  double error;
  std::vector<std::string> warnings{};
};

/// Solves on finer and finer panels, under the contract of host/core/refinement.hpp.
RefinedPanels refine_panels(const Executor& executor, Panels panels, const Field& field,
                            const RefinementGoal& goal, const PanelSolver& solve);

/// A disc round a corner, in which a density's field may miss the accuracy.
struct UnresolvedCorner {
  Point place;
  double radius;
};

/// `allowed` is the error that the field may have, in the units of the density.
std::vector<UnresolvedCorner> unresolved_corners(const Panels& panels,
                                                 const std::vector<double>& density,
                                                 double allowed);

}  // namespace kernfold::kifmm
