// The last level of a convolution in one kernel: transform, products and inverse. With cuFFT these
// are three passes over the padded spectra. Here the padding and the spectra exist only in shared
// memory, and the leaves are never sorted.
//
// A block takes a few neighbouring lines of every component. Its tile is (entries, components,
// lines), so neighbouring threads do the same butterfly of neighbouring lines.
#pragma once

#include "kernels/core/fft/butterfly.hpp"
#include "kernels/core/launch.cuh"
#include "kernels/toeplitz/product/interface.hpp"

namespace kernfold::kernels::toeplitz {

inline constexpr int filter_threads = 256;

template <class R>
struct FilterTile {
  /// Calls work(row) for this thread's share of `rows`. A thread keeps to one column.
  template <class Work>
  __device__ void for_rows(int rows, const Work& work) const {
    if (first_row >= row_step) return;
#pragma unroll 1
    for (int row = first_row; row < rows; row += row_step) work(row);
  }

  template <bool inverse>
  __device__ void sweep(const Stage& stage, const Complex<R>* all_powers) const {
    const auto span = static_cast<int>(stage.span);
    const float per_span = 1.0F / static_cast<float>(span);
    with_radix<8>(stage.radix, [&](auto radix) {
      constexpr int r = decltype(radix)::value;
      for_rows(static_cast<int>(stage.nodes) * span, [&](int butterfly) {
        const auto node = static_cast<int>((static_cast<float>(butterfly) + 0.5F) * per_span);
        Complex<R>* const first = values + (butterfly + node * (r - 1) * span) * columns + column;
        const Complex<R>* const powers = all_powers + stage.powers + node * (r - 1);
        Complex<R> x[r];
#pragma unroll
        for (int q = 0; q < r; ++q) x[q] = first[q * span * columns];
        inverse ? Butterfly<R, R>::join(x, powers) : Butterfly<R, R>::split(x, powers);
#pragma unroll
        for (int q = 0; q < r; ++q) first[q * span * columns] = x[q];
      });
    });
    __syncthreads();
  }

  Complex<R>* values;
  int columns;
  int column = static_cast<int>(threadIdx.x) % columns;
  int first_row = static_cast<int>(threadIdx.x) / columns;
  int row_step = filter_threads / columns;
};

template <class R>
__device__ void multiply_scalars(const Filter<R>& job, const FilterTile<R>& tile, Index vector,
                                 Index line) {
  const auto start = job.tables.line(vector, line);
#pragma unroll 4
  for (int k = tile.first_row; k < job.tables.length(); k += tile.row_step) {
    Complex<R>& value = tile.values[job.leaf_of[k] * tile.columns + tile.column];
    value = value * job.tables.entry(job.tables.along(start, k).offset, job.terms.conjugated);
  }
}

/// A thread computes one output at a frequency and at its opposite, since a reflected term reads
/// both. All of a frequency's threads read before any of them writes.
template <class R>
__device__ void multiply_blocks(const Filter<R>& job, const FilterTile<R>& tile, Index vector,
                                Index line) {
  const auto length = static_cast<int>(job.tables.length());
  const auto start = job.tables.line(vector, line);
  const int r = tile.column / job.width;
  const Complex<R>* const x = tile.values + tile.column % job.width;
  for (int first = 0; 2 * first <= length; first += tile.row_step) {
    const int k = first + tile.first_row;
    const bool active = tile.first_row < tile.row_step && 2 * k <= length && r < job.terms.outputs;
    int own = 0;
    int opposite = 0;
    Complex<R> y{};
    Complex<R> y_opposite{};
    if (active) {
      const int minus = k == 0 ? 0 : length - k;
      own = job.leaf_of[k] * tile.columns;
      opposite = job.leaf_of[minus] * tile.columns;
      const auto here = job.tables.along(start, k);
      const auto there = job.tables.along(start, minus);
#pragma unroll 2
      for (int t = job.terms.begin[r]; t < job.terms.begin[r + 1]; ++t) {
        const Term term = job.terms.term[t];
        const Complex<R>* const input = x + term.input * job.width;
        y = mul_add(job.tables.factor(term, here, job.terms.conjugated),
                    input[term.reflected ? opposite : own], y);
        y_opposite = mul_add(job.tables.factor(term, there, job.terms.conjugated),
                             input[term.reflected ? own : opposite], y_opposite);
      }
    }
    __syncthreads();
    if (active) {
      tile.values[own + tile.column] = y;
      tile.values[opposite + tile.column] = y_opposite;
    }
  }
}

template <class R>
__global__ void __launch_bounds__(filter_threads, 3)
    filter_kernel(const __grid_constant__ Filter<R> job) {
  const int components = job.terms.components();
  const FilterTile<R> tile{dynamic_shared<Complex<R>>(), components * job.width};
  // These are found again at each use, since the butterflies need every register.
  const auto tiles = static_cast<unsigned>((job.lines + job.width - 1) >> (__ffs(job.width) - 1));
  const auto vector = [&] { return Index{blockIdx.x / tiles}; };
  const auto wanted = [&] {
    return Index{blockIdx.x % tiles} * job.width + (tile.column & (job.width - 1));
  };
  const auto line = [&] { return min(wanted(), job.lines - 1); };
  const auto first = [&] {
    return job.values + (vector() * components + tile.column / job.width) * job.lines + line();
  };
  const Index stride = job.vectors * components * job.lines;
  const auto used = static_cast<int>(job.used);

  if (const Complex<R>* const own = first(); tile.first_row < tile.row_step) {
#pragma unroll 4
    for (int j = tile.first_row; j < job.tables.length(); j += tile.row_step)
      tile.values[j * tile.columns + tile.column] = j < used ? own[j * stride] : Complex<R>{};
  }
  __syncthreads();
  for (int s = 0; s < job.stage_count; ++s) tile.template sweep<false>(job.stages[s], job.powers);
  (job.terms.is_scalar() ? multiply_scalars(job, tile, vector(), line())
                         : multiply_blocks(job, tile, vector(), line()));
  __syncthreads();
  for (int s = job.stage_count; s-- > 0;) tile.template sweep<true>(job.stages[s], job.powers);
  if (Complex<R>* const own = first(); wanted() < job.lines)
    tile.for_rows(used,
                  [&](int j) { own[j * stride] = tile.values[j * tile.columns + tile.column]; });
}

}  // namespace kernfold::kernels::toeplitz
