#include <fmt/format.h>

#include <algorithm>

#include "host/core/validate.hpp"
#include "kernfold/view.hpp"

namespace kernfold {

void Shape::refuse(std::span<const Index> extents) {
  if (extents.size() > max_rank) {
    detail::reject("shape has {} extents; at most {} are allowed", extents.size(), max_rank);
  }
  const bool negative = std::ranges::any_of(extents, [](Index extent) { return extent < 0; });
  detail::reject("shape ({}) has {}", fmt::join(extents, ", "),
                 negative ? "a negative extent" : "more than 2^56 elements");
}

std::string to_string(const Shape& shape) {
  return fmt::format("({})", fmt::join(shape.extents(), ", "));
}

}  // namespace kernfold
