#pragma once

#include <vector>

#include "kernfold/kifmm.hpp"

namespace kernfold::kifmm {

inline constexpr Index max_points = 1024;

/// A surface's points less its centre, which is `centre_r` from the axis.
std::vector<Point> surface_offsets(Surface surface, double centre_r, double side, Index points);

}  // namespace kernfold::kifmm
