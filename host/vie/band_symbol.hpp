#pragma once

#include "host/vie/product.hpp"

namespace kernfold::vie {

/// The band-limited method's blocks, (6, offsets), to about `tolerance` of the largest.
Array<kernels::vie::Scalar> band_blocks(const Executor& executor, const kernels::vie::Cells& grid,
                                        double tolerance, const Offsets& offsets);

}  // namespace kernfold::vie
