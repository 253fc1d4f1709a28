#include "io/table.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <optional>
#include <utility>

#include "io/cells.hpp"
#include "io/text.hpp"

namespace kernfold::io {
namespace {

/// How much of a table settles its form.
constexpr std::size_t telling_bytes = 1 << 16;
constexpr std::size_t most_comments = 256;

bool is_number(std::string_view cell) { return parse_number(cell).has_value(); }

}  // namespace

TableReader::TableReader(LineReader lines) : lines_(std::move(lines)) {
  const std::size_t plainly_data = find_data();
  for (std::size_t bytes = 0; bytes < telling_bytes && read_ahead();)
    bytes += ahead_.back().text.size();

  separator_ = separator_of(ahead_[std::min(plainly_data, ahead_.size() - 1)].text);
  const std::size_t first = find_text_columns(plainly_data);
  if (first >= ahead_.size()) fail(lines_.path(), "holds no rows of numbers");
  first_line_ = ahead_[first].number;
  read_headers(first);
  if (separator_ == ',') refuse_lone_column_with_commas();
  settle_decimal_mark();
  split_row(ahead_[0]);
  columns_ = std::ssize(cells_);
}

NumberArray TableReader::read(Index count) {
  NumberArray array{.path = lines_.path(), .headers = headers_};
  for (const auto& [line, text] : comments_) array.comments.push_back(text);
  for (; std::ssize(array.real) < count && (!ahead_.empty() || read_ahead()); ahead_.pop_front())
    add_row(ahead_[0], array);
  array.shape = {std::ssize(array.lines), columns_};
  return array;
}

bool TableReader::read_ahead() {
  using Kind = TableLine::Kind;
  Index empty_row = 0;
  Index blank_line = 0;
  bool commented = false;  // A blank line beside a comment only sets that off.
  for (std::string line; lines_.next(line);) {
    const auto [kind, text] = classify(line);
    if (kind == Kind::cells) {
      line.resize(text.size());
      ahead_.push_back({std::move(line), lines_.number(), empty_row, commented ? 0 : blank_line});
      return true;
    }
    if (kind == Kind::empty_cells && empty_row == 0) empty_row = lines_.number();
    if (kind == Kind::blank && blank_line == 0) blank_line = lines_.number();
    commented = commented || kind == Kind::comment;
    if (kind == Kind::comment && first_line_ == 0 && comments_.size() < most_comments)
      comments_.emplace_back(lines_.number(), text);
  }
  return false;
}

/// Reads up to the first line that is plainly data, and returns its place. Rows with much text
/// never are, so the search also ends at any number far into the file. It then returns npos.
std::size_t TableReader::find_data() {
  for (std::size_t bytes = 0; read_ahead(); bytes += ahead_.back().text.size()) {
    const std::string& text = ahead_.back().text;
    if (is_data(text, ahead_.size() > 1)) return ahead_.size() - 1;
    split(text, separator_of(text), cells_);
    if (bytes > telling_bytes && std::ranges::any_of(cells_, is_number)) break;
  }
  if (ahead_.empty()) fail(lines_.path(), "holds no rows of numbers");
  return std::string::npos;
}

/// A column is text, such as labels or notes, if no row from `first` on has anything like a number
/// in it. Returns the first row, since with such columns some may have been taken for headers.
std::size_t TableReader::find_text_columns(std::size_t first) {
  std::size_t begin = std::min(first, ahead_.size() - 1);
  std::vector<bool> numeric;
  std::vector<bool> text;
  for (std::size_t row = begin; row < ahead_.size(); ++row) {
    split(ahead_[row].text, separator_, cells_);
    numeric.resize(std::max(numeric.size(), cells_.size()));
    text.resize(numeric.size());
    for (std::size_t c = 0; c < cells_.size(); ++c) {
      numeric[c] = numeric[c] || is_number_like(cells_[c]);
      text[c] = !numeric[c] && (text[c] || !cells_[c].empty());
    }
  }
  if (std::ranges::count(text, true) == 0 || std::ranges::count(numeric, true) == 0) return first;

  const auto is_row = [&](const Line& line) {
    split(line.text, separator_, cells_);
    for (std::size_t c = 0; c < numeric.size(); ++c) {
      if (numeric[c] && (c >= cells_.size() || !is_number(cells_[c]))) return false;
    }
    return cells_.size() <= numeric.size();
  };
  while (begin > 0 && is_row(ahead_[begin - 1])) --begin;
  // Unless a header names it, a word in a lone row may be a slip, and one after a space a unit.
  const bool named = std::any_of(
      ahead_.begin(), ahead_.begin() + static_cast<Index>(begin),
      [&](const Line& line) { return !split_header(line.text, separator_, text.size()).empty(); });
  if (!named && (separator_ == ' ' || begin + 1 == ahead_.size())) return first;
  is_text_ = text;
  return begin;
}

/// Takes the first `count` lines off. If none of them is a header, the last comment may be one.
void TableReader::read_headers(std::size_t count) {
  const std::size_t width = std::max(is_text_.size(), split_row(ahead_[count]));
  const auto add_header = [&](std::string_view line) {
    std::vector<std::string> cells = split_header(line, separator_, width);
    if (cells.empty()) return false;
    for (std::size_t c = is_text_.size(); c-- > 0;) {
      if (is_text_[c]) cells.erase(cells.begin() + static_cast<Index>(c));
    }
    headers_.push_back(std::move(cells));
    return true;
  };
  bool under_header = false;
  for (; count > 0; --count, ahead_.pop_front()) under_header = add_header(ahead_[0].text);
  std::erase_if(comments_, [&](const auto& comment) { return comment.first > first_line_; });
  if (headers_.empty() && !comments_.empty()) add_header(comments_.back().second);
  // Space under a title is no gap, but an empty row under a header may be a missing first one.
  ahead_[0].blank_line = 0;
  if (!under_header) ahead_[0].empty_row = 0;
}

std::string TableReader::at(const Line& row) const {
  return fmt::format("{}:{}", lines_.path(), row.number);
}

std::size_t TableReader::split_row(const Line& row) {
  split(row.text, separator_, cells_);
  const std::size_t count = cells_.size();
  for (std::size_t c = std::min(count, is_text_.size()); c-- > 0;) {
    if (is_text_[c]) cells_.erase(cells_.begin() + static_cast<Index>(c));
  }
  return count;
}

/// Rows such as "1,234" or "0,05" may be one number each, and are not how two columns are written.
void TableReader::refuse_lone_column_with_commas() const {
  bool all_thousands = true;
  const Line* leading_zero = nullptr;
  for (const Line& row : ahead_) {
    const std::string_view text = trim(row.text);
    const std::size_t comma = text.find(',');
    if (comma == std::string::npos || text.find_first_of(" \t.\"") != std::string::npos ||
        text.rfind(',') != comma)
      return;
    all_thousands = all_thousands && could_be_thousands(text, ',');
    if (text.size() > comma + 2 && text[comma + 1] == '0' && is_digit(text[comma + 2]))
      leading_zero = &row;
  }
  if (!all_thousands && leading_zero == nullptr) return;
  const Line& row = leading_zero != nullptr ? *leading_zero : ahead_[0];
  fail(at(row),
       "\"{}\" could be one number or two; use decimal points, or put a space after the comma",
       excerpt(trim(row.text)));
}

/// From the rows at hand: a point anywhere, or else a comma that cannot be between thousands.
void TableReader::settle_decimal_mark() {
  for (const Line& row : ahead_) {
    split_row(row);
    for (const std::string_view cell : cells_) {
      if (cell.find('.') != std::string::npos) decimal_mark_ = '.';
      const bool decimal = cell.find(',') != std::string::npos &&
                           (separator_ == ';' || !could_be_thousands(cell, ','));
      if (decimal && decimal_mark_ == 0) decimal_mark_ = ',';
    }
  }
}

void TableReader::add_row(const Line& row, NumberArray& array) {
  if (decimal_mark_ == 0 && ahead_.size() == 1) settle_decimal_mark();
  if (array.empty_row == 0) array.empty_row = row.empty_row;
  if (array.blank_line == 0) array.blank_line = row.blank_line;
  split_row(row);
  if (std::ssize(cells_) != columns_) {
    fail(at(row), "has {} cells, but line {} has {}{}", cells_.size(), first_line_, columns_,
         is_text_.empty() ? "" : ", not counting columns of text");
  }
  for (std::size_t i = 0, c = 0; i < cells_.size(); ++i, ++c) {
    while (c < is_text_.size() && is_text_[c]) ++c;
    const std::string_view cell = cells_[i];
    if (cell.empty()) fail(at(row), "cell {} is empty", c + 1);
    if (cell.find(decimal_mark_ == ',' ? '.' : ',') != std::string::npos) {
      if (decimal_mark_ == 0)
        fail(at(row), "the comma in \"{}\" could mark decimals or thousands; use decimal points",
             excerpt(cell));
      fail(at(row), "\"{}\" has a {}; use one decimal mark, and none for thousands", excerpt(cell),
           decimal_mark_ == '.' ? "comma, in a file with points"
                                : "point, in a file with decimal commas");
    }
    const std::optional<Number> number = parse_number(cell);
    if (!number) fail(at(row), "cell {} is \"{}\", which is not a number", c + 1, excerpt(cell));
    if (number->is_complex || array.is_complex()) {
      array.imaginary.resize(array.real.size());
      array.imaginary.push_back(number->value.imag());
    }
    array.real.push_back(number->value.real());
  }
  array.lines.push_back(row.number);
}

}  // namespace kernfold::io
