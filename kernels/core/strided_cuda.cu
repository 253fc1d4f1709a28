#include "kernels/core/each.cuh"
#include "kernels/core/strided.hpp"

namespace kernfold::kernels {

template void for_each_on_device(const Context&, const StridedCopy&);

cudaError_t load_a_kernel() {
  cudaFuncAttributes attributes{};
  return cudaFuncGetAttributes(&attributes, each_kernel<StridedCopy>);
}

}  // namespace kernfold::kernels
