#include "io/mesh_unit.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cctype>

#include "io/mesh.hpp"
#include "io/text.hpp"
#include "io/units.hpp"

namespace kernfold::io {

double metres_in(std::string_view unit) {
  const std::optional<Unit> found = find_unit(Quantity::length, unit);
  if (!found)
    fail("--unit", "is \"{}\"; it must be one of {}", excerpt(unit), list_units(Quantity::length));
  return static_cast<double>(found->size);
}

pfft::Element scaled(pfft::Element element, double factor) {
  for (auto& [x, y, z] : element.corners) x *= factor, y *= factor, z *= factor;
  return element;
}

void StatedUnit::look_in(std::string_view text, std::string_view place) {
  std::string plain = lower_case(text);
  const auto is_mark = [](unsigned char c) { return c < 0x80 && std::isalnum(c) == 0; };
  std::ranges::replace_if(plain, is_mark, ' ');
  std::vector<std::string_view> words;
  split_words(plain, words);
  for (std::size_t i = 0; i < words.size() && name.empty(); ++i) {
    if (words[i] != "unit" && words[i] != "units") continue;
    // "In" is inches only as the last word.
    std::size_t next = i + 1;
    while (next + 1 < words.size() &&
           (words[next] == "are" || words[next] == "is" || words[next] == "in"))
      ++next;
    if (i >= 2 && words[i - 1] == "as") next = i - 2;
    if (next == words.size()) continue;
    if (const auto unit = find_unit(Quantity::length, words[next]))
      *this = {std::string(unit->symbol), std::string(place)};
  }
}

void StatedUnit::check(std::string_view given, std::vector<std::string>& warnings) const {
  if (name.empty() || metres_in(name) == metres_in(given)) return;
  if (given.empty())
    fail(where,
         "states the unit \"{0}\", and the default is metres; give --unit {0} (unit=\"{0}\" "
         "in Python)",
         name);
  warnings.push_back(
      fmt::format("{}: states the unit \"{}\", but \"{}\" is used", where, name, given));
}

}  // namespace kernfold::io
