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

/// Flat triangles in place of patches, which meet without gaps and lie on their elements on
/// average. `elements` and `groups` are by origin. Lines between groups are kept, as are sharp
/// edges.
[[nodiscard]] std::vector<Patch> watertight_facets(std::span<const Patch> patches,
                                                   std::span<const Element> elements,
                                                   std::span<const Index> groups, double accuracy);

}  // namespace kernfold::pfft::detail
