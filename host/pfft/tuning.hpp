// The fitted and tuned constants of the capacitance and drag solvers. scripts/capacitance_survey.py
// measures them: they were chosen on its even seeds and on the models of accuracy_test.cpp, and are
// judged on its odd seeds, three of which set sharpest_on_interface, per_contribution and
// interface_weight. The survey's worst error changes little for a feature_ratio from 3 to 6, or an
// extrapolation from 0.6 to 1.
#pragma once

namespace kernfold::pfft::tuning {

// The first mesh.

/// A piece may be this many times as wide as the feature on it.
inline constexpr double feature_ratio = 5;
/// The same for the pieces that test a mesh as given, where each costs as much as a panel.
inline constexpr double sampled_feature_ratio = 12;
/// Patches that face each other are the sides of a film if they are this many times as long as far.
inline constexpr double film_ratio = 16;
/// Patches meet in a sharp edge if their normals are over 50 degrees apart. So a wire with eight
/// facets is round.
inline constexpr double sharp_cosine = 0.64;
/// A gap narrower than this share of a body's width counts as that wide. Its fringe holds less than
/// a thousandth of the charge.
inline constexpr double sharpest = 1e-4;
/// The same on an interface. It is under 1 / feature_ratio, so that no piece spans the shadow of a
/// near strip, where its halves would have equal charges.
inline constexpr double sharpest_on_interface = 1.0 / 6;
/// An edge's field reaches this many times as far as the nearest other conductor is. The first
/// quarter of a piece beside it is then centred well within their gap.
inline constexpr double fringe = 3;

// The estimate.

/// Quartering halves the error beside a knife edge, and quarters it on a smooth body. So the finer
/// result is short by 1/3 to 1 times the change. This is the share that is added to it.
inline constexpr double extrapolation = 0.8;
/// The error is then at most this share of the change, and this share of the sum of the sizes of
/// the patches' contributions to it, which cannot cancel.
inline constexpr double per_change = 0.3;
inline constexpr double per_contribution = 0.45;
/// An interface's contributions are seldom singular, and mostly cancel, so they count for less.
inline constexpr double interface_weight = 0.85;
/// A film's loss is spread over all scales, and so converges more slowly than the real part.
inline constexpr double per_loss = 1.5;
/// A coarse mesh converges more slowly. That bound is doubled if the contributions add up to this
/// share of the diagonal.
inline constexpr double doubling_coarseness = 0.06;
/// A mesh as given errs by 4/3 to 2 times the change, and a sample finds two thirds of that.
inline constexpr double per_sampled_change = 3;
/// Most of that change is beside sharp edges, so a patch there is this many times likelier in a
/// sample.
inline constexpr double edge_importance = 8;
/// With interfaces, changes of both signs cancel in part, and the error is this many times more.
inline constexpr double per_mixed_change = 1.8;
/// Across a narrow gap the other body's charge would move too, and far more of it. So the change
/// that one patch makes there counts this many times.
inline constexpr double per_screened_change = 2.5;
/// The operator's error in a result, over its tolerance.
inline constexpr double per_tolerance = 1.0 / 3;
/// Across a thin gap, its error in a row sum is this many times that in the sum of them all.
inline constexpr double row_sum_noise = 4;
/// An output that cannot be told from zero is measured against this share of the diagonal.
inline constexpr double negligible = 1e-3;

/// The share of the accuracy that is left for the facets of curved interfaces.
inline constexpr double facet_share = 0.3;

// The operator's tolerance.

/// Unless it is asked for, a coupling or a loss may take this many times the accuracy from it,
inline constexpr double small_output_slack = 2;
/// and does not lower it below this, where a solve already takes about five times as long.
inline constexpr double least_tolerance = 1e-6;
inline constexpr double least_relative_tolerance = 1e-8;
/// It is quartered after a step that leaves more than this share of the error.
inline constexpr double stall = 0.85;

// The steps.

/// A step aims at this share of the accuracy, so that few fall just short of it.
inline constexpr double aim = 0.75;
/// The contributions foretell the error only so far. A step aims no lower than this share of it.
inline constexpr double boldest = 0.2;
/// Beside an edge the density grows as a power of the distance, so that a patch's halves differ by
/// 0.26 of its charge or more, on every scale.
inline constexpr double singular_lean = 0.17;
/// The share of a patch's contribution that has no direction, below which the others show none.
inline constexpr double doubt = 0.02;

// The reading of a model. These come from geometry, and tests/pfft/models_test.cpp holds them.

/// The rays that find the media, if that is from 2 to 48 for each side of a patch.
inline constexpr int rays = 20'000;
/// Two meshes of one curve leave gaps as wide as their sag. For sides that turn by 0.4 radians that
/// is this share of their length, and for a circle of 32 sides this share of a model of unit size.
inline constexpr double crack_per_width = 0.05;
inline constexpr double widest_crack = 2e-3;
/// A piece of a curved panel counts as flat if its sag is this share of its radius. On a sphere,
/// gaps down to about 1e-4 of the radius are then told from contact.
inline constexpr double curved_contact = 2e-3;
/// Facets of a smooth body turn by under 40 degrees. An octagonal prism turns by 45, and an
/// icosahedron by 42.
inline constexpr double gentle_cosine = 0.766;
/// A surface of fewer planes is a roof or a chamfer. A full turn of gentle creases takes more.
inline constexpr int least_planes = 9;
/// Smooth bodies that would fill more of the gap between their facets count as filling this share.
inline constexpr double most_closing = 0.75;

}  // namespace kernfold::pfft::tuning
