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

/// Into how many parts an element's sides are likely to need dividing, if it is to be flat facets.
[[nodiscard]] int divisions_for(const Element& element, double accuracy);

/// Flat triangles, n to each side of a patch, which meet without gaps and lie on their elements on
/// average. `elements` and `groups` are by origin. Lines between groups are kept, as are sharp
/// edges.
[[nodiscard]] std::vector<Patch> watertight_facets(std::span<const Patch> patches,
                                                   std::span<const Element> elements,
                                                   std::span<const Index> groups, int n);

}  // namespace kernfold::pfft::detail
