// One mesh, solved for every load.
#pragma once

#include "host/pfft/solvers/refine.hpp"
#include "host/pfft/solvers/system.hpp"

namespace kernfold::pfft::detail {

/// What to find besides the result.
struct Wanted {
  bool readings = false;
  bool change = false;  ///< By sampling.
  bool gains = false;   ///< The mesh must be `quartered`.
};

struct Solution {
  Scalars matrix;  ///< (loads, loads). Column b is from load b's solution.
  Scalars change;  ///< What quartering every patch would add to that.
  /// (loads, patches). The imaginary parts are empty without losses.
  std::vector<double> readings;
  std::vector<double> imaginary_readings;
  std::vector<Gains> gains;  ///< For each four patches.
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
