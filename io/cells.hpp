// One line of a text table: its cells, and whether they are numbers.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "io/lines.hpp"

namespace kernfold::io {

struct TableLine {
  enum class Kind { cells, empty_cells, blank, comment };

  /// Reads the next line, or several if a quoted cell spans them. Returns false at the end.
  bool read(LineReader& lines);
  /// The cells without any comment after them, or the comment without its mark.
  [[nodiscard]] std::string_view content() const {
    return std::string_view(text).substr(begin, end - begin);
  }

  std::string text;
  Index number = 0;
  Kind kind = Kind::blank;
  std::size_t begin = 0;
  std::size_t end = 0;
};

/// Cuts a line at `separator`, where ' ' means any white space. Drops quotes, and empty cells at
/// the end.
void split(std::string_view line, char separator, std::vector<std::string_view>& cells);
std::vector<std::string_view> split(std::string_view line, char separator);

/// What lies between any of these marks.
std::vector<std::string_view> words_of(std::string_view line, std::string_view marks = " \t,;|\"");

bool is_number(std::string_view cell);
/// How many of a line's words are numbers.
Index count_numbers(std::string_view line);

/// Whether a cell stands where a number would, even if it is not a valid one.
bool is_number_like(std::string_view cell);

/// Whether a cell could be a spreadsheet's error in some language, or its #### for a wide number.
bool could_be_error(std::string_view cell);

/// Whether a cell could be a whole number with `mark` between its thousands, as 1,234 could.
bool could_be_thousands(std::string_view cell, char mark = ',');

}  // namespace kernfold::io
