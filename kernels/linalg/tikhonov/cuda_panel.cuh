// Eight columns of a Tikhonov problem in one warp, for devices with FP64 tensor cores.
//
// The reflectors of a panel V of eight columns are applied together, as three matrix products:
//
//     W = C' V,    T = W M,    C' -= T V'.
//
// M is a triangle that makes each t what it would be if they had come one by one. It costs nothing
// to find. Column i of the panel stays in its lanes after it has become a reflector, and the later
// ones pass over it as over any other. Then M(i, j) = -gamma_i t, with the t of reflector j on it.
#pragma once

#include "kernels/core/tile.cuh"
#include "kernels/linalg/tikhonov/cuda_column.cuh"

namespace kernfold::kernels::linalg {

/// A factor is a header of the scale, then each reflector's vector with its pivot and its column's
/// unit, then R in tiles of 8 x 8. A tile on the diagonal has R above its diagonal, and M' in the
/// rest.
struct PanelLayout {
  static constexpr int panel = 8;
  static constexpr int band = 16;  ///< Rows, of which a lane holds four that are neighbours.
  static constexpr int most_bands = 5;
  static constexpr int header = 2;

  explicit PanelLayout(const Problem& problem)
      : rows(static_cast<int>(problem.rows)),
        columns(static_cast<int>(problem.columns)),
        padded(static_cast<int>(round_up(columns, panel))),
        bands(static_cast<int>(ceil_div(rows, band))),
        unit_columns(problem.unit_columns) {}

  /// The 2 are the pivot and the unit, which also keep the banks apart, whether lanes read along
  /// the vectors or across them.
  static constexpr int vector_stride(int bands) { return bands * band + 2; }

  /// The tile whose first entry is (row, column) of R.
  [[nodiscard]] KERNFOLD_SHARED int tile(int row, int column) const {
    return header + padded * vector_stride(bands) + column * (column + panel) / 2 + row * panel;
  }
  [[nodiscard]] KERNFOLD_SHARED int size() const { return tile(0, padded); }

  int rows;
  int columns;
  int padded;  ///< The columns, as whole panels.
  int bands;
  bool unit_columns;
};

/// A lane's part of a warp's eight columns, which is a quarter of column TileLane::group.
template <int bands>
class Panel {
  static constexpr int panel = PanelLayout::panel;
  static constexpr int band = PanelLayout::band;
  static constexpr int stride = PanelLayout::vector_stride(bands);
  using Two = Piece<double>;

 public:
  __device__ Panel(const PanelLayout& layout, double* factor) : layout_(layout), factor_(factor) {}

  [[nodiscard]] __device__ static int count() { return panel; }

  /// Takes the columns of B from `first` on, scaled. Their units are 1 until `normalize`.
  __device__ void load(const double* matrix, int columns, int first) {
    take(matrix, columns, first);
    multiply(factor_[0]);
    note_unit(first, 1);
  }

  /// Brings the columns, which are those from `first` on, to unit length, and notes their units.
  __device__ void normalize(int first) {
    const double power = column_power(largest_entry());
    multiply(power);
    double squares = 0;
    for_entries([&](double entry, int) { squares = fma(entry, entry, squares); });
    const double rest = unit_factor(power, team().sum(squares));
    multiply(rest);
    note_unit(first, power * rest);
  }

  /// Applies reflectors [begin, end) to the columns of B from `first` on, and notes their t in R.
  __device__ void reflect_into_r(int begin, int end, int first) {
    for (int j = begin; j < end; j += panel) {
      const Two t = reflect(j);
      double* const to = factor_ + layout_.tile(j, first) + 2 * panel * lane_.member + lane_.group;
      to[0] = t.value[0];
      to[panel] = t.value[1];
    }
  }

  /// Turns the columns, which are those from `first` on, into reflectors.
  __device__ void eliminate(int first) {
    const double root_alpha = factor_[1];
    double* const diagonal = factor_ + layout_.tile(first, first) + lane_.group;
    double weight = 1;  // -gamma, once this column is a reflector.
    for (int j = 0; j < panel; ++j) {
      double* const own_b = vector(first + j) + own_row();
      const bool owns = lane_.group == j;
      if (owns) {
        for_pairs([&](double& even, double& odd, int row) { two(own_b + row) = {{even, odd}}; });
      }
      __syncwarp();
      double sums[2] = {};
      for_pairs([&](double& even, double& odd, int row) {
        const Two b = two(own_b + row);
        sums[0] = fma(b.value[0], even, sums[0]);
        sums[1] = fma(b.value[1], odd, sums[1]);
      });
      const double product = team().sum(sums[0] + sums[1]);
      const auto made = make_reflector(root_alpha, __shfl_sync(whole_warp, product, 4 * j));
      const double t = owns ? 0 : product * made.gamma;
      for_pairs([&](double& even, double& odd, int row) {
        const Two b = two(own_b + row);
        even = fma(-t, b.value[0], even);
        odd = fma(-t, b.value[1], odd);
      });
      if (lane_.member == 0) diagonal[j * panel] = owns ? made.gamma : weight * t;
      if (lane_.member == 1 && owns) pivot(first + j) = made.pivot;
      if (owns) weight = -made.gamma;
    }
  }

  /// Solves for the right-hand sides from `first` on, of `k`.
  __device__ void solve(const double* rhs, double* solutions, Index k, Index first) {
    take(rhs, k, first);
    const double scale = layout_.unit_columns ? rhs_scale<double>(largest_entry()) : factor_[0];
    multiply(scale);
    __syncwarp();  // The solutions may take their place.
    // Registers have no addresses, so the loops that choose one are unrolled.
    Two x[2 * bands] = {};
#pragma unroll
    for (int a = 0; a < 2 * bands; ++a) {
      if (a * panel < layout_.padded) x[a] = reflect(a * panel);
    }
    double* const to = solutions + first + lane_.group + 2 * lane_.member * k;
    const int rows = first + lane_.group < k ? layout_.columns - 2 * lane_.member : 0;
#pragma unroll
    for (int a = 2 * bands - 1; a >= 0; --a) {
      if (a * panel >= layout_.padded) continue;
      substitute(a * panel, x[a]);
#pragma unroll
      for (int above = a - 1; above >= 0; --above) {
        const Two r = own_part(layout_.tile(above * panel, a * panel));
        for (int e = 0; e < 2; ++e) add_product(-x[a].value[e], r.value[e], x[above].value);
      }
      if (layout_.unit_columns) restore_units(a * panel, quick_divide(1.0, scale), x[a]);
      for (int e = 0; e < 2; ++e) {
        if (a * panel + e < rows) to[(a * panel + e) * k] = x[a].value[e];
      }
    }
  }

 private:
  [[nodiscard]] __device__ Team team() const { return {4, 1, lane_.member}; }
  [[nodiscard]] __device__ int own_row() const { return 4 * lane_.member; }
  [[nodiscard]] __device__ double* vector(int j) const {
    return factor_ + PanelLayout::header + j * stride;
  }
  [[nodiscard]] __device__ double& pivot(int j) const { return vector(j)[bands * band]; }
  [[nodiscard]] __device__ double& unit(int j) const { return vector(j)[bands * band + 1]; }
  __device__ static Two& two(double* place) { return *reinterpret_cast<Two*>(place); }
  /// As a right operand, this is the transpose of the tile.
  [[nodiscard]] __device__ Two own_part(int tile) const {
    return two(factor_ + tile + panel * lane_.group + 2 * lane_.member);
  }

  /// Visits the lane's entries by neighbouring rows, which it counts from own_row().
  template <class Visit>
  __device__ void for_pairs(const Visit& visit) {
#pragma unroll
    for (int p = 0; p < bands; ++p) {
      for (int e = 0; e < 2; ++e) visit(c_[p][0][e], c_[p][1][e], p * band + 2 * e);
    }
  }
  template <class Visit>
  __device__ void for_entries(const Visit& visit) {
    for_pairs([&](double& even, double& odd, int row) {
      visit(even, row);
      visit(odd, row + 1);
    });
  }

  /// Takes the columns from `first` on of a matrix that has `columns`, and zeros past it.
  __device__ void take(const double* matrix, Index columns, Index first) {
    const double* const from = matrix + first + lane_.group + own_row() * columns;
    const int rows = first + lane_.group < columns ? layout_.rows - own_row() : 0;
    for_entries([&](double& entry, int row) { entry = row < rows ? from[row * columns] : 0; });
  }

  __device__ void multiply(double scale) {
    for_entries([&](double& entry, int) { entry *= scale; });
  }

  __device__ double largest_entry() {
    double most = 0;
    for_entries([&](double entry, int) { most = fmax(most, fabs(entry)); });
    return team().largest(most);
  }

  __device__ void note_unit(int first, double value) const {
    if (lane_.member == 0 && first < layout_.padded) unit(first + lane_.group) = value;
  }

  /// Turns the eight unknowns of unit columns from `first` on into the caller's.
  __device__ void restore_units(int first, double unscale, Two& x) const {
    for (int e = 0; e < 2; ++e)
      x.value[e] = x.value[e] * unit(first + 2 * lane_.member + e) * unscale;
  }

  /// Applies the eight reflectors from `first` on, and returns the lane's part of T.
  __device__ Two reflect(int first) {
    double* const along = vector(first + lane_.group) + own_row();
    double w[2][2] = {};
    for_pairs([&](double& even, double& odd, int row) {
      const Two b = two(along + row);
      add_product(even, b.value[0], w[0]);
      add_product(odd, b.value[1], w[1]);
    });
    const Two m = own_part(layout_.tile(first, first));
    Two t{};
    for (int e = 0; e < 2; ++e)
      add_product(w[0][e] + w[1][e], 2 * lane_.member + e <= lane_.group ? m.value[e] : 0, t.value);
    double* const across = vector(first + 2 * lane_.member) + 2 * lane_.group;
    for (int e = 0; e < 2; ++e) {
#pragma unroll
      for (int p = 0; p < bands; ++p) {
        const Two b = two(across + e * stride + p * band);
        for (int odd = 0; odd < 2; ++odd) add_product(-t.value[e], b.value[odd], c_[p][odd]);
      }
    }
    return t;
  }

  /// Turns t into x for the eight unknowns from `first` on, from the last one up. Each step is a
  /// product too, which brings one lane's t to the others of its column without a shuffle.
  __device__ void substitute(int first, Two& t) const {
    const int own = first + 2 * lane_.member;
    const Two pivots{{pivot(own), pivot(own + 1)}};
    Two r = own_part(layout_.tile(first, first));
    for (int e = 0; e < 2; ++e)
      r.value[e] = lane_.group < 2 * lane_.member + e ? -r.value[e] * pivots.value[e] : 0;
#pragma unroll
    for (int j = panel - 1; j > 0; --j)
      add_product(lane_.member == j / 2 ? t.value[j % 2] : 0, r.value[j % 2], t.value);
    for (int e = 0; e < 2; ++e) t.value[e] *= pivots.value[e];
  }

  const PanelLayout& layout_;
  double* factor_;
  TileLane lane_;
  /// By band. The even rows of a band are one tile of C', and the odd rows another.
  double c_[bands][2][2];
};

}  // namespace kernfold::kernels::linalg
