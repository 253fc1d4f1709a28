// The options that say what a Toeplitz matrix is.
#pragma once

#include <algorithm>

#include "cli/command.hpp"
#include "kernfold/toeplitz/operator.hpp"

namespace kernfold::cli {

struct ToeplitzOptions {
  /// Puts the vector's option and the output's among the matrix's.
  std::vector<Option> with(const Option& vector, const Option& output) {
    return {
        {"--symbol",
         "The matrix's distinct entries, with one axis per level. A level of m rows and n "
         "columns has m + n - 1 of them, and its entry (i, j) is at i - j + n - 1",
         &symbol_file},
        vector,
        {"--hankel", "The levels, counting from 1, whose entry (i, j) is at i + j", &hankel, false},
        {"--circulant", "The levels, counting from 1, whose entry (i, j) is at (i - j) mod n",
         &circulant, false},
        output};
  }

  /// The levels of a matrix that can multiply the vector in `file`, which has the shape `x`.
  [[nodiscard]] std::vector<toeplitz::OperatorLevel> levels(Shape symbol, Shape x,
                                                            const std::string& file,
                                                            const char* name) const {
    // One level's symbol and vector may each be a row, a column or a list.
    const auto is_list = [](const Shape& shape) {
      return std::ranges::count(shape.extents(), 1) >= shape.rank() - 1;
    };
    if (is_list(symbol) && is_list(x) &&
        (symbol.rank() != x.rank() || (x.rank() == 2 && (symbol[0] == 1) != (x[0] == 1)) ||
         x.rank() == 0)) {
      symbol = {symbol.size()};
      x = {x.size()};
    }
    if (symbol.rank() != x.rank())
      io::fail(file, "has shape {}, but the symbol has {}; each needs one axis per level",
               to_string(x), to_string(symbol));
    std::vector<toeplitz::OperatorLevel> all;
    for (int l = 0; l < x.rank(); ++l) {
      const bool wraps = std::ranges::count(circulant, l + 1) > 0;
      const bool reversed = std::ranges::count(hankel, l + 1) > 0;
      if (x[l] == 0 || symbol[l] < x[l] || (wraps && (reversed || symbol[l] != x[l]))) {
        io::fail(symbol_file,
                 "has {} entries on level {}, where {} has {}; it needs m + n - 1, or n if it is "
                 "circulant",
                 symbol[l], l + 1, name, x[l]);
      }
      all.push_back({wraps ? x[l] : symbol[l] - x[l] + 1, x[l],
                     wraps      ? toeplitz::Structure::circulant
                     : reversed ? toeplitz::Structure::hankel
                                : toeplitz::Structure::toeplitz});
    }
    require_levels("--hankel", hankel, x.rank());
    require_levels("--circulant", circulant, x.rank());
    return all;
  }

  std::string symbol_file;
  std::vector<Index> hankel;
  std::vector<Index> circulant;
};

}  // namespace kernfold::cli
