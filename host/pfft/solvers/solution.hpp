// One mesh, solved for every load.
#pragma once

#include "host/pfft/solvers/system.hpp"

namespace kernfold::pfft::detail {

/// What to find besides the result.
struct Wanted {
  bool readings = false;
  bool change = false;  ///< By sampling.
  bool charges = false;
  /// The charges on the mesh that this one is `quartered` from, for the adjoints and residuals.
  /// They need `charges` too.
  const Scalars* coarser = nullptr;
};

struct Solution {
  Scalars matrix;  ///< (loads, loads). Column b is from load b's solution.
  Scalars change;  ///< What quartering every patch would add to that.
  /// (loads, components, patches). The imaginary parts are empty without losses.
  std::vector<double> readings;
  std::vector<double> imaginary_readings;
  Scalars charges;  ///< (loads, patches, components), as are the next two.
  /// What a unit residual on a patch takes from the load's row of the matrix. It is the reading on
  /// a body, and the potential times the permittivity's jump on an interface.
  Scalars adjoints;
  Scalars residuals;  ///< What the coarser charges leave of each equation, without its weight.
  Index patches = 0;
  Index iterations = 0;
  double residual_left = 0;  ///< As System has it.
  double bytes = 0;
  Summary summary;
};

Solution solve_mesh(const Executor& executor, const Team& team, const Model& model,
                    std::vector<Patch> patches, const Wanted& wanted, Effort& effort,
                    const Progress& progress);

}  // namespace kernfold::pfft::detail
