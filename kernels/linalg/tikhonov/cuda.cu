// The cuda back end of the method in reflector.hpp. A warp holds a few columns in registers, as a
// Panel where tensor cores can serve, and otherwise as Columns.
#include <algorithm>

#include "kernels/core/each.cuh"
#include "kernels/linalg/tikhonov/cuda_column.cuh"
#include "kernels/linalg/tikhonov/cuda_panel.cuh"
#include "kernels/linalg/tikhonov/embedding.hpp"
#include "kernels/linalg/tikhonov/interface.hpp"

namespace kernfold::kernels::linalg {
namespace {

/// Lanes that hold many entries need many registers, and so make smaller blocks.
constexpr int most_threads(int entries) { return entries > 12 ? 128 : 256; }
constexpr int panel_warps = 4;
constexpr int narrow_threads = 64;
constexpr Index most_narrow_k = 8;
constexpr Index most_factor_on_chip = 60 << 10;  // Bytes, which every device has.

/// The block's first `warps` put the scale in the factor's header, and the scaled sqrt(alpha) after
/// it. The whole block calls this.
template <class T>
__device__ void balance(const Problem& problem, const T* __restrict__ matrix, int warps,
                        T* header) {
  constexpr int batch = 8;  // Loads in flight.
  __shared__ T parts[2][panel_warps];
  const auto thread = static_cast<int>(threadIdx.x);
  const int threads = warps * warp_size;
  const Index size = thread < threads ? problem.rows * problem.columns : 0;
  const auto reduce = [&](T* part, const auto& term, const auto& join) {
    T total = 0;
    for (Index first = thread; first < size; first += batch * threads) {
      const auto left = static_cast<int>(min(size - first, Index{batch * threads}));
      T entries[batch];
      for (int i = 0; i < batch; ++i)
        entries[i] = i * threads < left ? matrix[first + i * threads] : 0;
      for (const T entry : entries) total = join(total, term(entry));
    }
    for (int distance = warp_size / 2; distance > 0; distance /= 2)
      total = join(total, __shfl_xor_sync(whole_warp, total, distance));
    if (thread < threads && thread % warp_size == 0) part[thread / warp_size] = total;
    __syncthreads();
    total = part[0];
    for (int w = 1; w < warps; ++w) total = join(total, part[w]);
    return total;
  };
  const T scale =
      problem.unit_columns
          ? 1
          : balancing_scale(
                problem,
                reduce(parts[0], [](T x) { return fabs(x); }, [](T a, T b) { return fmax(a, b); }));
  const T squares = problem.relative == 0
                        ? 0
                        : reduce(
                              parts[1], [&](T x) { return x * scale * (x * scale); },
                              [](T a, T b) { return a + b; });
  if (thread < Piece<T>::width)
    header[thread] = thread == 0 ? scale : scaled_root_alpha(problem, scale, squares);
  __syncthreads();
}

/// The block copies the `size` entries of a factor.
template <class T>
__device__ void copy_factor(Index size, const T* __restrict__ from, T* __restrict__ to) {
  const auto pieces = static_cast<int>(size / Piece<T>::width);
#pragma unroll 8
  for (auto i = static_cast<int>(threadIdx.x); i < pieces; i += static_cast<int>(blockDim.x))
    reinterpret_cast<Piece<T>*>(to)[i] = reinterpret_cast<const Piece<T>*>(from)[i];
}

/// Factors a sweep of columns at a time, of which each warp holds a few. A warp turns its own into
/// reflectors alone, and after a barrier the warps to its right apply them.
template <class Layout, class T, class Held>
__device__ void factor_matrix(const Layout& layout, const T* matrix, Held& held) {
  const int sweep = static_cast<int>(blockDim.x) / warp_size * held.count();
  for (int first = 0; first < layout.padded; first += sweep) {
    const int own = first + static_cast<int>(threadIdx.x) / warp_size * held.count();
    held.load(matrix, layout.columns, own);
    if (layout.unit_columns) held.normalize(own);
    int applied = 0;
    for (int turn = first; turn < min(first + sweep, layout.padded); turn += held.count()) {
      if (turn <= own && own < layout.padded) held.reflect_into_r(applied, turn, own);
      if (turn == own) held.eliminate(own);
      applied = turn;
      __syncthreads();
    }
  }
}

/// A block factors a problem in shared memory, and solves it. A loop over problems would keep every
/// address in a register, so a launch takes only as many as it has blocks, from `first` on.
template <int bands>
__global__ void __launch_bounds__(panel_warps* warp_size, bands == 2  ? 5
                                                          : bands < 5 ? 3
                                                                      : 2)
    factor_panels_kernel(const Problem problem, const __grid_constant__ PanelLayout layout,
                         const Batch<double> batch, Index first) {
  const int warps = static_cast<int>(blockDim.x) / warp_size;
  const Index i = first + blockIdx.x;
  const double* const matrix = batch.matrices + i * problem.rows * problem.columns;
  double* const factor = dynamic_shared<double>();
  Panel<bands> panel(layout, factor);
  balance(problem, matrix, warps, factor);
  factor_matrix(layout, matrix, panel);
  if (batch.factors)
    copy_factor(layout.size(), factor, batch.factors + batch.factor_of(i) * layout.size());
  for (Index c = threadIdx.x / warp_size * panel.count(); c < batch.k; c += warps * panel.count()) {
    panel.solve(batch.rhs + i * problem.rows * batch.k,
                batch.solutions + i * problem.columns * batch.k, batch.k, c);
  }
}

/// A warp takes eight right-hand sides of one problem, and reads its kept factor where it lies.
template <int bands>
__global__ void __launch_bounds__(panel_warps* warp_size, bands == 2 ? 5 : 2)
    apply_panels_kernel(const __grid_constant__ PanelLayout layout, const Batch<double> batch) {
  const Index parts = ceil_div(batch.k, PanelLayout::panel);
  for (Index item = thread_index() / warp_size; item < batch.count * parts;
       item += thread_count() / warp_size) {
    const Index i = item / parts;
    Panel<bands>(layout, batch.factors + batch.factor_of(i) * layout.size())
        .solve(batch.rhs + i * layout.rows * batch.k,
               batch.solutions + i * layout.columns * batch.k, batch.k,
               (item - i * parts) * PanelLayout::panel);
  }
}

template <int bands = 2>
void launch_panels(const Context& context, const Problem& problem, const Batch<double>& batch) {
  const PanelLayout layout(problem);
  if constexpr (bands < PanelLayout::most_bands) {
    if (layout.bands > bands) return launch_panels<bands + 1>(context, problem, batch);
  }
  if (!batch.matrices) {
    const Index warps = batch.count * ceil_div(batch.k, PanelLayout::panel);
    return launch(context, apply_panels_kernel<bands>,
                  threads_for(warps * warp_size, panel_warps * warp_size), layout, batch);
  }
  const Index panels = layout.padded / PanelLayout::panel;
  const auto warps = static_cast<int>(ceil_div(panels, ceil_div(panels, panel_warps)));
  const Index bytes = layout.size() * Index{sizeof(double)};
  for (Index first = 0; first < batch.count; first += Grid::most_blocks) {
    launch(context, factor_panels_kernel<bands>, {batch.count - first, warps * warp_size, bytes},
           problem, layout, batch, first);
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
      if (thread < 2 * (layout.padded - layout.columns)) factor[layout.units() - 1 - thread] = 0;
      balance(problem, matrix, 1, factor);
      factor_matrix(layout, matrix, column);
      if (on_chip && batch.factors) copy_factor(layout.used(), factor, kept);
    } else if (on_chip) {
      copy_factor(layout.used(), kept, factor);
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
  [[nodiscard]] Index factor_size(const Context& context, const Problem& problem) const override {
    return suits_panels(context, problem) ? PanelLayout(problem).size() : Layout(problem).size();
  }

  [[nodiscard]] Index scratch_size(const Context& context, const Problem& problem) const override {
    const Layout layout(problem);
    if (suits_panels(context, problem) || fits_on_chip(layout)) return 0;
    return most_blocks(context, layout) * scratch_stride(layout);
  }

  void tikhonov(const Context& context, const Problem& problem, const Batch<T>& batch,
                T* scratch) const override {
    if constexpr (std::is_same_v<T, double>) {
      if (suits_panels(context, problem)) return launch_panels(context, problem, batch);
    }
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
  /// The devices whose double is fast all have FP64 tensor cores, and room for the largest factor.
  static bool suits_panels(const Context& context, const Problem& problem) {
    return std::is_same_v<T, double> && context.fast_double && problem.rows > PanelLayout::band &&
           problem.rows <= PanelLayout::most_bands * PanelLayout::band;
  }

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

namespace kernfold::kernels {

// The jobs that host code runs with for_each_entry.
template void for_each_on_device(const Context&, const linalg::EmbedMatrices<float>&);
template void for_each_on_device(const Context&, const linalg::EmbedMatrices<double>&);
template void for_each_on_device(const Context&, const linalg::RegroupParts<float>&);
template void for_each_on_device(const Context&, const linalg::RegroupParts<double>&);

}  // namespace kernfold::kernels

KERNFOLD_REGISTER(cuda, linalg, Cuda)
