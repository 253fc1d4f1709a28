// Sums in a fixed order: no atomics, so the same bits on every run.
#pragma once

#include <cub/block/block_reduce.cuh>
#include <cub/warp/warp_reduce.cuh>

#include "kernels/core/launch.cuh"

namespace kernfold::kernels {

/// The block size of the kernels that use these.
inline constexpr int reduce_threads = 256;

struct Add {
  template <class T>
  __device__ T operator()(const T& a, const T& b) const {
    return a + b;
  }
};

/// The sum over the block, valid in thread 0. Ends on a barrier, so it can be called in a loop.
template <class T>
__device__ T block_sum(const T& value) {
  using Reduce = cub::BlockReduce<T, reduce_threads>;
  __shared__ typename Reduce::TempStorage storage;
  const T sum = Reduce(storage).Reduce(value, Add{});
  __syncthreads();
  return sum;
}

/// Counts this block in, and returns whether it is the last of `blocks`. That one may read all that
/// the others wrote before they were counted, so a sum over blocks needs no second launch. It also
/// sets the counter back to zero.
__device__ inline bool arrives_last(unsigned* counter, unsigned blocks) {
  __syncthreads();
  bool last = false;
  if (threadIdx.x == 0) {
    __threadfence();
    last = atomicAdd(counter, 1) + 1 == blocks;
    if (last) {
      atomicExch(counter, 0);
      __threadfence();
    }
  }
  return __syncthreads_or(last) != 0;
}

/// The block adds up each row of `sums`, which is (count, parts). As many lanes share a row as
/// there are to spare.
template <class T>
__device__ void add_parts(const T* sums, int count, int parts, T* totals) {
  const auto thread = static_cast<int>(threadIdx.x);
  int shift = 0;
  while ((1 << shift) < warp_size && count << (shift + 1) <= blockDim.x) ++shift;
  const int lane = thread & ((1 << shift) - 1);
  for (int first = 0; first < count; first += static_cast<int>(blockDim.x) >> shift) {
    const int row = first + (thread >> shift);
    T sum{};
#pragma unroll 4
    for (int part = lane; part < (row < count ? parts : 0); part += 1 << shift)
      sum = sum + sums[row * parts + part];
    for (int distance = (1 << shift) / 2; distance > 0; distance /= 2)
      sum = sum + from_lane_above(sum, distance);
    if (row < count && lane == 0) totals[row] = sum;
  }
}

}  // namespace kernfold::kernels
