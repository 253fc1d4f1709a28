// The cuda back end: a thread a pair of rings.
#include "kernels/core/fault.hpp"
#include "kernels/core/launch.cuh"
#include "kernels/kifmm/green/interface.hpp"
#include "kernfold/detail/modal.hpp"

namespace kernfold::kernels::kifmm {
namespace {

constexpr int block_threads = 64;
constexpr Index most_staged_modes = 64;

/// Rows of `values` are a thread's own, so a warp's stores would each touch a sector. Up to
/// most_staged_modes they are made in shared memory instead, an odd stride apart, and copied out.
/// Without a least number of blocks, ptxas spills registers to gain occupancy that shared memory
/// would not allow anyway.
template <class T, bool staged>
__global__ void __launch_bounds__(block_threads, 14)
    green_kernel(const ModeTable<T> table, const T* pairs, Index count, T* values,
                 const Alarm bad_row) {
  const auto modes = static_cast<int>(table.modes);
  const int stride = modes | 1;
  for (Index first = Index{blockIdx.x} * block_threads; first < count; first += thread_count()) {
    const Index row = first + threadIdx.x;
    if (row < count) {
      T* const g = staged ? dynamic_shared<T>() + threadIdx.x * stride : values + row * modes;
      const T pair[] = {pairs[4 * row], pairs[4 * row + 1], pairs[4 * row + 2], pairs[4 * row + 3]};
      if (!modes_of_pair(table, pair, g, 1)) bad_row.raise(row);
    }
    if constexpr (staged) {
      __syncthreads();
      const int size = static_cast<int>(min(Index{block_threads}, count - first)) * modes;
      for (int i = static_cast<int>(threadIdx.x); i < size; i += block_threads) {
        values[first * modes + i] = dynamic_shared<T>()[i / modes * stride + i % modes];
      }
      __syncthreads();
    }
  }
}

/// Neighbouring threads hold neighbouring entries of each mode's matrix.
template <class T>
__global__ void assemble_kernel(const ModeTable<T> table, const Assembly<T> assembly) {
  const auto p = static_cast<int>(assembly.points);
  for (Index i = thread_index(); i < assembly.count * p * p; i += thread_count()) {
    const Index matrix = i / (p * p);
    const auto entry = static_cast<int>(i - matrix * p * p);
    Rings<T, T>(assembly.separation(matrix, entry / p, entry % p))
        .all_modes(table, assembly.output(matrix, table.modes) + entry, p * p);
  }
}

template <class T>
class Cuda final : public Kernels<T> {
 public:
  [[nodiscard]] Index scratch_bytes(const Context&, Index) const override { return 0; }

  Index green(const Context& context, const ModeTable<T>& table, const T* pairs, Index count,
              T* values, void*) const override {
    const bool staged = table.modes > 1 && table.modes <= most_staged_modes;
    Grid grid = threads_for(count, block_threads);
    if (staged) grid.shared_bytes = block_threads * (table.modes | 1) * Index{sizeof(T)};
    launch(context, staged ? green_kernel<T, true> : green_kernel<T, false>, grid, table, pairs,
           count, values, context.faults->alarm(bad_pair));
    return count;
  }

  void assemble(const Context& context, const ModeTable<T>& table, const Assembly<T>& assembly,
                void*) const override {
    launch(context, assemble_kernel<T>,
           threads_for(assembly.count * assembly.points * assembly.points), table, assembly);
  }
};

}  // namespace
}  // namespace kernfold::kernels::kifmm

KERNFOLD_REGISTER(cuda, kifmm, Cuda)
