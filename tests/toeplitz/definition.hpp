#pragma once

#include <ranges>

#include "tests/support/support.hpp"

namespace kernfold::test {

using toeplitz::Apply;
using toeplitz::OperatorOptions;
using toeplitz::Structure;

/// The matrix, entry by entry from its definition.
struct Definition {
  explicit Definition(const OperatorOptions& given)
      : options(given),
        rows(given.block_rows),
        columns(given.block_columns),
        symbol_size(rows * columns) {
    for (const auto& level : options.levels) {
      rows *= level.rows;
      columns *= level.columns;
      symbol_size *= extent(level);
    }
  }

  static Index extent(const toeplitz::OperatorLevel& level) {
    return level.structure == Structure::circulant ? level.columns : level.rows + level.columns - 1;
  }

  [[nodiscard]] Index place(Index row, Index column) const {
    Index found = row % options.block_rows * options.block_columns + column % options.block_columns;
    Index stride = options.block_rows * options.block_columns;
    row /= options.block_rows;
    column /= options.block_columns;
    for (const auto& level : std::views::reverse(options.levels)) {
      const Index n = level.columns;
      const Index i = row % level.rows;
      const Index j = column % n;
      found += stride * (level.structure == Structure::hankel     ? i + j
                         : level.structure == Structure::toeplitz ? i - j + n - 1
                                                                  : (i - j + n) % n);
      stride *= extent(level);
      row /= level.rows;
      column /= n;
    }
    return found;
  }

  [[nodiscard]] Shape symbol_shape() const {
    std::vector<Index> extents;
    extents.reserve(options.levels.size() + 2);
    for (const auto& level : options.levels) extents.push_back(extent(level));
    extents.insert(extents.end(), {options.block_rows, options.block_columns});
    return Shape(extents);
  }

  [[nodiscard]] Shape vector_shape(Index count, bool of_rows) const {
    std::vector<Index> extents{count};
    for (const auto& level : options.levels)
      extents.push_back(of_rows ? level.rows : level.columns);
    extents.push_back(of_rows ? options.block_rows : options.block_columns);
    return Shape(extents);
  }

  OperatorOptions options;
  Index rows;
  Index columns;
  Index symbol_size;
};

}  // namespace kernfold::test
