#pragma once

#include <array>
#include <cstdint>

#include "kernels/core/math.hpp"

namespace kernfold::kernels {

/// A job of each.hpp. A row is an element of the dense array, and a column is one of its words.
struct StridedCopy {
  using Word = std::uint32_t;

  Index rows;
  Index columns;
  int rank;
  std::array<Index, Shape::max_rank> extents;
  std::array<Index, Shape::max_rank> strides;
  const Word* from;
  Word* to;

  KERNFOLD_SHARED void operator()(Index element, Index word) const {
    Index offset = 0;
    for (Index axis = rank - 1, rest = element; axis >= 0; rest /= extents[axis--])
      offset += rest % extents[axis] * strides[axis];
    to[element * columns + word] = from[offset * columns + word];
  }
};

}  // namespace kernfold::kernels
