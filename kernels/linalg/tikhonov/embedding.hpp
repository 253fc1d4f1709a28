// A complex problem as a real one of twice the size. These are jobs of kernels/core/each.hpp.
#pragma once

#include "kernels/core/math.hpp"

namespace kernfold::kernels::linalg {

/// Each entry x + i y becomes the block [x -y; y x]. A row is one of any of the matrices.
template <class R>
struct EmbedMatrices {
  Index rows;
  Index columns;
  const R* from;
  R* to;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const R x = from[2 * (row * columns + column)];
    const R y = from[2 * (row * columns + column) + 1];
    R* const upper = to + 4 * row * columns + 2 * column;
    R* const lower = upper + 2 * columns;
    upper[0] = lower[1] = x;
    lower[0] = y;
    upper[1] = -y;
  }
};

/// Moves some columns between rows of complex numbers and pairs of real rows, in either direction.
template <class R>
struct RegroupParts {
  struct Strides {
    Index row;
    Index column;
    Index part;
  };

  Index rows;
  Index columns;
  const R* from;
  Strides from_strides;
  R* to;
  Strides to_strides;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const R* const source = from + row * from_strides.row + column * from_strides.column;
    R* const target = to + row * to_strides.row + column * to_strides.column;
    target[0] = source[0];
    target[to_strides.part] = source[from_strides.part];
  }
};

}  // namespace kernfold::kernels::linalg
