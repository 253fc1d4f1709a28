// One line of a text table: its cells, and whether they are numbers.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace kernfold::io {

struct TableLine {
  enum class Kind { cells, empty_cells, blank, comment };

  Kind kind;
  /// The cells without any comment after them, or the comment without its mark.
  std::string_view text;
};
TableLine classify(std::string_view line);

/// Cuts a line at `separator`, where ' ' means any white space. Drops quotes, and empty cells at
/// the end.
void split(std::string_view line, char separator, std::vector<std::string_view>& cells);

/// The separator of a row of data.
char separator_of(std::string_view row);

/// The `count` cells of a header, which may be separated unlike the data, or none if it is not one.
std::vector<std::string> split_header(std::string_view line, char separator, std::size_t count);

/// Whether a word stands where a number would, even if it is not a valid one.
bool is_number_like(std::string_view word);

/// Whether a line is data, and not a title or header. It errs towards data, since a first row with
/// a slip in it must be an error and not be skipped. Under a header, a dash is a unit.
bool is_data(std::string_view line, bool under_header);

/// Whether a cell could be a whole number with `mark` between its thousands, as 1,234 could.
bool could_be_thousands(std::string_view cell, char mark);

}  // namespace kernfold::io
