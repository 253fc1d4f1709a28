// Kernels such as a user would write with kernfold/device.cuh, on the default stream.
#pragma once

#include "kernfold/kifmm/green.hpp"
#include "kernfold/soe/convolution.hpp"

namespace kernfold::test {

/// Writes each channel's history, its coefficient, and the result of committing `sigma`, as rows.
template <class T>
void step_in_own_kernel(const soe::DeviceStep<T>& step, Index channels, const T* sigma, T* rows);

/// `values` is (modes, count).
template <class T>
void modes_in_own_kernel(const kifmm::DeviceModes<T>& modes, Index count, const T* pairs,
                         T* values);

}  // namespace kernfold::test
