// The mutual inductance of close filaments, and its slope in z, by their series. Most of the nodes
// of a winding on itself are such, and there between_filaments takes several square roots where
// this takes one.
//
// With the filaments' least and greatest distances d and D, and the complete elliptic integrals of
// the complementary parameter m = d^2 / D^2,
//
//     M = mu0 D ((1 + m) K / 2 - E),    dM / dz = mu0 dz D (m K - (1 + m) E / 2) / d^2.
#pragma once

#include <array>

#include "kernels/kifmm/coils/winding.hpp"

namespace kernfold::kernels::kifmm {

/// The sum over n of (plain[n] + logarithmic[n] log(m / 16)) m^n.
struct LogSeries {
  /// The first that is left out has a coefficient under 2e-4, and m^11 is under 6e-14.
  static constexpr int terms = 11;

  std::array<double, terms> plain;
  std::array<double, terms> logarithmic;
};

/// Of the bracket in M, or in its slope. With L = -log(m / 16) / 2 and h_n = 1 / (2 n (2 n - 1)),
/// K's term is a_n (L - b_n) m^n and E's is a_n (L - b_n + h_n) m^n 2 n / (2 n - 1), or 1 for n =
/// 0. There a_n = a_(n - 1) (1 - 1 / (2 n))^2 from 1, and b_n = b_(n - 1) + 2 h_n from 0.
constexpr LogSeries close_series(bool slope) {
  LogSeries k{{0}, {-0.5}};
  LogSeries e{{1}, {0}};
  double a = 1;
  double b = 0;
  for (int n = 1; n < LogSeries::terms; ++n) {
    const double ratio = 1 - 0.5 / n;
    const double h = 0.5 / (n * (2 * n - 1));
    a *= ratio * ratio;
    b += 2 * h;
    k.plain[n] = -a * b, k.logarithmic[n] = -a / 2;
    e.plain[n] = a * (h - b) / ratio, e.logarithmic[n] = -a / 2 / ratio;
  }
  LogSeries bracket{};
  for (const auto part : {&LogSeries::plain, &LogSeries::logarithmic}) {
    for (int n = 0; n < LogSeries::terms; ++n) {
      const double m_k = n == 0 ? 0 : (k.*part)[n - 1];
      const double m_e = n == 0 ? 0 : (e.*part)[n - 1];
      (bracket.*part)[n] =
          slope ? m_k - ((e.*part)[n] + m_e) / 2 : ((k.*part)[n] + m_k) / 2 - (e.*part)[n];
    }
  }
  return bracket;
}

inline constexpr std::array close_brackets{close_series(false), close_series(true)};

/// Whether m is under 1 / 16. `radii` is the product of the two.
template <class V>
KERNFOLD_SHARED auto are_close(const V& radii, const V& dr, const V& dz) {
  return V(15) * (dr * dr + dz * dz) < V(4) * radii;
}

/// As between_filaments, for those that are_close.
template <class V>
KERNFOLD_SHARED V between_close_filaments(const V& radii, const V& dr, const V& dz, bool slope) {
  const V near2 = dr * dr + dz * dz;
  const V far2 = near2 + V(4) * radii;
  const V m = near2 / far2;
  const LogSeries& series = close_brackets[slope ? 1 : 0];
  const V bracket = mul_add(horner(series.logarithmic.data(), LogSeries::terms, m),
                            log(m * V(1.0 / 16)), horner(series.plain.data(), LogSeries::terms, m));
  const V value = V(vacuum_permeability) * sqrt(far2) * bracket;
  return slope ? value * dz / near2 : value;
}

}  // namespace kernfold::kernels::kifmm
