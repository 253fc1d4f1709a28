#pragma once

#include <vector>

#include "kernfold/kifmm/translations.hpp"

namespace kernfold::kifmm {

inline constexpr Index max_points = 1024;

/// A surface's points less its centre, which is `centre_r` from the axis. On an arc that ends on
/// the axis, `crowding` closes up the points in the middle by that fraction, and spreads those at
/// the ends.
std::vector<Point> surface_offsets(Surface surface, double centre_r, double side, Index points,
                                   double crowding = 0);

}  // namespace kernfold::kifmm
