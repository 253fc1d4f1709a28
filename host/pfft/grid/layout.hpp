#pragma once

#include <cstdint>
#include <vector>

#include "host/pfft/grid/problem.hpp"

namespace kernfold::pfft::detail {

/// A stencil, a spacing, and which of the grids each element is on. All the grids are parts of one
/// lattice.
struct Layout {
  /// In place of a grid, for an element so large that its row and column are cheaper kept whole.
  static constexpr std::uint8_t off_grid = 255;

  int stencil = 0;
  double spacing = 0;
  /// In spacings, between stencils. An estimate, which the projection then measures.
  double near_radius = 0;
  int grids = 1;
  std::vector<std::uint8_t> grid_of{};
};

/// How many pieces an element is cut into along u and v, so that each lies well within a stencil.
std::array<double, 2> cuts(const Patch& element, double spacing);

/// The cheapest layout by a cost model, with a spacing of at most `coarsest`, for a tolerance that
/// is `caution` times finer than the problem's. Refuses one that needs too much memory.
Layout choose_layout(const Problem& problem, double coarsest, double caution);

}  // namespace kernfold::pfft::detail
