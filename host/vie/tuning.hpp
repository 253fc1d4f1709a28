// The fitted constants of the volume solver.
#pragma once

#include <array>

namespace kernfold::vie::tuning {

// Fields at points, and angles. These were fitted on the even half of scripts/field_survey.py.

/// How many cells from an interface the band-limited field can be trusted. Outside a gold sphere of
/// 32 cells, it errs by 7% at 1.5 cells, by 0.5% at 2 and by 0.3% at 3.
inline constexpr double clear_cells = 3;
/// The least height, in cells, of the last of the cubic's nodes. With 5.5, the error at the surface
/// was two to four times as large.
inline constexpr double least_span = 7.5;
/// Those nodes, from the first to the last, and then one that gives the next term.
inline constexpr std::array node_places{0.0, 0.3, 0.63, 1.0, 1.45};
/// The share of that term in a point's error.
inline constexpr double omitted_share = 1;
/// How many cells from a metal a source must be for the field that returns to it. The ties add 45%
/// to a decay rate at 2.25 cells, and that falls as the power 1.65.
inline constexpr double cells_to_a_metal = 24;
/// A point's error is this multiple of what its changes between grids would leave at this order.
/// The survey needs 0.85, and the pole of a small sphere with eps = 4 needs 1.25.
inline constexpr double near_share = 1.35;
inline constexpr double near_order = 1;
/// The least and the most order with which Mueller matrices are extrapolated.
inline constexpr std::array angular_orders{0.7, 4.0};
/// As near_share and near_order, for a far field or a decay rate.
inline constexpr double far_share = 1;
inline constexpr double far_order = 3;
/// The hidden error of a far field, as a multiple of the cross sections', over the typical field.
inline constexpr double faint_share = 1.5;
/// A field that is under this share of the typical one, as in a null, is measured against that
/// share.
inline constexpr double faintest_field = 0.1;
/// The residual that fields and angles need, over the accuracy.
inline constexpr double field_tolerance = 1.0 / 40;

}  // namespace kernfold::vie::tuning
