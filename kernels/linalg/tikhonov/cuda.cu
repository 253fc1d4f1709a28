// The cuda back end of the method in reflector.hpp.
#include <algorithm>

#include "kernels/linalg/tikhonov/cuda_column.cuh"
#include "kernels/linalg/tikhonov/interface.hpp"

namespace kernfold::kernels::linalg {
namespace {

/// Lanes that hold many entries need many registers, and so make smaller blocks.
constexpr int most_threads(int entries) { return entries > 12 ? 128 : 256; }
constexpr int narrow_threads = 64;
constexpr Index most_narrow_k = 8;
constexpr Index most_factor_on_chip = 60 << 10;  // Bytes, which every device has.

/// A warp puts the scale in the factor's header, and the scaled sqrt(alpha) after it.
template <class T>
__device__ void balance(const Problem& problem, const T* __restrict__ matrix, T* header) {
  constexpr int batch = 16;  // Loads in flight.
  const Index size = problem.rows * problem.columns;
  const auto for_entries = [&](const auto& visit) {
    for (Index first = threadIdx.x; first < size; first += batch * warp_size) {
      T entries[batch];
      for (int i = 0; i < batch; ++i)
        entries[i] = first + i * warp_size < size ? matrix[first + i * warp_size] : 0;
      for (const T entry : entries) visit(entry);
    }
  };
  T largest = 0;
  for_entries([&](T entry) { largest = fmax(largest, fabs(entry)); });
  for (int distance = warp_size / 2; distance > 0; distance /= 2)
    largest = fmax(largest, __shfl_xor_sync(whole_warp, largest, distance));
  const T scale = balancing_scale(problem, largest);
  T squares = 0;
  if (problem.relative != 0)
    for_entries([&](T entry) { squares = fma(entry * scale, entry * scale, squares); });
  const T root_alpha = scaled_root_alpha(problem, scale, Team{warp_size, 1, 0}.sum(squares));
  if (threadIdx.x < Piece<T>::width) header[threadIdx.x] = threadIdx.x == 0 ? scale : root_alpha;
}

/// The block copies a factor.
template <class T>
__device__ void copy_factor(const FactorLayout<T>& layout, const T* __restrict__ from,
                            T* __restrict__ to) {
  const auto pieces = static_cast<int>(layout.used() / Piece<T>::width);
#pragma unroll 8
  for (auto i = static_cast<int>(threadIdx.x); i < pieces; i += static_cast<int>(blockDim.x))
    reinterpret_cast<Piece<T>*>(to)[i] = reinterpret_cast<const Piece<T>*>(from)[i];
}

/// Factors a sweep of columns at a time, of which each warp holds a panel. A warp turns its panel
/// into reflectors alone, and after a barrier the warps to its right apply them.
template <class T, int entries>
__device__ void factor_matrix(const FactorLayout<T>& layout, const T* matrix, const T* header,
                              int panel, Column<T, entries>& column) {
  const int warp = static_cast<int>(threadIdx.x) / warp_size;
  const int sweep = static_cast<int>(blockDim.x) / warp_size * panel;
  for (int first = 0; first < layout.padded; first += sweep) {
    const int own_first = first + warp * panel;
    const int index = own_first + static_cast<int>(threadIdx.x) % panel;
    column.load(matrix + index, layout.columns, index < layout.columns ? layout.rows : 0,
                header[0]);
    int applied = 0;
    for (int turn = first; turn < min(first + sweep, layout.padded); turn += panel) {
      if (turn <= own_first && own_first < layout.padded) {
        for (; applied < min(turn, layout.columns); ++applied)
          column.reflect_into_r(applied, index);
      }
      for (int j = turn; turn == own_first && j < min(turn + panel, layout.columns); ++j)
        column.eliminate(j, index, j - turn, header[1]);
      __syncthreads();
    }
  }
}

/// A block takes a problem, with its factor in shared memory if `on_chip`. Otherwise each block has
/// `stride` entries of scratch: a factor, and then room for columns that are not in registers.
template <class T, int entries, bool on_chip>
__global__ void __launch_bounds__(most_threads(entries), 2)
    wide_kernel(const Problem problem, const __grid_constant__ FactorLayout<T> layout,
                const Batch<T> batch, int team_size, T* scratch, Index stride) {
  const int panel = warp_size / team_size;
  const auto thread = static_cast<int>(threadIdx.x);
  const Team team{team_size, panel, thread % warp_size / panel};
  scratch += blockIdx.x * stride;

  for (Index i = blockIdx.x; i < batch.count; i += gridDim.x) {
    T* const kept = batch.factors ? batch.factors + batch.factor_of(i) * layout.size() : scratch;
    T* const factor = on_chip ? dynamic_shared<T>() : kept;
    Column<T, entries> column(layout, team, factor, scratch + layout.size());
    if (batch.matrices) {
      const T* const matrix = batch.matrices + i * problem.rows * problem.columns;
      if (thread < warp_size) balance(problem, matrix, factor);
      if (thread < 2 * (layout.padded - layout.columns))
        factor[layout.header_size() - 1 - thread] = 0;
      __syncthreads();
      factor_matrix(layout, matrix, factor, panel, column);
      if (on_chip && batch.factors) copy_factor(layout, factor, kept);
    } else if (on_chip) {
      copy_factor(layout, kept, factor);
      __syncthreads();
    }

    for (Index first = thread / warp_size * panel; first < batch.k;
         first += blockDim.x / warp_size * panel) {
      const Index c = first + thread % panel;
      column.solve(batch.rhs + i * problem.rows * batch.k + c,
                   batch.solutions + i * problem.columns * batch.k + c, batch.k, c < batch.k);
    }
    __syncthreads();
  }
}

/// For kept factors and few right-hand sides, where reading the factors is all the cost. Each team
/// takes one right-hand side of one problem, and reads its factor where it lies.
template <class T, int entries>
__global__ void __launch_bounds__(narrow_threads, 8)
    narrow_kernel(const __grid_constant__ FactorLayout<T> layout, const Batch<T> batch,
                  int team_size) {
  const Team team{team_size, 1, static_cast<int>(threadIdx.x) & (team_size - 1)};
  const Index systems = batch.count * batch.k;
  for (Index first = Index{blockIdx.x} * narrow_threads; first < systems * team_size;
       first += thread_count()) {
    const Index system = (first + threadIdx.x) >> (__ffs(team_size) - 1);
    const Index i = min(system, systems - 1) / batch.k;
    const Index c = system - i * batch.k;
    Column<T, entries>(layout, team, batch.factors + batch.factor_of(i) * layout.size())
        .solve(batch.rhs + i * layout.rows * batch.k + c,
               batch.solutions + i * layout.columns * batch.k + c, batch.k, system < systems);
  }
}

template <class T>
class Cuda final : public Kernels<T> {
  using Layout = FactorLayout<T>;

 public:
  [[nodiscard]] Index factor_size(const Problem& problem) const override {
    return Layout(problem).size();
  }

  [[nodiscard]] Index scratch_size(const Context& context, const Problem& problem) const override {
    const Layout layout(problem);
    return fits_on_chip(layout) ? 0 : most_blocks(context, layout) * scratch_stride(layout);
  }

  void tikhonov(const Context& context, const Problem& problem, const Batch<T>& batch,
                T* scratch) const override {
    const Layout layout(problem);
    const int few = layout.height % 3 == 0 ? 12 : 8;
    const int many = layout.height % 3 == 0 ? 24 : 32;
    const bool spreads = layout.height <= few * warp_size;
    if (!batch.matrices && batch.k <= most_narrow_k && spreads) {
      const int team = layout.height / few;
      return launch(context, few == 8 ? narrow_kernel<T, 8> : narrow_kernel<T, 12>,
                    threads_for(batch.count * batch.k * team, narrow_threads), layout, batch, team);
    }

    const Index columns = std::max<Index>(batch.matrices ? layout.padded : 0, batch.k);
    const auto run = [&](auto kernel, int entries, bool on_chip) {
      const int team = entries > 0 ? layout.height / entries : warp_size;
      const auto threads = static_cast<int>(
          std::min<Index>(round_up(columns * team, warp_size), most_threads(entries)));
      const Grid grid = on_chip
                            ? Grid{batch.count, threads, layout.size() * Index{sizeof(T)}}
                            : Grid{std::min(batch.count, most_blocks(context, layout)), threads};
      launch(context, kernel, grid, problem, layout, batch, team, scratch,
             on_chip ? 0 : scratch_stride(layout));
    };
    if (layout.height > Layout::most_in_registers) return run(wide_kernel<T, 0, false>, 0, false);
    if (!fits_on_chip(layout)) return run(wide_kernel<T, 32, false>, 32, false);
    // Larger teams do more work in all, but have shorter chains.
    const bool idle = batch.count * columns * layout.height <
                      Index{4} * warp_size * many * context.multiprocessors;
    if (layout.height < many || (idle && spreads))
      return run(few == 8 ? wide_kernel<T, 8, true> : wide_kernel<T, 12, true>, few, true);
    run(many == 32 ? wide_kernel<T, 32, true> : wide_kernel<T, 24, true>, many, true);
  }

 private:
  static bool fits_on_chip(const Layout& layout) {
    return layout.height <= Layout::most_in_registers &&
           layout.size() * Index{sizeof(T)} <= most_factor_on_chip;
  }

  static Index scratch_stride(const Layout& layout) {
    const bool spills = layout.height > Layout::most_in_registers;
    return layout.size() + (spills ? Index{layout.height} * most_threads(0) / warp_size : 0);
  }

  /// As many as can be resident, unless their scratch would pass 256 MB.
  static Index most_blocks(const Context& context, const Layout& layout) {
    const Index affordable = (Index{256} << 20) / Index{sizeof(T)} / scratch_stride(layout);
    return std::clamp<Index>(affordable, 1, 2 * Index{context.multiprocessors});
  }
};

}  // namespace
}  // namespace kernfold::kernels::linalg

KERNFOLD_REGISTER(cuda, linalg, Cuda)
