// beta on a device: a thread an entry.
#pragma once

#include "kernels/core/launch.cuh"
#include "kernels/toeplitz/form/interface.hpp"
#include "kernels/toeplitz/form/polynomial.hpp"

namespace kernfold::kernels::toeplitz {

/// Entry t of a pair's beta. Neighbouring entries read neighbouring u and the same v. The direct
/// sum is for short vectors, but may be asked for with any.
template <class T>
__device__ void convolve(const Level<T>& level, Index pair, Index t) {
  const Index n = level.n;
  const Index first = max(Index{0}, t - n + 1);
  const auto count = static_cast<unsigned>(min(t, n - 1) - first + 1);
  const int step = level.hankel ? 1 : -1;
  const T* u = level.u + pair * n + (t - first);
  const T* v = level.v + pair * n + (level.hankel ? first : n - 1 - first);
  T sum{};
#pragma unroll 8
  for (unsigned j = 0; j < count; ++j, --u, v += step) sum = mul_add(*u, *v, sum);
  level.beta[pair * (2 * n - 1) + t] = sum;
}

/// The blocks take the levels in turn, and there are as many for each.
template <class T>
__global__ void direct_beta_kernel(const __grid_constant__ Levels<T> levels) {
  const Level<T>& level = levels.level[blockIdx.x % levels.count];
  const Index extent = 2 * level.n - 1;
  for (Index entry = Index{blockIdx.x / levels.count} * blockDim.x + threadIdx.x;
       entry < level.pairs * extent; entry += Index{gridDim.x / levels.count} * blockDim.x) {
    const Index pair = entry / extent;
    if (!level.skips(pair)) convolve(level, pair, entry - pair * extent);
  }
}

/// The block computes one pair's betas, a warp per level, and ends on a barrier.
template <class T>
__device__ void convolve_in_block(const Levels<T>& levels, Index pair) {
  for (auto l = static_cast<int>(threadIdx.x / warp_size); l < levels.count;
       l += static_cast<int>(blockDim.x / warp_size)) {
    for (Index t = threadIdx.x % warp_size; t < 2 * levels.level[l].n - 1; t += warp_size)
      convolve(levels.level[l], pair, t);
  }
  __syncthreads();
}

template <class T>
__global__ void polynomial_beta_kernel(const Level<T> level) {
  using R = Real<T>;
  const Index extent = 2 * level.n - 1;
  for (Index entry = thread_index(); entry < level.pairs * extent; entry += thread_count()) {
    const Index k = entry % extent - level.n + 1;
    level.beta[entry] = Polynomials<T>{level, entry / extent}.beta(R(k), R(level.n - abs(k)));
  }
}

}  // namespace kernfold::kernels::toeplitz
