// The steps around the passes that treat each entry alone. See kernels/core/each.hpp.
#pragma once

#include <cstdint>

#include "kernels/core/math.hpp"
#include "kernels/kifmm/passes/interface.hpp"

namespace kernfold::kernels::kifmm {

/// Puts the caller's rows in the tree's order, and adds those of rings that coincide.
template <class R>
struct Gather {
  Index rows;
  Index columns;
  const Index* starts;  ///< rows + 1 of them, into `order`.
  const Index* order;
  const R* from;
  double* to;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    double sum = 0;
    for (Index k = starts[row]; k < starts[row + 1]; ++k) sum += from[order[k] * columns + column];
    to[row * columns + column] = sum;
  }
};

/// Gives each of the caller's targets its results. A column is a mode's component.
template <class R>
struct Scatter {
  Index rows;
  Index columns;
  int components;
  const Index* slots;
  const double* from;
  Index gradient_stride;
  R* potentials;
  R* gradients;  ///< (rows, modes, 2, components), or null.

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const double* const own = from + slots[row] * columns + column;
    potentials[row * columns + column] = static_cast<R>(*own);
    if (gradients == nullptr) return;
    R* const gradient = gradients + 2 * (row * columns + column) - (column & (components - 1));
    gradient[0] = static_cast<R>(own[gradient_stride]);
    gradient[components] = static_cast<R>(own[2 * gradient_stride]);
  }
};

/// Between the two halves of a surface and their even and odd parts. values: (rows, 2, columns).
struct Butterfly {
  Index rows;
  Index columns;
  double* values;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    double* const upper = values + 2 * row * columns + column;
    const double a = upper[0];
    const double b = upper[columns];
    upper[0] = a + b;
    upper[columns] = a - b;
  }
};

/// From the upper half [P Q] of matrices [P Q; Q P] to the pairs 2 (P + Q) and 2 (P - Q). The 2
/// makes up for the butterflies before and after a solve. A complex entry x + i y becomes the block
/// [x -y; y x]. A row is one of any matrix's, and there are `columns` in each.
template <int parts>
struct SplitParity {
  Index rows;
  Index columns;
  const double* from;
  double* to;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Index width = columns * parts;
    const double* const p = from + 2 * row * width + column * parts;
    double* const even = to + (row / columns * columns + row) * parts * width + column * parts;
    double* const odd = even + width * width;
    for (int part = 0; part < parts; ++part) {
      const double a = 2 * p[part];
      const double b = 2 * p[width + part];
      even[part * width] = a + b;
      odd[part * width] = a - b;
      if (parts == 1) return;
      even[(1 - part) * width + 1] = part == 0 ? a + b : -a - b;
      odd[(1 - part) * width + 1] = part == 0 ? a - b : b - a;
    }
  }
};

struct Strides {
  Index row;
  Index column;
};

/// Copies entries of `components` values between layouts and types, with a factor for each row.
template <class From, class To>
struct Restride {
  Index rows;
  Index columns;
  int components;
  const From* from;
  Strides from_strides;
  To* to;
  Strides to_strides;
  const double* factors = nullptr;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const From* const source = from + row * from_strides.row + column * from_strides.column;
    To* const target = to + row * to_strides.row + column * to_strides.column;
    const double factor = factors == nullptr ? 1 : factors[row];
    for (int c = 0; c < components; ++c) target[c] = static_cast<To>(factor * source[c]);
  }
};

/// A sparse matrix for each mode, all with one pattern.
struct ModalSparse {
  const Index* starts = nullptr;
  const std::int32_t* columns = nullptr;
  const double* values = nullptr;  ///< (entries, modes, parts)
  Index modes = 0;
  int parts = 1;

  /// Row `row` of one part of mode n's matrix, times the vector whose entries are `stride` apart.
  template <class V>
  [[nodiscard]] KERNFOLD_SHARED V times(Index row, Index n, int part, const V* x,
                                        Index stride) const {
    V sum{};
    for (Index e = starts[row]; e < starts[row + 1]; ++e)
      sum = mul_add(x[columns[e] * stride], values[(e * modes + n) * parts + part], sum);
    return sum;
  }

  /// The modes of an entry, or null if there is none. The columns must increase along the row.
  [[nodiscard]] KERNFOLD_SHARED const double* find(Index row, Index column) const {
    Index low = starts[row];
    for (Index high = starts[row + 1]; low < high;) {
      const Index middle = (low + high) / 2;
      if (columns[middle] == column) return values + middle * modes * parts;
      columns[middle] < column ? low = middle + 1 : high = middle;
    }
    return nullptr;
  }
};

/// y = matrix x, or y += if `add`. A column is a mode's component.
struct ModalProduct {
  Index rows;
  Index columns;
  int components;
  ModalSparse matrix;
  const double* x;
  double* y;
  bool add;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Index n = column >> (components / 2);
    double sum = matrix.times(row, n, 0, x + column, columns);
    if (matrix.parts == 2) {
      const Components own{components, 2};
      const auto c = static_cast<int>(column - n * components);
      sum += own.sign(c) * matrix.times(row, n, 1, x + column - c + own.partner(c), columns);
    }
    double& entry = y[row * columns + column];
    entry = add ? entry + sum : sum;
  }
};

/// Turns the matrices of g_n between nodes, (modes, nodes, nodes), into the scaled Nystrom
/// matrices.
struct CompleteDense {
  Index rows;
  Index columns;
  ModalSparse corrections;
  const double* scales;
  double* matrices;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const double* const correction = corrections.find(row, column);
    for (Index n = 0; n < corrections.modes; ++n) {
      double& entry = matrices[(n * rows + row) * columns + column];
      entry = scales[row] * scales[column] *
              ((row == column ? 0 : entry) + (correction == nullptr ? 0 : correction[n]));
    }
  }
};

}  // namespace kernfold::kernels::kifmm
