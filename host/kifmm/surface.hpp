// The points round a box: the circles of Translations, and the squares of the sums.
//
// A field inside a closed surface is fixed by its values on it, but not where the inside resonates.
// Nor can sources on it then radiate every field. So with waves, a few of an inner surface's points
// are scattered inside it, where no resonance can vanish at all of them.
#pragma once

#include <compare>
#include <vector>

#include "kernfold/kifmm/translations.hpp"

namespace kernfold::kifmm {

inline constexpr Index max_points = 1024;

/// The even number of inner points that go inside, where k times the box's side is `phase`.
Index interior_points(double phase);

/// A circle's points less its centre, which is `centre_r` from the axis.
std::vector<Point> circle_offsets(Surface surface, double centre_r, double side, Index points,
                                  std::complex<double> wavenumber);

/// How many points a box's squares have.
struct Order {
  Index points = 0;    ///< A multiple of 4.
  Index interior = 0;  ///< Of the inner square's.
  Index at_rest = 0;   ///< What they would be without waves.
  /// How far the squares keep from the rings, in sides. A polynomial's error has a steep slope at
  /// its ends, so derivatives need a margin.
  double margin = 0;

  friend auto operator<=>(const Order&, const Order&) = default;
};

/// The points of a square of a box of side 1, from its centre: those with z > 0, and then their
/// mirror images. In column 0 a square lacks its left side, since in space it is closed without it.
std::vector<Point> square_offsets(Surface surface, bool on_axis, const Order& order);

}  // namespace kernfold::kifmm
