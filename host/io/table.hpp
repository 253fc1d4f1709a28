#pragma once

#include <deque>
#include <string>
#include <string_view>
#include <vector>

#include "host/io/arrays.hpp"
#include "host/io/lines.hpp"

namespace kernfold::io {

/// A text table of numbers, read a few rows at a time. docs/command-line.md gives the rules.
class TableReader {
 public:
  /// Skips titles and headers, and settles the table's form from its first rows.
  explicit TableReader(LineReader lines);

  /// Whole rows of at least `count` values, or all that are left.
  NumberArray read(Index count);

 private:
  struct Line {
    std::string text;
    Index number;
  };

  bool read_ahead();
  char find_separator();
  void refuse_lone_column_with_commas() const;
  void settle_decimal_mark();
  void add_row(const Line& row, NumberArray& array);
  [[nodiscard]] std::string at(const Line& row) const;

  LineReader lines_;
  std::deque<Line> ahead_;
  std::vector<std::string> header_;
  std::vector<std::string_view> cells_;
  char separator_ = ',';
  char decimal_mark_ = 0;  ///< 0 until a cell shows it.
  Index columns_ = 0;
  Index first_line_ = 0;
};

}  // namespace kernfold::io
