#pragma once

#include <span>
#include <vector>

#include "kernfold/view.hpp"

namespace kernfold::vie {

/// The results on one grid, whose cells' sides are in proportion to 1 / cuts.
struct Rung {
  Index cuts;
  std::vector<double> values;
};

struct Limit {
  std::vector<double> values;
  std::vector<double> errors;
};

/// The orders of convergence that a body can have. If they are equal, the order is known.
struct Orders {
  double least;
  double most;
  bool is_steady = false;  ///< Whether the grids sample the body alike, and so have no noise.
};

/// Estimates the values on an infinitely fine grid, and bounds the errors that the grids show. The
/// first `leading` of them, which have one unit, show how they converge. With one grid there is
/// nothing to go by, and the errors are 0.
Limit extrapolate(std::span<const Rung> rungs, std::size_t leading, const Orders& orders);

}  // namespace kernfold::vie
