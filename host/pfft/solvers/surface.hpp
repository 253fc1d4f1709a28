// The caller's panels, checked and made ready to solve on.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "host/pfft/geometry.hpp"
#include "kernfold/pfft/solvers.hpp"

namespace kernfold::pfft::detail {

/// What two panels may do.
enum class Contact {
  apart,   ///< They may not even touch.
  beside,  ///< They may touch or cross, but one may not lie on the other.
  merged,  ///< They are one surface, so where one lies on the other it is cut away.
};

/// Flat convex patches, which are moved and scaled to a box of about unit size at the origin.
struct Surface {
  Surface(Index count, const std::function<Element(Index)>& element_of,
          const SolverOptions& options);

  /// `contact` takes two of the caller's panels. This sets each patch's origin to its own number.
  void resolve_overlaps(const std::function<Contact(Index, Index)>& contact);

  /// In the caller's units.
  [[nodiscard]] Vector restored(const Vector& point) const { return shift + scale * point; }
  [[nodiscard]] Element restored(const Patch& patch) const;

  std::function<std::string(Index)> name_of;  ///< A panel.
  std::vector<Patch> patches;
  std::vector<Index> parent;  ///< Each patch's panel.
  Vector shift{};
  double scale = 1;
};

/// For each patch of a closed surface, +1 if its normal points outwards and -1 if not. It is empty
/// if the surface is not closed.
std::vector<int> outward_signs(std::span<const Patch> patches);

}  // namespace kernfold::pfft::detail
