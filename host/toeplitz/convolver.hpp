#pragma once

#include <memory>

#include "host/core/plan.hpp"
#include "kernels/toeplitz/product/convolver.hpp"

namespace kernfold::toeplitz {

using kernels::toeplitz::Axis;
using kernels::toeplitz::Convolution;
using kernels::toeplitz::Convolver;

inline kernels::toeplitz::Allocate memory_of(detail::PlanBase& plan) {
  return [&plan](Index bytes) -> void* { return plan.allocate<std::byte>(bytes); };
}

/// The back end's best convolver. Its memory is `plan`'s, and its tables are still to be loaded.
template <class T>
std::unique_ptr<Convolver<T>> make_convolver(detail::PlanBase& plan,
                                             const Convolution& convolution);

/// About the most bytes that it needs, while its tables are loaded.
template <class T>
double convolver_bytes(const Executor& executor, const Convolution& convolution);

}  // namespace kernfold::toeplitz
