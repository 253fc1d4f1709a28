#pragma once

#include <complex>
#include <memory>

#include "host/vie/product.hpp"

namespace kernfold::vie {

/// The inverse of the circulant that is nearest to the band-limited system of a grid that one
/// material fills. It is in float, which is ample for a preconditioner.
struct CirculantInverse {
  /// `blocks` are those of the grid's own offsets. The memory is `plan`'s.
  CirculantInverse(detail::PlanBase& plan, const kernels::vie::Cells& grid,
                   const Array<kernels::vie::Scalar>& blocks, std::complex<double> contrast);

  std::unique_ptr<toeplitz::Convolver<std::complex<float>>> convolver;
  double scale = 1;  ///< What its results must be multiplied by.
};

}  // namespace kernfold::vie
