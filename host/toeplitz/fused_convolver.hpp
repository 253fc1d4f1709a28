#pragma once

#include "host/toeplitz/convolver.hpp"

namespace kernfold::toeplitz {

/// A convolver whose passes are those of kernels/toeplitz/product/lines.hpp. It is null if the back
/// end has none, or if a level's lines are too long for them.
template <class T>
std::unique_ptr<Convolver<T>> make_fused_convolver(detail::PlanBase& plan,
                                                   const Convolution& convolution);

}  // namespace kernfold::toeplitz
