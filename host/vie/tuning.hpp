// The fitted constants of the volume solver.
#pragma once

#include <array>
#include <cstddef>

namespace kernfold::vie::tuning {

// The sampling of thin layers. These were tried on coated spheres, of 6 to 62 cells across.

/// The share of a thin layer's excess that goes to each neighbouring cell. The error from aliasing
/// is least near 0.08, and that of first order grows with the share.
inline constexpr double layer_spread = 0.06;
/// The spreading fades out between these thicknesses, in cells.
inline constexpr std::array spread_cells{0.7, 1.2};
/// A layer is spread less if the product of its jumps in eps and in 1 / eps is under this.
inline constexpr double strong_layer = 2;

// The sequence of grids. The phases are those at which the errors of spheres begin to follow a law.

/// The radians that a wave in a solid may turn through in a cell of the first grid are this over
/// (1 + contrast)^phase_power, and at most most_phase.
inline constexpr double soft_phase = 2.85;
inline constexpr double phase_power = 0.45;
inline constexpr double most_phase = 2.7;
inline constexpr double metal_phase = 1.5;
/// The same for rooftops, over |eps|^0.4, and its limit.
inline constexpr double rooftop_phase = 2.3;
inline constexpr double most_rooftop_phase = 1.75;
/// The first grid's cells along the body, along its smallest solid, and across its thinnest way.
inline constexpr double cells_along_body = 6;
inline constexpr double cells_along_solid = 4;
inline constexpr double least_cells = 2;
/// A small solid cannot make the first grid larger than this, nor longer.
inline constexpr double most_first_cells = 48 * 48 * 48;
inline constexpr double most_first_length = 1000;
/// How much finer each grid is. From 6 cells, this gives lengths that suit the FFT.
inline constexpr double refinement = 1.39;
/// Under this contrast the first grid is nearly enough, and the second is only this much finer.
inline constexpr double soft_contrast = 0.3;
inline constexpr double soft_refinement = 1.125;

// Distant parts. These are choices of cost, and were not fitted.

/// Solids are apart if the gap is this many times the larger's width.
inline constexpr double part_gap = 1;
/// Parts must save this factor of cells, since each is solved for about three times.
inline constexpr double part_saving = 8;
/// Their coupling costs the square of their number.
inline constexpr std::size_t most_parts = 64;
/// The sweeps end when no part's dipoles change by this many times the tolerance.
inline constexpr double settled_parts = 4;
inline constexpr int most_sweeps = 100;

// The estimate of the cross sections. Bodies 0 to 351 of scripts/scattering_survey.py, and the
// coats and the pair of tests/vie/bodies_test.cpp, were solved on every grid of up to 45,000 cells.
// These factors make the mean logarithm of the estimate least, while it stays about 1.25 times each
// error. After a change, run that script with --first 0, and then as it is, on bodies that were not
// fitted.

/// Of the error that the change between the only two grids implies.
inline constexpr double pair_share = 1.4;
/// The same for the last change and for the last two together, where they show no order.
inline constexpr std::array erratic_shares{3.8, 1.8};
/// How much of Richardson's correction is made, unless its order is known.
inline constexpr double correction_made = 0.85;
/// Of that correction: on three grids, on more, and on more if its order is known.
inline constexpr double first_share = 0.74;
inline constexpr double later_share = 1;
inline constexpr double known_share = 0.23;
/// Of how far the middle grid is from the law, and of how far the limit has moved.
inline constexpr double misfit_share = 0.83;
inline constexpr double drift_share = 0.18;
/// Whole cells converge steadily, so an order that has changed by less than this is taken as known.
/// These were fitted to cubes. The shares are of the correction before then, and after.
inline constexpr double settled_order = 0.15;
inline constexpr std::array steady_shares{1.2, 0.5};
/// Of the solves' tolerance.
inline constexpr double residual_share = 0.15;
/// Errors follow no law once they are this large, so the estimate grows to twice itself by then.
inline constexpr double lawless_error = 0.05;
/// Two grids are enough under this contrast, and this lag in radians of a wave through the body.
inline constexpr double mild_contrast = 3;
inline constexpr double mild_lag = 4;

// Factors of the terms of resolution.cpp, from the same fit.
inline constexpr double aliasing = 0.023;
inline constexpr double curvature = 0.0046;
inline constexpr double edges = 0.17;
inline constexpr double waves = 0.0021;
inline constexpr double skin = 0.017;
inline constexpr double sheet = 0.024;
inline constexpr double metal_layer = 0.017;
inline constexpr double layer_on_metal = 0.26;
inline constexpr double coat_noise = 0.019;
inline constexpr double coat_floor = 0.0024;
inline constexpr double gap = 0.44;
/// The weights at which a thin coat is noticed, and at which it sets the order.
inline constexpr double faint_coat = 0.02;
inline constexpr double leading_coat = 0.15;
/// A coat of t cells errs in proportion to h / (1 + coat_fading t), with t taken between the grids.
inline constexpr double coat_fading = 1.1;
/// The error of one grid, per share of the coat's cells that are cut.
inline constexpr double coat = 0.08;

// What whole cells hide, on cubes of index 1.3 to 7 and of gold: at their edges, with rooftops and
// without, and in the skin of a metal.
inline constexpr double rooftop_edges = 0.2;
inline constexpr double voxel_edges = 0.4;
inline constexpr double voxel_skin = 0.03;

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
inline constexpr double faint_share = 2;
/// A field that is under this share of the typical one, as in a null, is measured against that
/// share.
inline constexpr double faintest_field = 0.1;
/// The residual that fields and angles need, over the accuracy.
inline constexpr double field_tolerance = 1.0 / 40;

}  // namespace kernfold::vie::tuning
