// What a plan does with the caller's symbol. These are jobs of kernels/core/each.hpp.
#pragma once

#include "kernels/core/flag.hpp"
#include "kernels/toeplitz/product/interface.hpp"

namespace kernfold::kernels::toeplitz {

/// The symbol of an Operator: (each level's entries, block_rows, block_columns).
template <class T>
struct Symbol {
  using Structure = kernfold::toeplitz::Structure;

  [[nodiscard]] KERNFOLD_SHARED Index extent(int l) const {
    const auto [rows, columns, structure] = levels[l];
    return structure == Structure::circulant ? columns : rows + columns - 1;
  }
  [[nodiscard]] KERNFOLD_SHARED Index block() const { return block_rows * block_columns; }

  /// Where the negative of entry k's offset is, on a square level.
  [[nodiscard]] KERNFOLD_SHARED Index opposite(int l, Index k) const {
    return levels[l].structure != Structure::circulant ? extent(l) - 1 - k
           : k == 0                                    ? 0
                                                       : extent(l) - k;
  }

  /// An entry of the matrix.
  [[nodiscard]] KERNFOLD_SHARED T at(Index row, Index column) const {
    Index place = row % block_rows * block_columns + column % block_columns;
    row /= block_rows;
    column /= block_columns;
    Index stride = block();
    for (int l = rank - 1; l >= 0; stride *= extent(l--)) {
      const auto [m, n, structure] = levels[l];
      const Index i = row % m;
      const Index j = column % n;
      place += stride * (structure == Structure::hankel     ? i + j
                         : structure == Structure::toeplitz ? i - j + n - 1
                                                            : i - j + (i < j ? n : 0));
      row /= m;
      column /= n;
    }
    return values[place];
  }

  int rank;
  std::array<kernfold::toeplitz::OperatorLevel, max_levels> levels;
  Index block_rows;
  Index block_columns;
  const T* values;
};

/// Writes out the matrix, its transpose or its adjoint.
template <class T>
struct WriteMatrix {
  Index rows;
  Index columns;
  Symbol<T> symbol;
  bool transposed;
  DenseLayout layout;
  T* matrix;
  bool conjugated = false;

  KERNFOLD_SHARED void operator()(Index i, Index j) const {
    const T entry = transposed ? symbol.at(j, i) : symbol.at(i, j);
    matrix[i * layout.output_stride + j * layout.input_stride] =
        conjugated ? conjugate(entry) : entry;
  }
};

/// Compares each entry of the block with some images of it, exactly. Image l < rank is its
/// reflection in level l. Then come the conjugate of its reflection in all levels, and its place in
/// the transposed block. A row is a line of the last level, and a column is a run of that line.
template <class T>
struct CompareImages {
  static constexpr Index run = 256;

  Index rows;
  Index columns;
  Symbol<T> symbol;
  /// (block, rank + 2, 2), zero at first. Set where they are not equal, and not opposite.
  int* differs;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const int last = symbol.rank - 1;
    Index in_all = row;
    Index stride = 1;
    for (int l = last - 1; l >= 0; stride *= symbol.extent(l--)) {
      const Index k = row / stride % symbol.extent(l);
      const Index shift = (symbol.opposite(l, k) - k) * stride;
      in_all += shift;
      if (shift >= 0) compare(l, row, row + shift, column);
    }
    compare(last, row, row, column);
    if (in_all >= row) compare(last + 1, row, in_all, column);
    if (symbol.block_rows == symbol.block_columns && symbol.block() > 1)
      compare(last + 2, row, row, column);
  }

 private:
  KERNFOLD_SHARED void compare(int image, Index row, Index other_row, Index column) const {
    const int last = symbol.rank - 1;
    const Index size = symbol.extent(last);
    const Index block = symbol.block();
    const Index end = std::min(size, (column + 1) * run);
    for (Index e = 0; e < block; ++e) {
      const Index side = symbol.block_columns;
      const T* const own = symbol.values + row * size * block + e;
      const T* const other = symbol.values + other_row * size * block +
                             (image == last + 2 ? e % side * side + e / side : e);
      bool equal = true;
      bool opposite = true;
      for (Index k = column * run; k < end && (equal || opposite); ++k) {
        const T value =
            other[(image == last || image == last + 1 ? symbol.opposite(last, k) : k) * block];
        const T seen = image == last + 1 ? conjugate(value) : value;
        equal &= is_zero(own[k * block] - seen);
        opposite &= is_zero(own[k * block] + seen);
      }
      int* const flags = differs + (e * (last + 3) + image) * 2;
      if (!equal) raise(flags[0]);
      if (!opposite) raise(flags[1]);
    }
  }

  KERNFOLD_SHARED static bool is_zero(const T& value) {
    if constexpr (is_complex<T>) {
      return value.re == 0 && value.im == 0;
    } else {
      return value == 0;
    }
  }
};

}  // namespace kernfold::kernels::toeplitz
