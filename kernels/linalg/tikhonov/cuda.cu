// The cuda back end of the method in reflector.hpp: a block a problem.
//
// A team of 8 lanes holds one column, of B or of the right-hand sides, in registers, and the
// reflectors pass over it from shared memory. Only making a reflector needs a barrier. Problems too
// large for that run the same code on global memory.
#include <algorithm>
#include <array>
#include <cub/block/block_reduce.cuh>

#include "kernels/core/launch.cuh"
#include "kernels/linalg/tikhonov/interface.hpp"
#include "kernels/linalg/tikhonov/reflector.hpp"

namespace kernfold::kernels::linalg {
namespace {

constexpr int block_threads = 256;
constexpr int team = 8;
constexpr int sweep = block_threads / team;  // Columns that a block holds at once.
constexpr int slice_step = 4;                // Kernels exist for 4, 8, 12 and 16 slices.
constexpr int most_slices = 16;
constexpr unsigned whole_warp = ~0U;

/// A factor is the scale, the gammas, the pivots and the reflectors (its head), then R by columns.
struct Layout {
  int rows;
  int columns;
  int slices;  ///< A lane's share of a column: rows lane, lane + team, and so on.

  explicit Layout(const Problem& problem)
      : rows(static_cast<int>(problem.rows)),
        columns(static_cast<int>(problem.columns)),
        slices(static_cast<int>(round_up(ceil_div(problem.rows, team), slice_step))) {}

  [[nodiscard]] KERNFOLD_SHARED int gamma(int j) const { return team + j; }
  [[nodiscard]] KERNFOLD_SHARED int pivot(int j) const { return team + padded() + j; }
  [[nodiscard]] KERNFOLD_SHARED Index reflector(int j) const {
    return team + 2 * padded() + Index{j} * slices * team;
  }
  [[nodiscard]] KERNFOLD_SHARED Index head_size() const { return reflector(columns); }
  [[nodiscard]] KERNFOLD_SHARED Index r_column(int l) const { return head_size() + l * padded(); }
  [[nodiscard]] KERNFOLD_SHARED Index size() const { return r_column(columns); }
  [[nodiscard]] KERNFOLD_SHARED int padded() const { return (columns + team - 1) / team * team; }
};

/// A lane's entries of a vector: `count` registers, or memory if that is 0.
template <class T, int count>
struct Slices {
  T value[count];

  __device__ explicit Slices(T* /*memory*/) {}
  __device__ T& operator[](int s) { return value[s]; }

  // Registers have no addresses, so a run-time index is a chain of selects.
  [[nodiscard]] __device__ T get(int index) const {
    T result = value[0];
#pragma unroll
    for (int s = 1; s < count; ++s) result = s == index ? value[s] : result;
    return result;
  }
  __device__ void set(int index, T entry) {
#pragma unroll
    for (int s = 0; s < count; ++s) value[s] = s == index ? entry : value[s];
  }
};

template <class T>
struct Slices<T, 0> {
  T* memory;

  __device__ explicit Slices(T* start) : memory(start + threadIdx.x) {}
  __device__ T& operator[](int s) const { return memory[s * block_threads]; }
  [[nodiscard]] __device__ T get(int index) const { return (*this)[index]; }
  __device__ void set(int index, T entry) const { (*this)[index] = entry; }
};

template <class T>
__device__ T team_sum(T value) {
#pragma unroll
  for (int distance = team / 2; distance > 0; distance /= 2) {
    value += __shfl_xor_sync(whole_warp, value, distance);
  }
  return value;
}

/// One thread's part of its team's column. Whole warps call every method.
template <class T, int registers>
class Column {
 public:
  __device__ Column(const Layout& layout, T* head, T* factor, T* work)
      : layout_(layout),
        head_(head),
        factor_(factor),
        c_(work),
        t_(work + Index{layout.slices} * block_threads) {}

  /// Takes column `index` of a matrix of `width` columns, or zeros if there is none.
  __device__ void load(const T* matrix, Index width, Index index) {
    const T scale = head_[0];
#pragma unroll
    for (int s = 0; s < slices(); ++s) {
      const int row = lane_ + s * team;
      c_[s] = row < layout_.rows && index < width ? matrix[row * width + index] * scale : 0;
      t_[s] = 0;
    }
  }

  /// Applies reflector j, where j counts up from 0, and notes its t.
  __device__ void reflect(int j) {
    const T* const b = head_ + layout_.reflector(j) + lane_;
    T dot = 0;
#pragma unroll
    for (int s = 0; s < slices(); ++s) dot = fma(b[s * team], c_[s], dot);
    const T t = team_sum(dot) * head_[layout_.gamma(j)];
#pragma unroll
    for (int s = 0; s < slices(); ++s) c_[s] = fma(-t, b[s * team], c_[s]);
    if (j % team == lane_) latest_ = t;
    if (j % team == team - 1 || j == layout_.columns - 1) t_.set(j / team, latest_);
  }

  /// If `own`, this column becomes reflector j and column j of R.
  __device__ void publish(int j, T root_alpha, bool own) {
    T squares = 0;
#pragma unroll
    for (int s = 0; s < slices(); ++s) squares = fma(c_[s], c_[s], squares);
    squares = team_sum(squares);
    if (!own) return;
    t_.set(j / team, latest_);
#pragma unroll
    for (int s = 0; s < slices(); ++s) {
      const int row = lane_ + s * team;
      head_[layout_.reflector(j) + row] = c_[s];
      if (row < j) factor_[layout_.r_column(j) + row] = t_[s];
    }
    if (lane_ == 0) {
      const Reflector<T> reflector = make_reflector(root_alpha, squares);
      head_[layout_.gamma(j)] = reflector.gamma;
      head_[layout_.pivot(j)] = reflector.pivot;
    }
  }

  /// Back substitution by columns of R, into column `index` of a matrix of `width` columns.
  __device__ void substitute(T* matrix, Index width, Index index) {
    for (int slice = (layout_.columns - 1) / team; slice >= 0; --slice) {
      T own = t_.get(slice);
      const int row = lane_ + slice * team;
      for (int l = min(layout_.columns, (slice + 1) * team) - 1; l >= slice * team; --l) {
        const T* const r = factor_ + layout_.r_column(l) + lane_;
        const T x = __shfl_sync(whole_warp, own, l % team, team) * head_[layout_.pivot(l)];
        if (row <= l) own = row == l ? x : fma(-x, r[slice * team], own);
#pragma unroll
        for (int s = 0; s < (registers > 0 ? registers : slice); ++s) {
          if (s < slice) t_[s] = fma(-x, r[s * team], t_[s]);
        }
      }
      if (row < layout_.columns && index < width) matrix[row * width + index] = own;
    }
  }

 private:
  [[nodiscard]] __device__ int slices() const { return registers > 0 ? registers : layout_.slices; }

  const Layout& layout_;
  T* head_;
  T* factor_;
  Slices<T, registers> c_;  ///< What is left of the column.
  Slices<T, registers> t_;  ///< Its t for each reflector so far.
  T latest_ = 0;            ///< This lane's t in the slice that is not yet in t_.
  int lane_ = static_cast<int>(threadIdx.x) % team;
};

/// Puts the scale in head[0] and returns the scaled sqrt(alpha). Ends on a barrier.
template <class T>
__device__ T balance(const Problem& problem, const T* matrix, T* head) {
  using Reduce = cub::BlockReduce<T, block_threads>;
  __shared__ typename Reduce::TempStorage storage;
  __shared__ T root_alpha;
  const Index size = problem.rows * problem.columns;

  T largest = 0;
  for (Index i = threadIdx.x; i < size; i += block_threads)
    largest = fmax(largest, fabs(matrix[i]));
  largest = Reduce(storage).Reduce(largest, [](T a, T b) { return fmax(a, b); });
  if (threadIdx.x == 0) head[0] = balancing_scale(problem, largest);
  __syncthreads();

  const T scale = head[0];
  T squares = 0;
  for (Index i = threadIdx.x; i < size; i += block_threads) {
    squares = fma(matrix[i] * scale, matrix[i] * scale, squares);
  }
  squares = Reduce(storage).Sum(squares);
  if (threadIdx.x == 0) root_alpha = scaled_root_alpha(problem, scale, squares);
  __syncthreads();
  return root_alpha;
}

template <class T>
__device__ void copy_head(const Layout& layout, const T* from, T* to) {
  if (threadIdx.x == 0) to[0] = from[0];
  for (int j = static_cast<int>(threadIdx.x); j < layout.columns; j += block_threads) {
    to[layout.gamma(j)] = from[layout.gamma(j)];
    to[layout.pivot(j)] = from[layout.pivot(j)];
  }
  for (Index i = layout.reflector(0) + threadIdx.x; i < layout.head_size(); i += block_threads) {
    to[i] = from[i];
  }
}

/// With `registers` > 0 slices, the head of the factor is in shared memory. Each block has `stride`
/// entries of scratch: a factor, and then room for columns that are not in registers.
template <class T, int registers>
__global__ void __launch_bounds__(block_threads, 2)
    tikhonov_kernel(const Problem problem, const Layout layout, const Batch<T> batch, T* scratch,
                    Index stride) {
  const int own = static_cast<int>(threadIdx.x) / team;
  const int warp_first = own / (warp_size / team) * (warp_size / team);
  const int warp_last = warp_first + warp_size / team - 1;
  scratch += blockIdx.x * stride;

  for (Index i = blockIdx.x; i < batch.count; i += gridDim.x) {
    T* const factor = batch.factors ? batch.factors + batch.factor_of(i) * layout.size() : scratch;
    T* const head = registers > 0 ? dynamic_shared<T>() : factor;
    Column<T, registers> column(layout, head, factor, scratch + layout.size());

    if (batch.matrices) {
      // Factor a sweep of columns at a time. A warp rests once its columns are reflectors.
      const T* const matrix = batch.matrices + i * problem.rows * problem.columns;
      const T root_alpha = balance(problem, matrix, head);
      for (int first = 0; first < layout.columns; first += sweep) {
        column.load(matrix, layout.columns, first + own);
        for (int j = 0; j < min(first + sweep, layout.columns); ++j) {
          if (j >= first) {
            if (j - first >= warp_first && j - first <= warp_last) {
              column.publish(j, root_alpha, j - first == own);
            }
            __syncthreads();
          }
          if (j - first < warp_last && first + warp_first < layout.columns) column.reflect(j);
        }
      }
      if (registers > 0 && batch.factors) copy_head(layout, head, factor);
    } else if (registers > 0) {
      copy_head(layout, factor, head);
      __syncthreads();
    }

    // Solve. Warps are independent from here.
    for (Index first = 0; first + warp_first < batch.k; first += sweep) {
      column.load(batch.rhs + i * problem.rows * batch.k, batch.k, first + own);
      for (int j = 0; j < layout.columns; ++j) column.reflect(j);
      column.substitute(batch.solutions + i * problem.columns * batch.k, batch.k, first + own);
    }
    __syncthreads();
  }
}

template <class T>
class Cuda final : public Kernels<T> {
 public:
  [[nodiscard]] Index factor_size(const Problem& problem) const override {
    return Layout(problem).size();
  }

  [[nodiscard]] Index scratch_size(const Context& context, const Problem& problem) const override {
    const Layout layout(problem);
    return most_blocks(context, layout) * scratch_stride(context, layout);
  }

  void tikhonov(const Context& context, const Problem& problem, const Batch<T>& batch,
                T* scratch) const override {
    constexpr std::array kernels{tikhonov_kernel<T, 0>, tikhonov_kernel<T, 4>,
                                 tikhonov_kernel<T, 8>, tikhonov_kernel<T, 12>,
                                 tikhonov_kernel<T, 16>};
    const Layout layout(problem);
    const bool fits = fits_on_chip(context, layout);
    const Grid grid{std::min(batch.count, most_blocks(context, layout)), block_threads,
                    fits ? layout.head_size() * Index{sizeof(T)} : 0};
    launch(context, kernels[fits ? layout.slices / slice_step : 0], grid, problem, layout, batch,
           scratch, scratch_stride(context, layout));
  }

 private:
  static bool fits_on_chip(const Context& context, const Layout& layout) {
    constexpr Index static_shared = 256;
    return layout.slices <= most_slices &&
           layout.head_size() * Index{sizeof(T)} + static_shared <= context.shared_bytes;
  }

  static Index scratch_stride(const Context& context, const Layout& layout) {
    return layout.size() +
           (fits_on_chip(context, layout) ? 0 : 2 * Index{layout.slices} * block_threads);
  }

  /// As many as can be resident, unless their scratch would pass 256 MB.
  static Index most_blocks(const Context& context, const Layout& layout) {
    const Index affordable =
        (Index{256} << 20) / Index{sizeof(T)} / scratch_stride(context, layout);
    return std::clamp<Index>(affordable, 1, 4 * Index{context.multiprocessors});
  }
};

}  // namespace
}  // namespace kernfold::kernels::linalg

KERNFOLD_REGISTER(cuda, linalg, Cuda)
