// Where the change between a mesh and its quarters comes from: a dual-weighted residual.
//
// The coarser solution meets its equations only at its own centroids. By reciprocity, what it
// leaves at those of the quarters changes entry (a, b) by the sum of load b's residual times load
// a's adjoint. On a conductor these are a potential and the free charge, and on an interface a free
// charge and the potential. So each patch has its own contribution to every output, however small
// that output is.
#pragma once

#include "host/pfft/solvers/outputs.hpp"
#include "host/pfft/solvers/refine.hpp"
#include "host/pfft/solvers/solution.hpp"

namespace kernfold::pfft::detail {

struct Contributions {
  Scalars sizes;             ///< For each output, the sum of the sizes of the contributions.
  std::vector<Gains> gains;  ///< For each patch, the most that it contributes, over the scale.
};

/// `fine` is the solution on the quarters of `patches`, and has their solution's residuals.
Contributions contributions_of(const Model& model, std::span<const Patch> patches,
                               const Solution& fine, const Outputs& outputs, const Scalars& scales);

}  // namespace kernfold::pfft::detail
