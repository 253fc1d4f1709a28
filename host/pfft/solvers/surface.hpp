// The caller's panels, checked and made ready to solve on.
#pragma once

#include <functional>
#include <map>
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
/// Each one's origin is its own number.
struct Surface {
  Surface(Index count, const std::function<Element(Index)>& element_of,
          const SolverOptions& options);

  /// `contact` takes two of the caller's panels.
  void resolve_overlaps(const std::function<Contact(Index, Index)>& contact);
  /// Puts flat facets in place of the curved panels of interfaces, and of the conductors that come
  /// near those. `conductor_of` takes a panel, and is -1 for an interface.
  void facet_interfaces(const std::function<Index(Index)>& conductor_of, int divisions);
  /// By pieces of the patches.
  void replace(std::vector<Patch> pieces);

  /// A panel, and then those that were cut away under it.
  [[nodiscard]] std::vector<Index> panels_at(Index panel) const;
  /// As Model::curved.
  [[nodiscard]] std::vector<Element> curved_elements() const;

  /// In the caller's units.
  [[nodiscard]] Vector restored(const Vector& point) const { return shift + scale * point; }
  [[nodiscard]] Element restored(const Patch& patch) const;

  std::function<std::string(Index)> name_of;  ///< A panel.
  std::vector<Patch> patches;
  std::vector<Index> parent;  ///< Each patch's panel.
  Vector shift{};
  double scale = 1;

 private:
  std::map<Index, Element> curved_;  ///< By panel.
  std::multimap<Index, Index> covered_;
};

}  // namespace kernfold::pfft::detail
