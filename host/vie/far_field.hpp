#pragma once

#include <vector>

#include "kernels/vie/fields/fields.hpp"
#include "kernfold/vie/scatterer.hpp"

namespace kernfold::vie {

/// Unit directions in the kernels' order of axes, in runs of `run` that have one last component.
struct Directions {
  std::vector<Point> vectors;
  std::vector<double> scales;
  Index run = 1;
};

/// A rule for the sphere, or its upper half, on which the squares of the scaled far fields add up
/// to the integral of |F|^2.
Directions all_directions(const kernels::vie::Cells& grid);

/// fields: (directions, 3), in the executor's space and the caller's order of axes.
void far_fields(const Executor& executor, const kernels::vie::Solution& solution,
                const Directions& directions, kernels::vie::Scalar* fields);

/// The integral of the currents.
Vector total_current(const Executor& executor, const kernels::vie::Solution& solution);

}  // namespace kernfold::vie
