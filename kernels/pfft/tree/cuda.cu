// A block of threads takes a Block, or a matrix of samples. Neighbouring threads have neighbouring
// columns, so they read and write together, and mostly choose the same rule.
#include "kernels/core/each.cuh"
#include "kernels/pfft/tree/jobs.hpp"
#include "kernels/pfft/tree/one_entry.hpp"
#include "kernels/pfft/tree/skeleton.hpp"

namespace kernfold::kernels::pfft {
namespace {

constexpr int tree_threads = 128;
constexpr int tree_warps = tree_threads / warp_size;

/// Finds the slots of a block's columns, for columns that only increase.
class SlotFinder {
 public:
  __device__ SlotFinder(const Blocks& blocks, const Block& block)
      : next_(blocks.segments + block.first_segment) {}

  __device__ int operator()(int column) {
    while (column >= end_) {
      const Segment segment = *next_++;
      shift_ = segment.first - end_;
      end_ += segment.count;
    }
    return column + shift_;
  }

 private:
  const Segment* next_;
  int end_ = 0;
  int shift_ = 0;
};

/// A Block has `parts` blocks of threads, and each of their warps takes rows in turn.
template <class T, int components>
__global__ void __launch_bounds__(tree_threads)
    fill_kernel(const __grid_constant__ Fill<T> job, int parts) {
  const Index number = blockIdx.x / parts;
  const Block block = job.blocks.blocks[number];
  SlotFinder slot_of(job.blocks, block);
  for (int column = threadIdx.x % warp_size; column < block.columns; column += warp_size) {
    const int slot = slot_of(column);
    for (int row = blockIdx.x % parts * tree_warps + threadIdx.x / warp_size;
         row < block.rows.count; row += parts * tree_warps)
      fill_entry<components>(job, number, row, column, slot);
  }
}

/// One warp, so that its steps need no barrier of the block.
struct Warp : OneLane {
  template <class Body>
  __device__ void for_each(int n, const Body& body) const {
    __syncwarp();
    for (int j = threadIdx.x % warp_size; j < n; j += warp_size) body(j);
    __syncwarp();
  }
  template <class Body>
  __device__ void for_columns(int n, const Body& body) const {
    for_each(n, body);
  }

  __device__ int largest(int n, const double* values) const {
    double most = -1;
    int place = 0;
    for (int j = threadIdx.x % warp_size; j < n; j += warp_size) {
      if (values[j] > most) most = values[j], place = j;
    }
    for (int distance = 1; distance < warp_size; distance *= 2) {
      const double other = __shfl_xor_sync(whole_warp, most, distance);
      const int other_place = __shfl_xor_sync(whole_warp, place, distance);
      if (other > most || (other == most && other_place < place)) most = other, place = other_place;
    }
    return place;
  }
};

__global__ void skeleton_kernel(const __grid_constant__ Skeletons job) {
  if (const Index item = thread_index() / warp_size; item < job.count)
    find_skeleton(job, item, Warp{});
}

/// A warp takes a few rows, and all their sums for one vector at a time.
template <class T>
__global__ void __launch_bounds__(tree_threads)
    blocks_kernel(const __grid_constant__ Multiply<T> job) {
  constexpr int tall = 8;
  const Block block = job.blocks.blocks[blockIdx.x / job.vectors];
  T* const slots = job.slots + blockIdx.x % job.vectors * job.stride;
  const int c = job.blocks.components;
  const int columns = block.columns * c;
  const int rows = block.rows.count * c;
  const int lane = threadIdx.x % warp_size;
  for (int first = threadIdx.x / warp_size * tall; first < rows; first += tree_warps * tall) {
    const T* const values = job.values + block.values + Index{first} * columns;
    SlotFinder slot_of(job.blocks, block);
    T sums[tall]{};
    for (int k = lane; k < columns; k += warp_size) {
      const T x = c == 1 ? slots[slot_of(k)] : slots[Index{slot_of(k / 3)} * 3 + k % 3];
#pragma unroll
      for (int i = 0; i < tall; ++i)
        sums[i] += first + i < rows ? values[Index{i} * columns + k] * x : 0;
    }
#pragma unroll
    for (int i = 0; i < tall; ++i) {
      for (int distance = warp_size / 2; distance > 0; distance /= 2)
        sums[i] += from_lane_above(sums[i], distance);
      T* const result = slots + Index{block.rows.first} * c + first + i;
      if (lane == 0 && first + i < rows) *result = job.add ? *result + sums[i] : sums[i];
    }
  }
}

template <class T>
class TreeCuda final : public TreeKernels<T> {
 public:
  void fill(const Context& context, const Fill<T>& job) const override {
    const Index count = job.blocks.count;
    if (count == 0) return;
    const auto parts = static_cast<int>(
        std::clamp<Index>(8 * context.multiprocessors / count, 1,
                          std::max<Index>(1, ceil_div(job.blocks.most_rows, tree_warps))));
    launch(context, job.blocks.components == 1 ? fill_kernel<T, 1> : fill_kernel<T, 3>,
           {count * parts, tree_threads}, job, parts);
  }

  void skeletonize(const Context& context, const Skeletons& job) const override {
    launch(context, skeleton_kernel, threads_for(job.count * warp_size, tree_threads), job);
  }

  void multiply(const Context& context, const Multiply<T>& job) const override {
    launch(context, blocks_kernel<T>, {job.blocks.count * job.vectors, tree_threads}, job);
  }
};

}  // namespace
}  // namespace kernfold::kernels::pfft

namespace kernfold::kernels {

// The jobs that host code runs with for_each_entry.
template void for_each_on_device(const Context&, const pfft::ToSlots<float>&);
template void for_each_on_device(const Context&, const pfft::ToSlots<double>&);
template void for_each_on_device(const Context&, const pfft::FromSlots<float>&);
template void for_each_on_device(const Context&, const pfft::FromSlots<double>&);
template void for_each_on_device(const Context&, const pfft::AddLosses<float>&);
template void for_each_on_device(const Context&, const pfft::AddLosses<double>&);
template void for_each_on_device(const Context&, const pfft::KeepBases<float>&);
template void for_each_on_device(const Context&, const pfft::KeepBases<double>&);
template void for_each_on_device(const Context&, const pfft::Equilibrate&);
template void for_each_on_device(const Context&, const pfft::KeepInverses<float>&);
template void for_each_on_device(const Context&, const pfft::KeepInverses<double>&);

}  // namespace kernfold::kernels

KERNFOLD_REGISTER(cuda, pfft, TreeCuda)
