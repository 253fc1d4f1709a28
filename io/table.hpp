#pragma once

#include <deque>
#include <string>
#include <string_view>
#include <vector>

#include "io/arrays.hpp"
#include "io/cells.hpp"

namespace kernfold::io {

/// A text table of numbers, read a few rows at a time. docs/tables.md gives the rules.
class TableReader {
 public:
  TableReader(LineReader lines, Source source, Declaration declaration);

  /// Whole rows of at least `count` values, or all that are left, in the file's units.
  NumberArray read(Index count);
  /// Once a table is read, moves on to the next, which has its own header. Returns false if there
  /// is none.
  bool next_table();
  [[nodiscard]] const Selection& selection() const { return selection_; }

 private:
  using Rows = std::vector<const TableLine*>;

  void open();
  void choose_separator(const Rows& lines);
  [[nodiscard]] std::size_t find_first_row(const Rows& lines) const;
  void refuse_two_readings(const Rows& rows, const Heading& heading) const;
  void refuse_missing_first_row(const TableLine& line) const;
  void refuse_numbers_beside_words(const Rows& rows) const;
  [[nodiscard]] bool begins_table(const TableLine& line) const;
  void check_comment(const TableLine& line, bool under_cells) const;
  void check_units(const TableLine& line, std::string_view text) const;
  [[nodiscard]] bool is_doubtful(std::string_view cell) const;
  void check_decimal_mark(const TableLine& row, std::string_view cell);
  void add_row(const TableLine& row, NumberArray& array);
  [[nodiscard]] std::string at(const TableLine& line) const;

  LineReader lines_;
  Source source_;
  Declaration declaration_;
  std::deque<TableLine> ahead_;
  std::vector<std::string> notes_;
  std::vector<std::string> above_;  ///< The comments above the rows.
  Selection selection_;
  std::vector<std::string_view> cells_;
  char separator_ = ',';
  char decimal_mark_ = 0;  ///< 0 until a cell shows it.
  bool double_spaced_ = false;
  Index first_line_ = 0;
  /// The first line of each kind since the last row, or 0.
  Index empty_row_ = 0;
  Index blank_line_ = 0;
};

}  // namespace kernfold::io
