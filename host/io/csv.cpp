// Tables of numbers as text. docs/command-line.md gives the rules.
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <iterator>
#include <optional>
#include <span>
#include <utility>

#include "host/io/arrays.hpp"
#include "host/io/text.hpp"

namespace kernfold::io {
namespace {

constexpr auto npos = std::string_view::npos;

struct Line {
  std::string_view text;
  Index number;
};

bool is_digit(char c) { return c >= '0' && c <= '9'; }

/// The lines that hold more than separators and a comment.
std::vector<Line> content_lines(std::string_view text) {
  std::vector<Line> lines;
  for (Index number = 1; !text.empty(); ++number) {
    std::string_view line = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(text.size(), line.size() + 1));
    // A spreadsheet's #N/A or #DIV/0! is a bad cell, not a comment.
    const std::size_t hash = line.find('#');
    const auto is_error = [&](std::string_view name) {
      return line.substr(hash + 1).starts_with(name);
    };
    if (hash != npos &&
        std::ranges::none_of(std::array{"N/A", "DIV/0!", "VALUE!", "REF!", "NUM!", "NAME?"},
                             is_error)) {
      line = line.substr(0, hash);
    }
    const std::string_view text_only = trim(line);
    if (text_only.starts_with('%') || text_only.starts_with("//") || text_only.starts_with("```"))
      continue;
    // "" is how a table of one column writes an empty cell.
    if (line.find_first_not_of(" \t,;|\"") != npos || text_only == "\"\"")
      lines.push_back({line, number});
  }
  return lines;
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

class TableParser {
 public:
  TableParser(std::span<const Line> rows, const std::string& path) : rows_(rows), path_(path) {
    separator_ = find_separator();
    decimal_mark_ = find_decimal_mark();
  }

  NumberArray parse(std::string_view header) {
    NumberArray array{.path = path_};
    split(header, separator_, cells_);
    array.header.assign(cells_.begin(), cells_.end());
    std::size_t columns = 0;
    for (const Line& row : rows_) {
      split(row.text, separator_, cells_);
      if (cells_.empty()) fail(at(row), "cell 1 is empty");
      if (array.lines.empty()) columns = cells_.size();
      if (cells_.size() != columns) {
        fail(at(row), "has {} cells, but line {} has {}", cells_.size(), rows_[0].number, columns);
      }
      for (std::size_t c = 0; c < columns; ++c) {
        if (cells_[c].empty()) fail(at(row), "cell {} is empty", c + 1);
        const std::optional<Number> number = parse_number(cells_[c], decimal_mark_);
        if (!number) {
          fail(at(row), "cell {} is \"{}\", which is not a number", c + 1, excerpt(cells_[c]));
        }
        if (number->is_complex || array.is_complex()) {
          array.imaginary.resize(array.real.size());
          array.imaginary.push_back(number->value.imag());
        }
        array.real.push_back(number->value.real());
      }
      array.lines.push_back(row.number);
    }
    array.shape = {std::ssize(rows_), static_cast<Index>(columns)};
    return array;
  }

 private:
  [[nodiscard]] std::string at(const Line& row) const {
    return fmt::format("{}:{}", path_, row.number);
  }

  char find_separator() {
    const std::string_view first = trim(rows_[0].text);
    for (const char separator : {';', '|'}) {
      if (first.find(separator) != npos) return separator;
    }
    // Commas separate unless white space does, as in "1,5 2,5".
    split(first, ',', cells_);
    const auto has_space = [](std::string_view cell) { return cell.find_first_of(" \t") != npos; };
    if (std::ranges::any_of(cells_, has_space))
      return first.find('\t') != npos && first.find(' ') == npos ? '\t' : ' ';
    refuse_lone_column_with_commas();
    return ',';
  }

  /// Rows such as "1,234" or "0,05" may be two columns or one. Only a cell that no writer of two
  /// integers makes, or one that no writer of decimals makes, would settle it.
  void refuse_lone_column_with_commas() const {
    bool all_thousands = true;
    const Line* leading_zero = nullptr;
    for (const Line& row : rows_) {
      const std::string_view text = trim(row.text);
      const std::size_t comma = text.find(',');
      if (comma == npos || text.find_first_of(" \t.\"") != npos || text.rfind(',') != comma) return;
      all_thousands = all_thousands && could_be_thousands(text, ',');
      if (text.size() > comma + 2 && text[comma + 1] == '0' && is_digit(text[comma + 2]))
        leading_zero = &row;
    }
    if (!all_thousands && leading_zero == nullptr) return;
    const Line& row = leading_zero != nullptr ? *leading_zero : rows_[0];
    fail(at(row),
         "\"{}\" could be one number or two; use decimal points, or put a space after the comma",
         excerpt(trim(row.text)));
  }

  char find_decimal_mark() {
    const bool has_points =
        std::ranges::any_of(rows_, [](const Line& row) { return row.text.find('.') != npos; });
    std::optional<std::pair<Line, std::string_view>> doubtful;
    for (const Line& row : rows_) {
      if (row.text.find(separator_ == ',' ? '"' : ',') == npos) continue;
      split(row.text, separator_, cells_);
      for (const std::string_view cell : cells_) {
        if (cell.find(',') == npos) continue;
        if (has_points) {
          fail(at(row),
               "\"{}\" has a comma, in a file with points; use one decimal mark, and none for "
               "thousands",
               excerpt(cell));
        }
        if (separator_ == ';' || !could_be_thousands(cell, ',')) return ',';
        if (!doubtful) doubtful = {row, cell};
      }
    }
    if (doubtful) {
      fail(at(doubtful->first),
           "the comma in \"{}\" could mark decimals or thousands; use decimal points",
           doubtful->second);
    }
    return '.';
  }

  std::span<const Line> rows_;
  const std::string& path_;
  std::vector<std::string_view> cells_;
  char separator_;
  char decimal_mark_;
};

}  // namespace

NumberArray parse_csv(std::string_view text, const std::string& path) {
  const std::vector<Line> lines = content_lines(text);
  const auto first = std::ranges::find_if(lines, is_data, &Line::text);
  if (first == lines.end()) fail(path, "holds no rows of numbers");
  return TableParser({first, lines.end()}, path)
      .parse(first == lines.begin() ? "" : first[-1].text);
}

void write_csv(OutputFile& file, const View<const double>& values) {
  const Shape& shape = values.shape();
  const Index columns = shape.rank() > 1 ? shape[shape.rank() - 1] : 1;
  fmt::memory_buffer cell;
  for (Index i = 0; i < values.size(); ++i) {
    cell.clear();
    // The shortest digits that read back exactly, with a point so that no row is ambiguous.
    fmt::format_to(std::back_inserter(cell), "{:#}{}", values.data()[i],
                   (i + 1) % columns == 0 ? '\n' : ',');
    file.write({cell.data(), cell.size()});
  }
}

}  // namespace kernfold::io
