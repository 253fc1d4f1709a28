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

namespace {

/// A warp a total.
template <class T>
__global__ void __launch_bounds__(reduce_threads)
    add_parts_kernel(const T* sums, Index count, int parts, T* totals) {
  using Reduce = cub::WarpReduce<T>;
  __shared__ typename Reduce::TempStorage storage[reduce_threads / warp_size];
  const Index total = thread_index() / warp_size;
  const int lane = static_cast<int>(threadIdx.x) % warp_size;
  if (total >= count) return;
  T sum{};
  for (int part = lane; part < parts; part += warp_size) sum = sum + sums[total * parts + part];
  sum = Reduce(storage[threadIdx.x / warp_size]).Reduce(sum, Add{});
  if (lane == 0) totals[total] = sum;
}

/// sums: (count, parts)
template <class T>
void add_parts(const Context& context, const T* sums, Index count, int parts, T* totals) {
  launch(context, add_parts_kernel<T>, threads_for(count * warp_size, reduce_threads), sums, count,
         parts, totals);
}

}  // namespace
}  // namespace kernfold::kernels
