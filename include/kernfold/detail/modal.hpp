// g_n = Q_(n-1/2)(chi) / (4 pi^2 sqrt(r r')) for n = 0 .. N, shared by SIMD lanes and device
// threads.
//
// With d and D the least and greatest distance between the rings, g_0 = K(d^2 / D^2) / (2 pi^2 D),
// and g_n falls about as rho^n, where rho = (D - d) / (D + d) = exp(-acosh chi). The recurrence in
// n is kept in differences, E_n = (2 n - 1)(g_(n-1) - g_n), so that it needs chi - 1 and never chi:
//
//     g_n = g_(n-1) - E_n / (2 n - 1),    E_(n+1) = E_n - 4 n (chi - 1) g_n.
//
// Upward it amplifies errors by rho^(-2N), so that serves only near rings. Downward it is stable,
// and adds only positive numbers. It starts from the exact ratio g_N / g_(N-1), which Gauss's
// continued fraction for F(1/2, 1/2; N + 1; -y) / F(1/2, 1/2; N; -y), y = rho^2 / (1 - rho^2),
// gives in a number of steps that does not grow with N. Miller's start would take up to 12 N.
#pragma once

#include <algorithm>
#include <limits>
#include <numbers>
#include <type_traits>

#include "kernfold/detail/elliptic.hpp"

namespace kernfold::kernels::kifmm {

/// The coefficients of these recurrences, which depend only on the number of modes.
template <class T>
struct ModeTable {
  Index modes;           ///< At least 1.
  const T* inverse_odd;  ///< 1 / (2 n - 1), for n < modes.
  const T* fraction;     ///< Of the continued fraction at the top mode: most_depth of them.
  T most_near;           ///< Rings with d^2 / D^2 up to this recur upward.
  T most_unscaled;       ///< Past this, g_0 / g_N could overflow.
};

/// Two points' squared distance in the half-plane, and 4 r r'. g_n depends on nothing else.
template <class V>
struct Separation {
  V distance2;
  V radii4;

  /// The square of the greatest distance between the two rings.
  [[nodiscard]] KERNFOLD_SHARED V farthest2() const { return distance2 + radii4; }
};

/// Rings are near when 2 y / N exceeds this; then N acosh(chi) < 1.5, and upward loses under e^3.
inline constexpr double near_limit = 1 / 1.5;
inline constexpr int most_depth = 80;

/// That limit on d^2 / D^2 = m, since y = (1 - sqrt m)^2 / (4 sqrt m).
inline double most_near(Index top_mode) {
  const double y = near_limit / 2 * static_cast<double>(top_mode);
  return std::pow(std::sqrt(1 + y) + std::sqrt(y), -4);
}

/// The m at which rho^N is the root of the least normal number, or at which rho is too small to
/// tell.
template <class R>
R most_unscaled(Index top_mode) {
  const double rho = std::pow(std::numeric_limits<R>::min(), 0.5 / static_cast<double>(top_mode));
  return static_cast<R>(std::pow((1 - std::max(rho, 1e-5)) / (1 + std::max(rho, 1e-5)), 2));
}

/// The steps that take the fraction to rounding, given 2 y / N <= near_limit. An upper bound on
/// those measured in 40 digits for N from 2 to 1000.
template <class R>
KERNFOLD_SHARED int fraction_depth(float nearness) {
  return static_cast<int>(std::is_same_v<R, double> ? 6 + 32 * sqrt(nearness) + 64 * nearness
                                                    : 3 + 9 * sqrt(nearness) + 15 * nearness);
}

/// k_(i+1) in G = 1 / (1 + k_1 y / (1 + k_2 y / ..)), where g_N / g_(N-1) = rho (1 - G / (2 N)).
constexpr double fraction_coefficient(Index top_mode, int i) {
  const auto n = static_cast<double>(top_mode);
  const int j = (i + 1) / 2;
  return (j + 0.5) * (n + j - 0.5) / ((n + i) * (n + i + 1));
}

template <class V>
KERNFOLD_SHARED Separation<V> separation_of(const V& r, const V& z, const V& rp, const V& zp) {
  const V dr = r - rp;
  const V dz = z - zp;
  return {mul_add(dr, dr, dz * dz), V(4) * r * rp};
}

/// Whether (r, z, r', z') has radii of at least 0, and lengths whose squares are finite.
template <class R>
KERNFOLD_SHARED bool is_valid_pair(const R* pair) {
  const Separation<R> separation = separation_of(pair[0], pair[1], pair[2], pair[3]);
  return pair[0] >= 0 && pair[2] >= 0 && separation.farthest2() < infinite<R>;
}

template <class R, class V>
class Rings {
 public:
  /// Every mode is multiplied by `weight`.
  KERNFOLD_SHARED explicit Rings(const Separation<V>& separation, const V& weight = V(1))
      : Rings(separation, weight, V(1) / separation.farthest2(),
              sqrt(V(1) / separation.farthest2())) {}

  /// For a caller that has a quicker way to `inverse` = 1 / D^2 and to `root` = 1 / D.
  KERNFOLD_SHARED Rings(const Separation<V>& separation, const V& weight, const V& inverse,
                        const V& root)
      : d2_(separation.distance2), radii4_(separation.radii4) {
    constexpr R pi = std::numbers::pi_v<R>;
    m_ = d2_ * inverse;
    complement_ = radii4_ * inverse;
    scale_ = root * V(1 / (2 * pi * pi)) * weight;
    log_m_ = log(m_);
    k_ = elliptic_k<R>(m_, log_m_);
  }

  [[nodiscard]] KERNFOLD_SHARED V mode_zero() const { return finite_or_infinity(k_ * scale_); }

  /// Writes g_n to g[n stride].
  KERNFOLD_SHARED void all_modes(const ModeTable<R>& table, V* g, Index stride) const {
    g[0] = mode_zero();
    const Index top = table.modes - 1;
    if (top == 0) return;

    const auto far = V(table.most_near) < m_;
    if (any(far)) out_of_line(m_, [&] { downward(table, far, g, stride); });
    if (!all(far)) out_of_line(m_, [&] { upward(table, far, g, stride); });
  }

 private:
  /// Rings that coincide, to within the range of R, give infinity.
  [[nodiscard]] KERNFOLD_SHARED V finite_or_infinity(const V& value) const {
    return select(V(least_normal<R>) < m_, value, V(infinite<R>));
  }

  /// Works on q_n = g_n / rho^n, which neither overflows nor fails on the axis, where rho = 0.
  /// The rounding of rho cancels when its powers are put back.
  template <class Mask>
  KERNFOLD_SHARED void downward(const ModeTable<R>& table, const Mask& far, V* g,
                                Index stride) const {
    const V ratio = sqrt(m_);  // d / D
    const V inverse = quick_divide(V(1), mul_add(ratio, ratio, ratio));
    const V share = inverse * ratio;  // 1 / (1 + ratio)
    const V rho = complement_ * share * share;
    const V gap = (ratio + ratio) * share;  // 1 - rho
    const V y = select(far, rho * complement_ * mul_add(ratio, V(0.25), V(0.25)) * inverse, V(0));

    const auto top = static_cast<int>(table.modes) - 1;
    V upper(1);
    V lower(1);
    const float nearness = static_cast<float>(max_lane(y)) * 2 / static_cast<float>(top);
    for (int i = fraction_depth<R>(nearness) | 1; i > 0; i -= 2) {
      upper = mul_add(V(table.fraction[i]) * y, upper, lower);
      lower = mul_add(V(table.fraction[i - 1]) * y, lower, upper);
    }
    R four_n = R(4 * top);
    const V shortfall = quick_divide(upper, lower * V(four_n / 2));
    V e = V(four_n / 2 - 1) * mul_add(rho, shortfall, gap);
    V q(1);

    // Unless rho^N is tiny, g_n itself can be recurred, in half of the operations.
    if (all(m_ < V(table.most_unscaled))) {
      const V delta = (d2_ + d2_) / radii4_;
      g[top * stride] = neg_mul_add(rho, shortfall, rho);
      for (int n = top - 1; n > 0; --n) {
        g[n * stride] = q;
        four_n -= 4;
        e = mul_add(V(four_n) * delta, q, e);
        q = mul_add(V(table.inverse_odd[n]), e, q);
      }
      const V scale = quick_divide(k_ * scale_, q);
      for (int n = 1; n <= top; ++n) g[n * stride] = g[n * stride] * scale;
      return;
    }

    const V lambda = V(0.5) * gap * gap;  // rho (chi - 1)
    g[top * stride] = V(1) - shortfall;
    for (int n = top - 1; n > 0; --n) {
      g[n * stride] = q;
      four_n -= 4;
      e = mul_add(V(four_n) * lambda, q, rho * e);
      q = mul_add(V(table.inverse_odd[n]), e, rho * q);
    }
    V power = quick_divide(k_ * scale_, q);
    for (int n = 1; n <= top; ++n) {
      power = power * rho;
      g[n * stride] = g[n * stride] * power;
    }
  }

  /// Fills in the lanes that are not `far`.
  template <class Mask>
  KERNFOLD_SHARED void upward(const ModeTable<R>& table, const Mask& far, V* g,
                              Index stride) const {
    const V delta = (d2_ + d2_) / radii4_;  // chi - 1
    const bool plain = !any(far) && all(V(least_normal<R>) < m_);
    V value = mode_zero();
    V e = neg_mul_add(delta, k_, (delta + V(2)) * elliptic_e<R>(m_, log_m_)) * scale_;
    R four_n = 0;
    for (int n = 1; n < static_cast<int>(table.modes); ++n) {
      value = neg_mul_add(V(table.inverse_odd[n]), e, value);
      four_n += 4;
      e = neg_mul_add(V(four_n) * delta, value, e);
      g[n * stride] = plain      ? value
                      : any(far) ? select(far, g[n * stride], finite_or_infinity(value))
                                 : finite_or_infinity(value);
    }
  }

  V d2_;
  V radii4_;
  V m_;
  V complement_;  ///< 1 - m
  V log_m_;
  V scale_;  ///< 1 / (2 pi^2 D)
  V k_;
};

/// Writes the modes of (r, z, r', z') to g[n stride], and returns whether that is a pair of rings.
/// If it is not, they are NaN.
template <class R>
KERNFOLD_SHARED bool modes_of_pair(const ModeTable<R>& table, const R* pair, R* g, Index stride) {
  const bool valid = is_valid_pair(pair);
  if (valid) {
    Rings<R, R>(separation_of(pair[0], pair[1], pair[2], pair[3])).all_modes(table, g, stride);
  } else {
    for (Index n = 0; n < table.modes; ++n) g[n * stride] = not_a_number<R>;
  }
  return valid;
}

}  // namespace kernfold::kernels::kifmm
