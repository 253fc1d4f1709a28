// The contraction on a device. A form is cut into `parts`, a block each, and the last block to
// finish adds their sums in a fixed order.
#pragma once

#include "kernels/core/reduce.cuh"
#include "kernels/toeplitz/form/cuda_beta.cuh"

namespace kernfold::kernels::toeplitz {

inline constexpr int block_threads = reduce_threads;

/// Where the blocks of a contraction put their sums. A job is the forms that one block works on.
template <class T>
struct Totals {
  int parts;           ///< Of each job.
  T* values;           ///< (count, pairs)
  T* sums;             ///< (count, pairs, parts). These are the values if there is one part.
  unsigned* finished;  ///< The parts of each job that are in.

  __device__ void put(Index form, int part, const T& sum) const { sums[form * parts + part] = sum; }

  /// The whole block calls this once it has put its part of a job, which is `count` forms from
  /// `first` on.
  __device__ void finish(Index job, Index first, Index count) const {
    if (parts > 1 && arrives_last(finished + job, parts))
      add_parts(sums + first * parts, static_cast<int>(count), parts, values + first);
  }
};

/// The symbol as a matrix whose columns run over levels [split, levels), cut into flat tiles.
struct Streaming {
  static constexpr int most_columns = 1024;  ///< For their weights to be kept in shared memory.
  static constexpr int most_rows = 512;      ///< That a tile may touch.
  static constexpr int most_tile = 32 * block_threads;

  int split;
  Index columns;
  int tile = 0;  ///< A multiple of block_threads.
  Index tiles = 0;
};

/// For few pairs. A block reads whole tiles as flat runs, so every sector that it fetches is used
/// whatever the row length, and finds an entry's two weights by counting rows and columns.
/// If a block is the only one for its pair, it can compute the `pending` betas too.
template <class T, bool shared_columns>
__global__ void __launch_bounds__(block_threads, 3)
    stream_kernel(const __grid_constant__ Levels<T> pending, const __grid_constant__ Betas<T> betas,
                  const Streaming plan, const T* __restrict__ symbols, Index count,
                  const Totals<T> totals) {
  const int parts = totals.parts;
  using Column = std::conditional_t<shared_columns, int, Index>;
  __shared__ T row_weights[Streaming::most_rows];
  // A warp's columns wrap past the end into a repeat of the start, and so stay on distinct banks.
  __shared__ T column_table[shared_columns ? Streaming::most_columns + warp_size : 1];
  const auto columns = static_cast<Column>(plan.columns);
  const int thread = static_cast<int>(threadIdx.x);
  const int lane = thread % warp_size;
  const auto rows_a_step = static_cast<int>(block_threads / columns);
  const Column columns_a_step = block_threads % columns;

  for (Index job = blockIdx.x; job < count * betas.pairs * parts; job += gridDim.x) {
    const Index form = job / parts;
    const auto part = static_cast<int>(job - form * parts);
    const Index pair = form % betas.pairs;
    const T* const symbol = symbols + form / betas.pairs * betas.symbol_size;
    if (pending.count > 0) convolve_in_block(pending, pair);
    if constexpr (shared_columns) {
      for (int c = thread; c < columns + warp_size; c += block_threads) {
        column_table[c] = betas.product(pair, plan.split, betas.levels, c % columns);
      }
    }

    T total{};
    for (Index tile = part; tile < plan.tiles; tile += parts) {
      // Weigh the tile's rows.
      const Index begin = tile * plan.tile;
      const auto size = static_cast<int>(min(Index{plan.tile}, betas.symbol_size - begin));
      const Index first_row = begin / columns;
      const auto skipped = static_cast<Column>(begin - first_row * columns);
      for (int r = thread; r <= (skipped + size - 1) / columns; r += block_threads) {
        row_weights[r] = betas.product(pair, 0, plan.split, first_row + r);
      }
      __syncthreads();

      // Stream it.
      auto row = static_cast<int>((skipped + thread) / columns);
      Column column = (skipped + thread) % columns;
      Column warp_column = (skipped + thread - lane) % columns;
      T sum{};
#pragma unroll 8
      for (int i = thread; i < size; i += block_threads) {
        const T weight =
            shared_columns ? column_table[warp_column + lane] : betas.of(plan.split, pair)[column];
        sum = mul_add(symbol[begin + i] * weight, row_weights[row], sum);
        row += rows_a_step;
        column += columns_a_step;
        warp_column += columns_a_step;
        if (column >= columns) column -= columns, ++row;
        if (warp_column >= columns) warp_column -= columns;
      }
      total = total + sum;
      __syncthreads();
    }

    total = block_sum(total);
    if (thread == 0) totals.put(form, part, total);
    totals.finish(form, form, 1);
  }
}

/// A block's tile of the matrix product (rows of the symbol) x (the last level's beta).
struct Tiling {
  static constexpr int side = 16;  ///< The block is side x side threads,
  static constexpr int reach = 4;  ///< each with reach x reach sums in registers.
  static constexpr int size = side * reach;
  static constexpr int depth = 16;
};

/// For many pairs and at least two levels: the last level is a matrix product, and the others
/// weight its rows as they leave the registers.
template <class T>
__global__ void __launch_bounds__(block_threads, sizeof(T) > 8   ? 1
                                                 : sizeof(T) > 4 ? 2
                                                                 : 3)
    tiled_kernel(const __grid_constant__ Betas<T> betas, const T* __restrict__ symbols, Index count,
                 const Totals<T> totals) {
  const int parts = totals.parts;
  constexpr int side = Tiling::side;
  constexpr int reach = Tiling::reach;
  constexpr int size = Tiling::size;
  constexpr int depth = Tiling::depth;
  using Reduce = cub::WarpReduce<T, side>;
  __shared__ T symbol_tile[size][depth + 1];
  __shared__ T beta_tile[size][depth + 1];
  __shared__ typename Reduce::TempStorage storage[side];
  const int x = static_cast<int>(threadIdx.x) % side;  // Rows x + side i.
  const int y = static_cast<int>(threadIdx.x) / side;  // Pairs y + side j.
  const int last = betas.levels - 1;
  const Index columns = betas.extent[last];
  const Index rows = betas.symbol_size / columns;
  const Index groups = ceil_div(betas.pairs, size);

  for (Index job = blockIdx.x; job < count * groups * parts; job += gridDim.x) {
    const Index first_pair = job / parts % groups * size;
    const Index s = job / parts / groups;
    T total[reach] = {};
    for (Index first_row = job % parts * size; first_row < rows; first_row += Index{parts} * size) {
      T sum[reach][reach] = {};
      for (Index first_column = 0; first_column < columns; first_column += depth) {
        // Stage both operands, with zeros past their edges.
        const Index column = first_column + x;
        for (int i = y; i < size; i += side) {
          const Index row = first_row + i;
          const Index pair = first_pair + i;
          symbol_tile[i][x] =
              column < columns && row < rows ? symbols[(s * rows + row) * columns + column] : T{};
          beta_tile[i][x] =
              column < columns && pair < betas.pairs ? betas.of(last, pair)[column] : T{};
        }
        __syncthreads();

        // Multiply.
#pragma unroll 4
        for (int k = 0; k < depth; ++k) {
          for (int i = 0; i < reach; ++i) {
            for (int j = 0; j < reach; ++j) {
              sum[i][j] =
                  mul_add(symbol_tile[x + side * i][k], beta_tile[y + side * j][k], sum[i][j]);
            }
          }
        }
        __syncthreads();
      }

      // Weight the rows, one level at a time, so that a row's index is divided once for all pairs.
#pragma unroll
      for (int i = 0; i < reach; ++i) {
        Index rest = first_row + x + side * i;
        if (rest >= rows) continue;
        for (int l = last - 1; l >= 0; --l) {
          const Index k = l > 0 ? rest % betas.extent[l] : rest;
          if (l > 0) rest /= betas.extent[l];
          for (int j = 0; j < reach; ++j) {
            sum[i][j] = sum[i][j] * betas.of(l, min(first_pair + y + side * j, betas.pairs - 1))[k];
          }
        }
        for (int j = 0; j < reach; ++j) total[j] = total[j] + sum[i][j];
      }
    }

#pragma unroll
    for (int j = 0; j < reach; ++j) {
      const Index pair = first_pair + y + side * j;
      const T sum = Reduce(storage[y]).Reduce(total[j], Add{});
      if (x == 0 && pair < betas.pairs)
        totals.put(s * betas.pairs + pair, static_cast<int>(job % parts), sum);
    }
    totals.finish(job / parts, s * betas.pairs + first_pair,
                  min(Index{size}, betas.pairs - first_pair));
  }
}

/// A block a form, and a warp a term.
template <class T>
__global__ void __launch_bounds__(block_threads)
    separable_kernel(const __grid_constant__ Betas<T> betas,
                     const __grid_constant__ Factors<T> factors, T* values) {
  constexpr int warps = block_threads / warp_size;
  using Reduce = cub::WarpReduce<T>;
  __shared__ typename Reduce::TempStorage storage[warps];
  const int warp = static_cast<int>(threadIdx.x) / warp_size;
  const int lane = static_cast<int>(threadIdx.x) % warp_size;
  for (Index form = blockIdx.x; form < factors.count * betas.pairs; form += gridDim.x) {
    const Index first = form / betas.pairs * factors.terms;
    T sum{};
    for (Index term = first + warp; term < first + factors.terms; term += warps) {
      T product{1};
      for (int l = 0; l < betas.levels; ++l) {
        const T* const factor = factors.values[l] + term * betas.extent[l];
        const T* const beta = betas.of(l, form % betas.pairs);
        T dot{};
        for (Index k = lane; k < betas.extent[l]; k += warp_size) {
          dot = mul_add(factor[k], beta[k], dot);
        }
        product = product * Reduce(storage[warp]).Reduce(dot, Add{});
      }
      if (lane == 0) sum = sum + product;
    }
    sum = block_sum(sum);
    if (threadIdx.x == 0) values[form] = sum;
  }
}

}  // namespace kernfold::kernels::toeplitz
