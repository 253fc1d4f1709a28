// Launches and the device's view of the element types.
#pragma once

#include <algorithm>
#include <bit>

#include "kernels/core/context.hpp"
#include "kernels/core/cuda_status.hpp"
#include "kernels/core/math.hpp"

namespace kernfold::kernels {

inline constexpr int warp_size = 32;
inline constexpr unsigned whole_warp = ~0U;

/// The same job, with its pointers to std::complex read as pointers to Complex.
template <template <class> class Job, class T>
Job<Plain<T>> device_job(const Job<T>& job) {
  return std::bit_cast<Job<Plain<T>>>(job);
}

struct Grid {
  static constexpr Index most_blocks = (Index{1} << 31) - 1;

  Index blocks;
  int threads;
  Index shared_bytes = 0;
  bool overlaps = false;  ///< Whether the kernel may start before the last ends: see await_last().
};

/// Only code for sm_90 or later can wait for the last kernel, whatever device it runs on. A graph
/// can capture the overlap from CUDA 12.3 on.
template <class... Parameters>
bool can_overlap(void (*kernel)(Parameters...)) {
  cudaFuncAttributes attributes{};
  check(cudaFuncGetAttributes(&attributes, kernel), "cudaFuncGetAttributes");
  return CUDART_VERSION >= 12030 && attributes.ptxVersion >= 90;
}

/// Queues a kernel on the context's stream, unless the grid is empty. The grid is cut to the
/// device's limit, so a kernel that can be given 2^31 blocks of work must stride over it.
template <class... Parameters, class... Arguments>
void launch(const Context& context, void (*kernel)(Parameters...), const Grid& grid,
            const Arguments&... arguments) {
  constexpr Index shared_without_opt_in = 40 << 10;  // Of 48 KB, with room for the static part.
  if (grid.blocks == 0) return;
  if (grid.shared_bytes > shared_without_opt_in) {
    // Always the same value, so plans on different threads cannot undo each other's.
    cudaFuncAttributes attributes{};
    check(cudaFuncGetAttributes(&attributes, kernel), "cudaFuncGetAttributes");
    const auto most = context.shared_bytes - static_cast<Index>(attributes.sharedSizeBytes);
    check(cudaFuncSetAttribute(kernel, cudaFuncAttributeMaxDynamicSharedMemorySize,
                               static_cast<int>(most)),
          "cudaFuncSetAttribute");
  }
  cudaLaunchConfig_t config{};
  config.gridDim.x = static_cast<unsigned>(std::min(grid.blocks, Grid::most_blocks));
  config.blockDim.x = static_cast<unsigned>(grid.threads);
  config.gridDim.y = config.gridDim.z = config.blockDim.y = config.blockDim.z = 1;
  config.dynamicSmemBytes = static_cast<std::size_t>(grid.shared_bytes);
  config.stream = context.stream;
  cudaLaunchAttribute overlap{};
  overlap.id = cudaLaunchAttributeProgrammaticStreamSerialization;
  overlap.val.programmaticStreamSerializationAllowed = 1;
  config.attrs = &overlap;
  config.numAttrs = grid.overlaps && can_overlap(kernel) ? 1 : 0;
  check(cudaLaunchKernelEx(&config, kernel, arguments...), "a kernel launch");
}

/// A thread an item, for kernels that loop with thread_index() and thread_count().
inline Grid threads_for(Index items, int threads = 256) {
  return {ceil_div(items, threads), threads};
}

__device__ inline Index thread_index() { return Index{blockIdx.x} * blockDim.x + threadIdx.x; }
__device__ inline Index thread_count() { return Index{gridDim.x} * blockDim.x; }

/// Lets the stream's next kernel start, if its Grid::overlaps, once every block has called this.
__device__ inline void admit_next() {
#if __CUDA_ARCH__ >= 900
  asm volatile("griddepcontrol.launch_dependents;");
#endif
}

/// Waits until the stream's last kernel has ended. A kernel whose Grid::overlaps must call this.
/// Until then it may touch only memory on which it cannot race with the kernels before it.
__device__ inline void await_last() {
#if __CUDA_ARCH__ >= 900
  asm volatile("griddepcontrol.wait;" ::: "memory");
#endif
}

template <class R>
__device__ R from_lane_above(R value, int distance) {
  return __shfl_down_sync(whole_warp, value, distance);
}
template <class R>
__device__ Complex<R> from_lane_above(const Complex<R>& value, int distance) {
  return {from_lane_above(value.re, distance), from_lane_above(value.im, distance)};
}

template <class R>
__device__ R from_lane_below(R value, int distance) {
  return __shfl_up_sync(whole_warp, value, distance);
}
template <class R>
__device__ Complex<R> from_lane_below(const Complex<R>& value, int distance) {
  return {from_lane_below(value.re, distance), from_lane_below(value.im, distance)};
}

/// Loads what no thread writes during the kernel.
__device__ inline Complex<float> read_only(const Complex<float>* from) {
  const float2 value = __ldg(reinterpret_cast<const float2*>(from));
  return {value.x, value.y};
}
__device__ inline Complex<double> read_only(const Complex<double>* from) {
  const double2 value = __ldg(reinterpret_cast<const double2*>(from));
  return {value.x, value.y};
}

/// The block's Grid::shared_bytes.
template <class T>
__device__ T* dynamic_shared() {
  extern __shared__ __align__(16) unsigned char bytes[];
  return reinterpret_cast<T*>(bytes);
}

}  // namespace kernfold::kernels
