#pragma once

#include <deque>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "io/arrays.hpp"
#include "io/lines.hpp"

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
    /// The first line of each kind that was skipped just before it, or 0.
    Index empty_row;
    Index blank_line;
  };

  bool read_ahead();
  std::size_t find_data();
  std::size_t find_text_columns(std::size_t first);
  void read_headers(std::size_t count);
  void refuse_lone_column_with_commas() const;
  void settle_decimal_mark();
  /// Sets cells_ to the row's cells but for those of text, and returns how many it has in all.
  std::size_t split_row(const Line& row);
  void add_row(const Line& row, NumberArray& array);
  [[nodiscard]] std::string at(const Line& row) const;

  LineReader lines_;
  std::deque<Line> ahead_;
  std::vector<std::vector<std::string>> headers_;
  std::vector<std::pair<Index, std::string>> comments_;  ///< With their lines.
  std::vector<std::string_view> cells_;
  std::vector<bool> is_text_;  ///< For each column.
  char separator_ = ',';
  char decimal_mark_ = 0;  ///< 0 until a cell shows it.
  Index columns_ = 0;
  Index first_line_ = 0;
};

}  // namespace kernfold::io
