#include "io/mesh_unit.hpp"

#include <fmt/format.h>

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
  for (auto& [x, y, z] : element.bulges) x *= factor, y *= factor, z *= factor;
  return element;
}

void StatedUnit::look_in(std::string_view text, std::string_view place) {
  if (!name.empty()) return;
  const std::vector<Unit> units = stated_units(Quantity::length, text);
  if (!units.empty()) *this = {std::string(units[0].symbol), std::string(place)};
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
