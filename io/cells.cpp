#include "io/cells.hpp"

#include <algorithm>
#include <array>

#include "io/text.hpp"

namespace kernfold::io {
namespace {

constexpr auto npos = std::string_view::npos;

/// Whether white space lies between numbers in a cell, as in "5 2" and unlike in "sample 2".
bool holds_several_numbers(std::string_view cell) {
  std::vector<std::string_view> words;
  split(cell, ' ', words);
  return words.size() > 1 && std::ranges::all_of(words, is_number_like);
}

/// Cuts at white space, but keeps a unit with its name, as in "t (s)" or "t / s". If `wide`, only
/// a tab or two spaces cut.
std::vector<std::string> split_names(std::string_view line, bool wide) {
  std::vector<std::string_view> words;
  split(line, ' ', words);
  std::vector<std::string> names;
  const char* end = nullptr;
  for (const std::string_view word : words) {
    const bool joins =
        end != nullptr && (word.find_first_of("([/") == 0 || names.back().ends_with('/') ||
                           (wide && word.data() == end + 1 && *end == ' '));
    joins ? names.back().append(" ").append(word) : names.emplace_back(word);
    end = word.data() + word.size();
  }
  return names;
}

}  // namespace

TableLine classify(std::string_view line) {
  using Kind = TableLine::Kind;
  // A spreadsheet's #N/A or #DIV/0! is a bad cell, not a comment.
  constexpr std::array errors{"#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?"};
  const std::size_t hash = line.find('#');
  if (hash != npos && std::ranges::none_of(errors, [&](const char* name) {
        return line.substr(hash).starts_with(name);
      })) {
    if (trim(line.substr(0, hash)).empty()) return {Kind::comment, trim(line.substr(hash + 1))};
    line = line.substr(0, hash);
  }
  const std::string_view text = trim(line);
  for (const std::string_view mark : {"%", "//", "```"}) {
    if (text.starts_with(mark)) return {Kind::comment, trim(text.substr(mark.size()))};
  }
  if (line.find_first_not_of(" \t,;|\"") != npos) return {Kind::cells, line};
  // "" is how a table of one column writes an empty cell.
  return {text.empty() && line.find('\t') == npos ? Kind::blank : Kind::empty_cells, {}};
}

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

char separator_of(std::string_view row) {
  row = trim(row);
  for (const char separator : {';', '|'}) {
    if (row.find(separator) != npos) return separator;
  }
  std::vector<std::string_view> cells;
  split(row, '\t', cells);
  if (cells.size() > 1 && std::ranges::none_of(cells, holds_several_numbers) &&
      std::ranges::none_of(cells, [](std::string_view cell) { return cell.ends_with(','); }))
    return row.find(' ') == npos ||
                   !std::ranges::all_of(
                       cells, [](auto cell) { return cell.empty() || is_number_like(cell); })
               ? '\t'
               : ' ';
  // Commas separate unless white space does, as in "1,5 2,5".
  split(row, ',', cells);
  const bool spaced = cells.size() == 1 ? cells[0].find_first_of(" \t") != npos
                                        : std::ranges::any_of(cells, holds_several_numbers);
  return spaced ? ' ' : ',';
}

std::vector<std::string> split_header(std::string_view line, char separator, std::size_t count) {
  for (const bool wide : {false, true}) {
    std::vector<std::string> names = split_names(line, wide);
    if (separator == ' ' && names.size() == count && line.find(',') == npos) return names;
  }
  std::vector<std::string_view> cells;
  for (const char each : {separator, ',', ';', '\t', ' '}) {
    split(line, each, cells);
    if (cells.size() == count && (each != ' ' || separator == '\t'))
      return {cells.begin(), cells.end()};
  }
  // The last columns may have names but no values.
  split(line, separator, cells);
  if (separator == ' ' || count == 1 || cells.size() < count) return {};
  return {cells.begin(), cells.begin() + static_cast<Index>(count)};
}

bool is_number_like(std::string_view word) {
  if (word.empty()) return false;
  constexpr std::array missing{"n/a", "na", "null", "none", "-", "--", "?"};
  const std::string_view rest =
      word.substr(std::min(word.find_first_not_of("+-.("), word.size() - 1));
  return is_digit(rest[0]) || rest.starts_with("\xEF\xBC") /* Full-width forms. */ ||
         word[0] == '#' || parse_number(word) || std::ranges::count(missing, lower_case(word)) > 0;
}

bool is_data(std::string_view line, bool under_header) {
  int numbers = 0;
  int words = 0;
  bool telling = false;  // It begins with a number, or holds a decimal one.
  while (!line.empty()) {
    const std::string_view word = line.substr(0, line.find_first_of(" \t,;|\"'"));
    line.remove_prefix(std::min(line.size(), word.size() + 1));
    if (word.empty()) continue;
    const bool dash = word.find_first_not_of("-()[]:") == npos;
    const bool numeric = is_number_like(word) && !(dash && under_header);
    telling = telling || (numeric && (numbers + words == 0 || word.find('.') != npos));
    ++(numeric ? numbers : words);
  }
  return words == 0 || numbers > words || (numbers == words && telling);
}

bool could_be_thousands(std::string_view cell, char mark) {
  if (cell.starts_with('-') || cell.starts_with('+')) cell.remove_prefix(1);
  const std::size_t at = cell.find(mark);
  return at >= 1 && at <= 3 && cell.size() == at + 4 && cell[0] != '0' &&
         std::ranges::count_if(cell, is_digit) == std::ssize(cell) - 1;
}

}  // namespace kernfold::io
