#pragma once

#include <memory>

#include "host/core/plan.hpp"
#include "kernels/core/fft/interface.hpp"

namespace kernfold::toeplitz {

/// Transforms of any length, in O(n log n) operations. Their memory is `plan`'s.
template <class T>
std::unique_ptr<kernels::AxisFft<T>> plan_dft(detail::PlanBase& plan,
                                              const kernels::AxisShape& shape);

}  // namespace kernfold::toeplitz
