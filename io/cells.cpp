#include "io/cells.hpp"

#include <algorithm>
#include <array>

#include "io/text.hpp"

namespace kernfold::io {
namespace {

/// A spreadsheet's #DIV/0!, #WERT! or #N/A is a bad cell, not a comment.
bool is_error(std::string_view text) {
  const std::string_view cell = text.substr(0, text.find_first_of(" \t,;|"));
  return could_be_error(cell) && (is_among(cell.back(), "!?") || cell == "#N/A" || cell == "#NV");
}

/// A comment follows a number of the row, so "coil #1" and "5 %" have none.
bool begins_comment(std::string_view before, std::string_view rest) {
  const bool worded = (rest.starts_with('%') || rest.starts_with("//")) && before.ends_with(' ') &&
                      rest.size() > 2 && !is_among(rest[1], ",;|\t") &&
                      !is_number_like(trim(rest.substr(1)));
  if (!worded && (rest[0] != '#' || is_error(rest))) return false;
  const std::vector<std::string_view> words =
      words_of(before.substr(before.size() - std::min<std::size_t>(before.size(), 200)));
  return !words.empty() && is_number(words.back()) && !is_among(before.back(), ",;|") &&
         (words.size() != 2 || is_number(words[0]) ||
          before.find_first_of(",;|\t") != std::string::npos);
}

}  // namespace

bool TableLine::read(LineReader& lines) {
  if (!lines.next(text)) return false;
  number = lines.number();
  begin = 0;
  end = text.size();
  kind = Kind::comment;
  const std::string_view start = trim(text);
  for (const std::string_view mark : {"#", "%", "//", "```"}) {
    if (!start.starts_with(mark) || is_error(start)) continue;
    begin = std::min(end, text.find_first_not_of(mark, start.data() - text.data()));
    return true;
  }
  for (std::size_t i = 0; i < end; ++i) {
    const char c = text[i];
    if (c == '"' && (i == 0 || is_among(text[i - 1], " \t,;|"))) {
      // Two quotes inside a quoted cell stand for one.
      for (std::string more;
           (i = text.find('"', i + 1)) == std::string::npos || text[i + 1] == '"';) {
        if (i != std::string::npos) {
          ++i;
          continue;
        }
        if (lines.number() > number + 20 || !lines.next(more) ||
            count_numbers(more) * 2 > std::ssize(words_of(more)) + 1)
          fail(fmt::format("{}:{}", lines.path(), number), "a quote is not closed");
        i = text.size();
        end = text.append(" ").append(more).size();
      }
    } else if (c == '#' || c == '%' || c == '/') {
      if (begins_comment(content().substr(0, i), content().substr(i))) end = i;
    }
  }
  // "" is how a table of one column writes an empty cell.
  kind = content().find_first_not_of(" \t,;|\"") != std::string::npos ? Kind::cells
         : content().find_first_not_of(' ') != std::string::npos      ? Kind::empty_cells
                                                                      : Kind::blank;
  return true;
}

void split(std::string_view line, char separator, std::vector<std::string_view>& cells) {
  const auto separates = [&](char c) { return c == separator || (separator == ' ' && c == '\t'); };
  cells.clear();
  for (std::size_t begin = 0, end = 0; begin < line.size(); begin = end = end + 1) {
    while (end < line.size() && line[end] == ' ' && separator != ' ') ++end;
    const bool has_quotes = end < line.size() && line[end] == '"';
    for (bool quoted = false; end < line.size() && (quoted || !separates(line[end])); ++end)
      quoted = quoted != (has_quotes && line[end] == '"');
    std::string_view cell = trim(line.substr(begin, end - begin));
    if (cell.empty() && separator == ' ') continue;
    if (cell.size() > 1 && cell.front() == cell.back() && (cell[0] == '"' || cell[0] == '\''))
      cell = trim(cell.substr(1, cell.size() - 2));
    cells.push_back(cell);
  }
  while (!cells.empty() && cells.back().empty()) cells.pop_back();
}

std::vector<std::string_view> split(std::string_view line, char separator) {
  std::vector<std::string_view> cells;
  split(line, separator, cells);
  return cells;
}

std::vector<std::string_view> words_of(std::string_view line, std::string_view marks) {
  std::vector<std::string_view> words;
  while (!line.empty()) {
    const std::string_view word = line.substr(0, line.find_first_of(marks));
    if (!word.empty()) words.push_back(word);
    line.remove_prefix(std::min(line.size(), word.size() + 1));
  }
  return words;
}

bool is_number(std::string_view cell) { return parse_number(cell).has_value(); }

Index count_numbers(std::string_view line) {
  return std::ranges::count_if(words_of(line), is_number);
}

bool is_number_like(std::string_view cell) {
  if (cell.empty() || (cell.starts_with("1/") && cell.size() > 2 && !is_digit(cell[2])))
    return false;
  constexpr std::array missing{"n/a", "na", "null", "none", "?"};
  const std::string_view rest =
      cell.substr(std::min(cell.find_first_not_of("+-.(<>~=$' "), cell.size() - 1));
  // Full-width digits begin with EF BC, and dashes with E2 80.
  return is_digit(rest[0]) || rest.starts_with("\xEF\xBC") ||
         (rest.starts_with("\xE2\x80") && is_digit(rest.back())) || is_error(cell) ||
         is_number(cell) || std::ranges::count(missing, lower_case(cell)) > 0;
}

bool could_be_error(std::string_view cell) {
  if (cell.size() < 3 || cell[0] != '#' || is_digit(cell[1]) || is_number(cell.substr(1)))
    return false;
  const auto is_capital = [](unsigned char c) { return (c >= 'A' && c <= 'Z') || c >= 0x80; };
  return cell.find_first_not_of('#') == cell.npos ||
         (is_capital(cell[1]) && std::ranges::all_of(cell.substr(1), [&](char c) {
            return is_capital(c) || is_among(c, "/0!?._");
          }));
}

bool could_be_thousands(std::string_view cell, char mark) {
  if (cell.starts_with('-') || cell.starts_with('+')) cell.remove_prefix(1);
  const std::size_t at = cell.find(mark);
  return at >= 1 && at <= 3 && cell.size() == at + 4 && cell[0] != '0' &&
         std::ranges::count_if(cell, is_digit) == std::ssize(cell) - 1;
}

}  // namespace kernfold::io
