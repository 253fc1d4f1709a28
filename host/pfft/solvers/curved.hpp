// Panels of the second order. Refinement cuts their flat stand-ins, and each piece is moved on to
// the curved surface when it is solved on.
#pragma once

#include "host/pfft/geometry.hpp"

namespace kernfold::pfft::detail {

[[nodiscard]] inline bool is_curved(const Element& element) {
  return element.bulges != Element{}.bulges;
}

/// The flat patch that best fits the part of a curved element that is over `piece`.
[[nodiscard]] Patch fitted_to(const Element& element, const Patch& piece);

}  // namespace kernfold::pfft::detail
