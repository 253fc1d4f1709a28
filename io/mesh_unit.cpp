#include "io/mesh_unit.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cctype>

#include "io/mesh.hpp"
#include "io/text.hpp"

namespace kernfold::io {
namespace {

struct MeshUnit {
  std::string_view name;
  double metres;
  std::string_view words;  ///< What a comment may call it, in the singular.
};

constexpr std::array<MeshUnit, 8> mesh_units{
    {{"m", 1, " meter metre "},
     {"cm", 1e-2, " centimeter centimetre "},
     {"mm", 1e-3, " millimeter millimetre "},
     {"um", 1e-6, " micrometer micrometre micron \xC2\xB5m \xCE\xBCm "},
     {"nm", 1e-9, " nanometer nanometre "},
     {"in", 0.0254, " inch inche "},
     {"mil", 2.54e-5, " mil "},
     {"ft", 0.3048, " foot feet "}}};

/// The name of the unit that a word means, or an empty one.
std::string_view unit_called(std::string_view word) {
  const std::string singular =
      fmt::format(" {} ", word.substr(0, word.size() - (word.ends_with('s') ? 1 : 0)));
  for (const MeshUnit& unit : mesh_units) {
    if (word == unit.name || unit.words.find(singular) != std::string_view::npos) return unit.name;
  }
  return {};
}

}  // namespace

std::vector<std::string> length_unit_names() {
  std::vector<std::string> names;
  names.reserve(mesh_units.size());
  for (const MeshUnit& unit : mesh_units) names.emplace_back(unit.name);
  return names;
}

double metres_in(std::string_view unit) {
  if (unit.empty()) return 1;
  const auto* const found = std::ranges::find(mesh_units, unit, &MeshUnit::name);
  if (found == mesh_units.end())
    fail("unit", "is \"{}\"; it must be one of {}", excerpt(unit),
         fmt::join(length_unit_names(), ", "));
  return found->metres;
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
    if (next < words.size()) *this = {std::string(unit_called(words[next])), std::string(place)};
  }
}

void StatedUnit::check(std::string_view given, std::vector<std::string>& warnings) const {
  if (name.empty() || name == (given.empty() ? "m" : given)) return;
  if (given.empty())
    fail(where,
         "states the unit \"{0}\", and the default is metres; give --unit {0} (unit=\"{0}\" "
         "in Python)",
         name);
  warnings.push_back(
      fmt::format("{}: states the unit \"{}\", but \"{}\" is used", where, name, given));
}

}  // namespace kernfold::io
