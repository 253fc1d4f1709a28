// The mutual inductance of two coils of one turn, or its slope in z, which is their force at one
// ampere. It is shared by the host and device threads.
//
// Either is the mean over both rectangles of that of two filaments, which has four dimensions.
// Coils that are well apart take a short Gauss rule in each. For the others, z and z' matter only
// through their difference, so one dimension goes. In r - r', z - z' and (r + r') / 2, the
// filaments meet only where the first two are 0, so only those need panels that shrink. No term
// cancels another, and a winding keeps its digits however thin it is.
#pragma once

#include <numbers>

#include "kernels/kifmm/coils/winding.hpp"

namespace kernfold::kernels::kifmm {

/// Maxwell's mutual inductance of two filaments, or its derivative in dz. With the arithmetic and
/// geometric means a_n and b_n of their least and greatest distances d and D, and c_n^2 = a_n^2 -
/// b_n^2,
///
///     M = mu0 pi S / (2 a_inf),    S = the sum over n >= 1 of 2^(n - 1) c_n^2,
///     dM / dz = mu0 pi dz ((d^2 + D^2) S / 2 - (2 r r')^2) / (2 a_inf d^2 D^2).
template <class V>
KERNFOLD_SHARED V between_filaments(const V& radii, const V& dr, const V& dz, bool slope) {
  const V near2 = dr * dr + dz * dz;
  const V far2 = near2 + V(4) * radii;
  V a = sqrt(far2);
  V b = sqrt(near2);
  V b2 = a * b;
  a = (a + b) * V(0.5);
  V c = radii / a;
  V sum = c * c;
  double power = 1;
  while (any(V(1e-3) * a * a < c * c)) {
    b = sqrt(b2);
    b2 = a * b;
    c = (a - b) * V(0.5);
    a = (a + b) * V(0.5);
    power *= 2;
    sum = sum + V(power) * c * c;
  }
  // The rest of both, by the series of K and of E / K in x <= 1e-3. They leave out under x^5 / 16.
  const V inverse = V(1) / a;
  const V x = c * inverse * (c * inverse);
  const auto series = [&](double first, double second, double third, double fourth) {
    return x * (V(first) + x * (V(second) + x * (V(third) + x * V(fourth))));
  };
  sum = sum + V(power) * c * c * series(1.0 / 8, 1.0 / 16, 41.0 / 1024, 59.0 / 2048);
  const V scale = V(vacuum_permeability * std::numbers::pi / 2) * inverse *
                  (V(1) + series(1.0 / 4, 9.0 / 64, 25.0 / 256, 1225.0 / 16384));
  if (!slope) return scale * sum;
  return scale * dz * (((near2 + V(2) * radii) * sum - V(4) * radii * radii) / far2) / near2;
}

/// A Gauss rule in the smaller radius of two filaments, which keep their dr and dz along it.
struct Radii {
  double low;
  double length;
  int points;
};

/// Adds up weighted pairs of filaments as they come. Most of those near a singularity are below the
/// rounding of the sum, so this is Kahan's. The cpu back end has its own, for SIMD.
struct FilamentSum {
  KERNFOLD_SHARED FilamentSum(const GradedRules& all, bool of_slopes)
      : rules(all), slope(of_slopes) {}

  KERNFOLD_SHARED void add(const Radii& radii, double dr, double dz, double weight) {
    for (int i = 0; i < radii.points; ++i) {
      const auto [node, own] = rules.rule_of(radii.points)[i];
      const double r = radii.low + radii.length * node;
      const double term =
          weight * own * between_filaments(r * (r + fabs(dr)), dr, dz, slope) - excess;
      const double next = sum + term;
      excess = (next - sum) - term;
      sum = next;
    }
  }
  [[nodiscard]] KERNFOLD_SHARED double total() const { return sum; }

  GradedRules rules;
  bool slope;
  double sum = 0;
  double excess = 0;
};

/// The difference of two points, each spread evenly over an interval. Its density is a trapezium.
struct Difference {
  double centre;
  double first;  ///< The intervals' lengths.
  double second;

  [[nodiscard]] KERNFOLD_SHARED double longer() const { return first > second ? first : second; }
  [[nodiscard]] KERNFOLD_SHARED double shorter() const { return first > second ? second : first; }
  /// How far apart the intervals are.
  [[nodiscard]] KERNFOLD_SHARED double clearance() const {
    return fmax(0.0, fabs(centre) - (first + second) / 2);
  }

  /// Calls visit(difference, its offset from the centre, weight) for a hand of the nodes on the
  /// rising side, the top and the falling side. If the integrand is `even`, the last counts twice.
  template <class Visit>
  KERNFOLD_SHARED void mean(const GradedRules& rules, const Singularity& at, bool even, Hand hand,
                            const Visit& visit) const {
    const double top = (longer() - shorter()) / 2;
    const double foot = (first + second) / 2;
    for (int piece = even ? 0 : -1; piece < 2; ++piece) {
      const double low = piece < 0 ? -foot : piece > 0 ? top : even ? 0 : -top;
      const double high = piece < 0 ? -top : piece > 0 ? foot : top;
      const double length = piece == 0 ? high - low : shorter();
      if (length == 0 && (piece != 0 || foot > 0)) continue;
      const double share = foot == 0 ? 1 : (even ? 2 : 1) * length / longer();
      const double rise = piece == 0 ? 0 : -piece / length;
      hand = rules.mean({centre + low, centre + high, length}, at, hand,
                        [&](double difference, double along, double weight) KERNFOLD_INLINED {
                          visit(difference, low + along,
                                weight * share * ((piece < 0 ? 0 : 1) + rise * along));
                        });
    }
  }
};

class Mutual {
 public:
  /// About the nodes across a near pair in r - r' or in z - z', at the default tolerance.
  static constexpr int usual_nodes = 32;

  /// The slope is in the z of `over`. Two filaments must not coincide.
  KERNFOLD_SHARED Mutual(const GradedRules& rules, const Coil& over, const Coil& from, bool slope)
      : rules_(rules),
        r_(over.r),
        other_r_(from.r),
        dr_{over.r - from.r, over.width, from.width},
        dz_{over.z - from.z, over.height, from.height},
        slope_(slope) {}

  /// What a hand of the nodes gives. `Terms` is like FilamentSum.
  template <class Terms>
  [[nodiscard]] KERNFOLD_SHARED double sum(const Hand& hand) const {
    if (r_ == 0 || other_r_ == 0) return 0;
    const double distance =
        sqrt(dr_.clearance() * dr_.clearance() + dz_.clearance() * dz_.clearance());
    // From there on a side needs at most 7 points at the default tolerance, and their fourth power
    // is about the nodes of the other way.
    Terms terms(rules_, slope_);
    if (distance >= 2 * fmax(dr_.longer(), dz_.longer())) {
      apart(distance, hand, terms);
    } else {
      near(hand, terms);
    }
    return terms.total();
  }

 private:
  [[nodiscard]] KERNFOLD_SHARED bool has_equal_radii() const {
    return dr_.centre == 0 && dr_.first == dr_.second;
  }

  /// For a side that the other coil is `distance` from. A small coil's flux falls as the cube of
  /// that, and its slope as the fourth power, and such poles cost half a point and over one.
  [[nodiscard]] KERNFOLD_SHARED int points_along(double side, double distance,
                                                 double growth) const {
    if (side == 0) return 1;
    const GradedRules rules{rules_.gauss, rules_.digits + 2 * log(growth)};
    return rules.points_for(sqrt(1 + 4 * (distance / side) * (distance / side)),
                            slope_ ? 2.25 : 1.5);
  }

  template <class Terms>
  KERNFOLD_SHARED void apart(double distance, const Hand& hand, Terms& terms) const {
    // The flux has the factor r^2, which grows on the way to the singularity.
    const int across = points_along(dr_.first, distance, 1 + distance / r_);
    const int other_across = points_along(dr_.second, distance, 1 + distance / other_r_);
    const int up = points_along(dz_.first, distance, 1);
    const int other_up = points_along(dz_.second, distance, 1);
    // If two sides are has_equal_radii(), pairs of their nodes come twice: swapped in r, and
    // mirrored in z.
    const bool swaps = has_equal_radii();
    const bool mirrors = dz_.first == dz_.second;
    for (int i = hand.first; i < across * other_across; i += hand.count) {
      if (swaps && i % across > i / across) continue;
      const double twins = swaps && i % across < i / across ? 2 : 1;
      const auto [node, weight] = rules_.rule_of(across)[i % across];
      const auto [other_node, other_weight] = rules_.rule_of(other_across)[i / across];
      const double out = dr_.first * (node - 0.5);
      const double other_out = dr_.second * (other_node - 0.5);
      const Radii radii{fmin(r_ + out, other_r_ + other_out), 0, 1};
      for (int j = 0; j < up; ++j) {
        const auto [height, share] = rules_.rule_of(up)[j];
        const int last = other_up - 1 - (mirrors ? j : 0);
        for (int k = 0; k <= last; ++k) {
          const auto [other_height, other_share] = rules_.rule_of(other_up)[k];
          const double dz = dz_.first * (height - 0.5) - dz_.second * (other_height - 0.5);
          terms.add(
              radii, dr_.centre + (out - other_out), dz_.centre + dz,
              twins * weight * other_weight * share * other_share * (mirrors && k < last ? 2 : 1));
        }
      }
    }
  }

  /// The threads share the nodes in r - r' and in z - z' about evenly, where there are both.
  template <class Terms>
  KERNFOLD_SHARED void near(const Hand& hand, Terms& terms) const {
    int lanes = dz_.longer() > 0 ? hand.count : 1;
    while (dr_.longer() > 0 && lanes > 2 * hand.count / lanes) lanes /= 2;

    // Within the smaller radius the flux is only a logarithm, so a short panel holds little of it.
    // Its slope is a pole, whose two sides must cancel even if rounding has cut one short.
    const double error = exp(-rules_.digits);
    const double wide = fmin(dr_.longer(), fmin(r_, other_r_));
    const double tall = fmin(dz_.longer(), fmin(r_, other_r_));
    const double least_height = tall * (slope_ ? 1e-30 : error);
    // The mean over z - z' leaves x^2 log x of that logarithm, for x = r - r' under both heights.
    // The panel at the floor misses under 1e-4 of its integral.
    const double thin = fmin(dz_.shorter(), wide);
    const double least_width = fmax(wide * error, cbrt(1e4 * error * wide * thin * thin));

    // Beyond the radii the flux is a dipole's, and its slope is a pole anywhere.
    const double spare = slope_ ? 3.5 : dz_.clearance() + dz_.longer() > tall ? 3 : 2;
    dr_.mean(
        rules_, {dz_.clearance(), false, least_width, slope_ ? 0 : wide, 3}, has_equal_radii(),
        hand.outer(lanes), [&](double dr, double offset, double weight) KERNFOLD_INLINED {
          const GradedRules rules = rules_.eased(slope_ || dr == 0 ? 1 : wide / fabs(dr) / 3);
          over_radii(rules, dr, offset, [&](const Radii& radii, double share) KERNFOLD_INLINED {
            dz_.mean(rules, {fabs(dr), false, least_height, slope_ ? 0 : tall, spare},
                     dz_.centre == 0, hand.inner(lanes),
                     [&](double dz, double, double part)
                         KERNFOLD_INLINED { terms.add(radii, dr, dz, weight * share * part); });
          });
        });
  }

  /// Calls visit(Radii, weight) for the panels in the smaller radius of the filaments that are dr
  /// apart, which is `offset` more than the coils' centres. The flux is smooth there but where
  /// (r + r')^2 + dz^2 is 0, so the panels shrink towards the axis.
  template <class Visit>
  KERNFOLD_SHARED void over_radii(const GradedRules& rules, double dr, double offset,
                                  const Visit& visit) const {
    const double own = r_ + fmax(-dr_.first / 2, offset - dr_.second / 2);
    const double other = other_r_ + fmax(-dr_.second / 2, -offset - dr_.first / 2);
    const double least = fmax(0.0, dr < 0 ? own : other);
    const double length =
        fmax(0.0, fmin(dr_.shorter(), (dr_.first + dr_.second) / 2 - fabs(offset)));
    double to = 0;
    do {
      const double from = to;
      // The flux vanishes at least as r, so a panel at the axis holds the square of its share.
      const double floor = least < length / 2 ? length * exp(-rules.digits / 2) : 0;
      to = fmin(length, from + fmax(2 * (least + from), floor));
      // Half a point allows for r^4, which is 16 times as large at the far end of the ellipse.
      const int points =
          length == 0 ? 1 : rules.points_for((2 * least + from + to) / (to - from), 1.5);
      visit(Radii{least + from, to - from, points}, length == 0 ? 1 : (to - from) / length);
    } while (to < length);
  }

  GradedRules rules_;
  double r_;
  double other_r_;
  Difference dr_;
  Difference dz_;
  bool slope_;
};

}  // namespace kernfold::kernels::kifmm
