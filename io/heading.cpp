#include "io/heading.hpp"

#include <algorithm>
#include <map>
#include <string_view>

#include "io/text.hpp"

namespace kernfold::cli {
namespace {

/// The symbol of a unit of time, however it is spelled or bracketed, or nothing.
std::string time_unit_of(std::string_view text) {
  const std::map<std::string, std::string, std::less<>> symbols{
      {"s", "s"},          {"sec", "s"},          {"second", "s"},    {"ms", "ms"},
      {"msec", "ms"},      {"millisecond", "ms"}, {"us", "us"},       {"\xC2\xB5s", "us"},
      {"\xCE\xBCs", "us"}, {"\xB5s", "us"},       {"usec", "us"},     {"microsecond", "us"},
      {"ns", "ns"},        {"nanosecond", "ns"},  {"ps", "ps"},       {"picosecond", "ps"},
      {"fs", "fs"},        {"femtosecond", "fs"}, {"min", "min"},     {"minute", "min"},
      {"h", "h"},          {"hr", "h"},           {"hour", "h"},      {"d", "d"},
      {"day", "d"},        {"week", "week"},      {"month", "month"}, {"yr", "yr"},
      {"year", "yr"}};
  std::string word = io::lower_case(text);
  std::erase_if(word,
                [](char c) { return std::string_view(" ()[]{}/").find(c) != std::string::npos; });
  if (!symbols.contains(word) && word.size() > 2 && word.ends_with('s')) word.pop_back();
  const auto found = symbols.find(word);
  return found == symbols.end() ? "" : found->second;
}

std::string without_brackets(std::string_view text) {
  std::string word(text);
  std::erase_if(word,
                [](char c) { return std::string_view(" ()[]{}").find(c) != std::string::npos; });
  return word;
}

Heading heading_of(std::string_view cell) {
  const std::string text = io::lower_case(cell);
  const std::string_view whole = text;
  // Whatever follows a bracket or a slash is a unit. A last word is one if it is a unit of time.
  std::size_t end = whole.find_first_of("([{/");
  if (const std::size_t gap = whole.find_last_of(" _-.,:");
      end == std::string::npos && gap != std::string::npos &&
      !time_unit_of(whole.substr(gap + 1)).empty())
    end = gap;
  if (end == std::string::npos) return {text, ""};
  std::string_view name = whole.substr(0, end);
  name = name.substr(0, name.find_last_not_of(" _,") + 1);
  if (name.ends_with(" in") || name.ends_with("_in")) name.remove_suffix(3);
  return {std::string(name), time_unit_of(whole.substr(end + 1)),
          without_brackets(cell.substr(end + 1))};
}

}  // namespace

std::vector<std::vector<Heading>> headings_of(const io::NumberArray& table) {
  std::vector<std::vector<Heading>> all;
  for (std::size_t row = table.headers.size(); row-- > 0;) {
    std::vector<Heading>& headings = all.emplace_back();
    for (const std::string& cell : table.headers[row]) {
      Heading& heading = headings.emplace_back(heading_of(cell));
      if (row + 1 == table.headers.size()) continue;
      const std::string& below = table.headers[row + 1][headings.size() - 1];
      if (heading.time_unit.empty()) heading.time_unit = time_unit_of(below);
      if (heading.unit.empty()) heading.unit = without_brackets(below);
    }
  }
  return all;
}

}  // namespace kernfold::cli
