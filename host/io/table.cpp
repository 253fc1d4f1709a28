#include "host/io/table.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <optional>
#include <utility>

#include "host/io/text.hpp"

namespace kernfold::io {
namespace {

constexpr auto npos = std::string_view::npos;

bool is_digit(char c) { return c >= '0' && c <= '9'; }

/// A line without its comment, or nothing if it has no cells.
std::string_view content_of(std::string_view line) {
  // A spreadsheet's #N/A or #DIV/0! is a bad cell, not a comment.
  constexpr std::array errors{"#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?"};
  const std::size_t hash = line.find('#');
  if (hash != npos && std::ranges::none_of(errors, [&](const char* name) {
        return line.substr(hash).starts_with(name);
      })) {
    line = line.substr(0, hash);
  }
  const std::string_view text = trim(line);
  if (text.starts_with('%') || text.starts_with("//") || text.starts_with("```")) return {};
  // "" is how a table of one column writes an empty cell.
  return line.find_first_not_of(" \t,;|\"") != npos || text == "\"\"" ? line : "";
}

/// Cuts a line at `separator`, where ' ' means any white space. Drops quotes, and empty cells at
/// the end.
void split(std::string_view line, char separator, std::vector<std::string_view>& cells) {
  cells.clear();
  bool quoted = false;
  for (std::size_t begin = 0, end = 0; end <= line.size(); ++end) {
    if (end < line.size()) {
      if (line[end] == '"') quoted = !quoted;
      if (quoted || (line[end] != separator && (separator != ' ' || line[end] != '\t'))) continue;
    }
    std::string_view cell = trim(line.substr(begin, end - begin));
    begin = end + 1;
    if (cell.empty() && separator == ' ') continue;
    if (cell.size() > 1 && cell.front() == cell.back() && (cell[0] == '"' || cell[0] == '\'')) {
      cell = trim(cell.substr(1, cell.size() - 2));
    }
    cells.push_back(cell);
  }
  while (!cells.empty() && cells.back().empty()) cells.pop_back();
}

/// Whether a word stands where a number would, even if it is not a valid one.
bool is_number_like(std::string_view word) {
  constexpr std::array missing{"n/a", "na", "null", "none", "-", "--", "?"};
  const std::string_view rest =
      word.substr(std::min(word.find_first_not_of("+-.("), word.size() - 1));
  return is_digit(rest[0]) || rest.starts_with("\xEF\xBC") /* Full-width forms. */ ||
         word[0] == '#' || parse_number(word) || std::ranges::count(missing, lower_case(word)) > 0;
}

/// Whether a line is data, and not a title or header. It errs towards data, since a first row with
/// a slip in it must be an error and not be skipped.
bool is_data(std::string_view line) {
  int numbers = 0;
  int words = 0;
  bool telling = false;  // It begins with a number, or holds a decimal one.
  while (!line.empty()) {
    const std::string_view word = line.substr(0, line.find_first_of(" \t,;|\"'"));
    line.remove_prefix(std::min(line.size(), word.size() + 1));
    if (word.empty()) continue;
    const bool numeric = is_number_like(word);
    telling = telling || (numeric && (numbers + words == 0 || word.find('.') != npos));
    ++(numeric ? numbers : words);
  }
  return words == 0 || numbers > words || (numbers == words && telling);
}

/// Whether a cell could be a whole number with `mark` between its thousands, as 1,234 could.
bool could_be_thousands(std::string_view cell, char mark) {
  if (cell.starts_with('-') || cell.starts_with('+')) cell.remove_prefix(1);
  const std::size_t at = cell.find(mark);
  return at >= 1 && at <= 3 && cell.size() == at + 4 && cell[0] != '0' &&
         std::ranges::count_if(cell, is_digit) == std::ssize(cell) - 1;
}

}  // namespace

TableReader::TableReader(LineReader lines) : lines_(std::move(lines)) {
  std::string header;
  for (;; ahead_.pop_front()) {
    if (!read_ahead()) fail(lines_.path(), "holds no rows of numbers");
    if (is_data(ahead_[0].text)) break;
    header = ahead_[0].text;
  }
  constexpr std::size_t telling_bytes = 1 << 16;
  for (std::size_t bytes = 0; bytes < telling_bytes && read_ahead();)
    bytes += ahead_.back().text.size();

  separator_ = find_separator();
  settle_decimal_mark();
  split(header, separator_, cells_);
  header_.assign(cells_.begin(), cells_.end());
  split(ahead_[0].text, separator_, cells_);
  columns_ = std::ssize(cells_);
  first_line_ = ahead_[0].number;
}

NumberArray TableReader::read(Index count) {
  NumberArray array{.path = lines_.path(), .header = header_};
  for (; std::ssize(array.real) < count && (!ahead_.empty() || read_ahead()); ahead_.pop_front())
    add_row(ahead_[0], array);
  array.shape = {std::ssize(array.lines), columns_};
  return array;
}

bool TableReader::read_ahead() {
  for (std::string line; lines_.next(line);) {
    line.resize(content_of(line).size());
    if (line.empty()) continue;
    ahead_.push_back({std::move(line), lines_.number()});
    return true;
  }
  return false;
}

std::string TableReader::at(const Line& row) const {
  return fmt::format("{}:{}", lines_.path(), row.number);
}

char TableReader::find_separator() {
  const std::string_view first = trim(ahead_[0].text);
  for (const char separator : {';', '|'}) {
    if (first.find(separator) != npos) return separator;
  }
  // Commas separate unless white space does, as in "1,5 2,5".
  split(first, ',', cells_);
  const auto has_space = [](std::string_view cell) { return cell.find_first_of(" \t") != npos; };
  if (std::ranges::any_of(cells_, has_space)) return first.find(' ') == npos ? '\t' : ' ';
  refuse_lone_column_with_commas();
  return ',';
}

/// Rows such as "1,234" or "0,05" may be one number each, and are not how two columns are written.
void TableReader::refuse_lone_column_with_commas() const {
  bool all_thousands = true;
  const Line* leading_zero = nullptr;
  for (const Line& row : ahead_) {
    const std::string_view text = trim(row.text);
    const std::size_t comma = text.find(',');
    if (comma == npos || text.find_first_of(" \t.\"") != npos || text.rfind(',') != comma) return;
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
  std::vector<std::string_view> cells;
  for (const Line& row : ahead_) {
    split(row.text, separator_, cells);
    for (const std::string_view cell : cells) {
      if (cell.find('.') != npos) decimal_mark_ = '.';
      const bool decimal =
          cell.find(',') != npos && (separator_ == ';' || !could_be_thousands(cell, ','));
      if (decimal && decimal_mark_ == 0) decimal_mark_ = ',';
    }
  }
}

void TableReader::add_row(const Line& row, NumberArray& array) {
  if (decimal_mark_ == 0 && ahead_.size() == 1) settle_decimal_mark();
  split(row.text, separator_, cells_);
  if (cells_.empty()) fail(at(row), "cell 1 is empty");
  if (std::ssize(cells_) != columns_)
    fail(at(row), "has {} cells, but line {} has {}", cells_.size(), first_line_, columns_);
  for (std::size_t c = 0; c < cells_.size(); ++c) {
    const std::string_view cell = cells_[c];
    if (cell.empty()) fail(at(row), "cell {} is empty", c + 1);
    if (cell.find(decimal_mark_ == ',' ? '.' : ',') != npos) {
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
