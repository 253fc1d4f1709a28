// The contraction of several pairs in double, on tensor cores, for two or three levels.
//
// The last level is a matrix product, (rows of the symbol) x (that level's betas). A warp keeps 32
// columns of the betas in registers, and runs down the rows of the symbol, 8 at a time and straight
// from global memory. The other levels weight each product as it comes out.
#pragma once

#include "kernels/core/tile.cuh"
#include "kernels/toeplitz/form/cuda_contract.cuh"

namespace kernfold::kernels::toeplitz {

struct Tensors {
  static constexpr int warps = 4;
  static constexpr int depth = 8;  ///< Products of tiles in a strip of columns.
  static constexpr int strip = 4 * depth;

  int rows;
  int columns;
  int strips;
  int bands;   ///< A warp's task is one strip of every `bands`-th tile of rows.
  int groups;  ///< Of the pairs that a warp holds.
};

/// One warp's sums for 8 `tiles` pairs from `first_pair` on. Spare places repeat the last pair.
template <int tiles>
class WarpForms {
 public:
  __device__ WarpForms(const Betas<double>& betas, const Tensors& plan, Index first_pair)
      : betas_(betas),
        plan_(plan),
        first_pair_(first_pair),
        last_pair_(static_cast<int>(min(Index{8 * tiles}, betas.pairs - first_pair)) - 1) {}

  __device__ void add(const double* __restrict__ symbol, int strip, int band) {
    const int last = betas_.levels - 1;
    const int column = strip * Tensors::strip + 4 * lane_.member;
    double beta[tiles][Tensors::depth];
    for (int i = 0; i < tiles; ++i)
      load_strip(&entry(last, 8 * i + lane_.group, column), plan_.columns - column, beta[i]);

    const auto slab_rows = static_cast<unsigned>(betas_.extent[last - 1]);
    for (int first = 8 * band; first < plan_.rows; first += 8 * plan_.bands) {
      const int row = min(first + lane_.group, plan_.rows - 1);
      double values[Tensors::depth];
      load_strip(symbol + Index{row} * plan_.columns + column,
                 row == first + lane_.group ? plan_.columns - column : 0, values);
      const unsigned slab = row / slab_rows;
      double weights[tiles][2];
      for_pairs([&](int i, int e, int pair) {
        weights[i][e] = __ldg(&entry(last - 1, pair, row - slab * slab_rows));
      });
      if (last > 1)
        for_pairs([&](int i, int e, int pair) { weights[i][e] *= __ldg(&entry(0, pair, slab)); });

      double product[tiles][2] = {};
      for (int k = 0; k < Tensors::depth; ++k) {
        for (int i = 0; i < tiles; ++i) add_product(values[k], beta[i][k], product[i]);
      }
      for_pairs(
          [&](int i, int e, int) { sums_[i][e] = fma(product[i][e], weights[i][e], sums_[i][e]); });
    }
  }

  /// Adds up the rows, and stores a sum for each pair.
  __device__ void store(double* to) {
    for (int distance = 16; distance >= 4; distance /= 2)
      for_pairs([&](int i, int e, int) { sums_[i][e] += from_lane_above(sums_[i][e], distance); });
    if (lane_.group == 0) for_pairs([&](int i, int e, int pair) { to[pair] = sums_[i][e]; });
  }

 private:
  /// Each lane takes two runs of 4 columns, so that rows of odd length fall on distinct banks of
  /// L1. Those from `count` on are zero.
  __device__ static void load_strip(const double* from, int count,
                                    double (&values)[Tensors::depth]) {
    for (int k = 0; k < Tensors::depth; ++k) {
      const int column = k / 4 * 16 + k % 4;
      values[k] = column < count ? __ldg(from + column) : 0;
    }
  }

  /// The pairs of which this lane holds products.
  template <class Visit>
  __device__ void for_pairs(const Visit& visit) const {
#pragma unroll
    for (int i = 0; i < 2 * tiles; ++i) visit(i / 2, i % 2, i / 2 * 8 + 2 * lane_.member + i % 2);
  }

  [[nodiscard]] __device__ const double& entry(int level, int pair, unsigned k) const {
    const auto apart = static_cast<unsigned>(betas_.extent[level]);
    return betas_.of(level, first_pair_)[apart * static_cast<unsigned>(min(pair, last_pair_)) + k];
  }

  const Betas<double>& betas_;
  const Tensors& plan_;
  Index first_pair_;
  int last_pair_;
  TileLane lane_;
  double sums_[tiles][2] = {};
};

/// A block is one part of a group of pairs, for one symbol.
template <int tiles>
__global__ void __launch_bounds__(Tensors::warps* warp_size, 3)
    tensor_kernel(const __grid_constant__ Betas<double> betas, const __grid_constant__ Tensors plan,
                  const double* __restrict__ symbols, const Totals<double> totals) {
  __shared__ double sums[Tensors::warps][8 * tiles];
  const auto thread = static_cast<int>(threadIdx.x);
  const unsigned job = blockIdx.x / totals.parts;
  const auto part = static_cast<int>(blockIdx.x - job * totals.parts);
  const unsigned s = job / plan.groups;
  const Index first_pair = Index{job - s * plan.groups} * 8 * tiles;

  WarpForms<tiles> forms(betas, plan, first_pair);
  for (int task = part * Tensors::warps + thread / warp_size; task < plan.strips * plan.bands;
       task += totals.parts * Tensors::warps)
    forms.add(symbols + s * betas.symbol_size, task % plan.strips, task / plan.strips);
  forms.store(sums[thread / warp_size]);
  __syncthreads();

  const Index pairs = min(Index{8 * tiles}, betas.pairs - first_pair);
  if (thread < pairs) {
    double sum = 0;
    for (const auto& warp : sums) sum += warp[thread];
    totals.put(s * betas.pairs + first_pair + thread, part, sum);
  }
  totals.finish(job, s * betas.pairs + first_pair, pairs);
}

}  // namespace kernfold::kernels::toeplitz
