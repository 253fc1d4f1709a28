#include "kernfold/device.cuh"
#include "tests/cuda/user_kernels.hpp"

namespace kernfold::test {

template <class T>
__global__ void own_step(soe::DeviceStep<T> step, Index channels, const T* sigma, T* rows) {
  for (Index c = threadIdx.x; c < channels; c += blockDim.x) {
    const soe::Channel<T, 4> channel(step, c);
    rows[c] = channel.history();
    rows[channels + c] = channel.coefficient();
    rows[2 * channels + c] = channel.commit(sigma[c]);
  }
}

template <class T>
__global__ void own_modes(kifmm::DeviceModes<T> modes, Index count, const T* pairs, T* values) {
  for (Index i = threadIdx.x; i < count; i += blockDim.x) {
    const T* const pair = pairs + 4 * i;
    kifmm::ring_modes(modes, pair[0], pair[1], pair[2], pair[3], values + i, count);
  }
}

template <class T>
void step_in_own_kernel(const soe::DeviceStep<T>& step, Index channels, const T* sigma, T* rows) {
  own_step<<<1, 64>>>(step, channels, sigma, rows);
}

template <class T>
void modes_in_own_kernel(const kifmm::DeviceModes<T>& modes, Index count, const T* pairs,
                         T* values) {
  own_modes<<<1, 64>>>(modes, count, pairs, values);
}

template void step_in_own_kernel(const soe::DeviceStep<float>&, Index, const float*, float*);
template void step_in_own_kernel(const soe::DeviceStep<double>&, Index, const double*, double*);
template void modes_in_own_kernel(const kifmm::DeviceModes<float>&, Index, const float*, float*);
template void modes_in_own_kernel(const kifmm::DeviceModes<double>&, Index, const double*, double*);

}  // namespace kernfold::test
