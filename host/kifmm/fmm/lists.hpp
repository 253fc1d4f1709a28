// Who acts on whom. Sources and targets have a tree each, on one grid.
#pragma once

#include <vector>

#include "host/kifmm/fmm/orders.hpp"

namespace kernfold::kifmm {

/// A box's check potential, which a solve turns into its equivalent density in the same place.
struct Expansion {
  Box box;
  bool upward;
  Order order;

  [[nodiscard]] Surface check() const { return upward ? Surface::outer : Surface::inner; }
  [[nodiscard]] Surface equivalent() const { return upward ? Surface::inner : Surface::outer; }
};

/// Each end is a box of its tree if it is rings, and otherwise an expansion.
struct Link {
  Index target;
  Index source;

  friend auto operator<=>(const Link&, const Link&) = default;
};

/// A box has an expansion only if it holds more rings than its order and takes part in a far
/// interaction. Others pass through to their nearest ancestor that has one, so that a thin ring far
/// from the axis does not pay for the dozens of levels above it.
struct Lists {
  /// Each downward expansion inherits through at most `longest_chain` levels; the targets evaluate
  /// a longer chain's parts one by one.
  Lists(const Tree& sources, const Tree& targets, const Orders& orders, int longest_chain);

  /// In the order of their solves: upward from the finest level, then downward from the coarsest,
  /// and by column within a level.
  std::vector<Expansion> expansions;
  /// All are sorted.
  std::vector<Link> rings_to_rings;    ///< The near field.
  std::vector<Link> rings_to_check;    ///< S2M, and large leaves on smaller boxes.
  std::vector<Link> density_to_check;  ///< M2M, M2L and L2L.
  std::vector<Link> density_to_rings;  ///< L2T, and smaller boxes on large leaves.
};

}  // namespace kernfold::kifmm
