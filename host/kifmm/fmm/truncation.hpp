// How many modes a pair of rings needs.
//
// With eta = acosh(chi), g_n falls at least as fast as exp(-n eta). The modes from n up, of both
// signs, then come to less than 2 exp(-n eta) / (1 - exp(-eta)) of the kernel's least value round
// the ring, which bounds the error even for a single point charge.
//
// That comes from moving the integral over the angle by i eta. Waves then grow by as much as
// exp(k r sinh eta), so for them a smaller shift can give a better bound.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

#include "kernfold/detail/modal.hpp"
#include "kernfold/kifmm/translations.hpp"

namespace kernfold::kifmm {

inline kernels::kifmm::Separation<double> separation_of(const Point& x, const Point& y) {
  return kernels::kifmm::separation_of(x.r, x.z, y.r, y.z);
}

struct Truncation {
  /// 0 keeps every mode.
  double tolerance = 0;
  /// The greatest k r, where r is the smaller radius of a pair.
  double phase = 0;

  [[nodiscard]] double modes_for(const kernels::kifmm::Separation<double>& separation) const {
    if (tolerance == 0 || separation.distance2 == 0) return std::numeric_limits<double>::infinity();
    if (separation.radii4 == 0) return 0;
    double eta = 2 * std::asinh(std::sqrt(separation.distance2 / separation.radii4));
    double growth = 0;
    if (phase > 0) {
      const double ratio = std::log(2 / tolerance) / phase;
      eta = std::min({eta, std::cbrt(3 * ratio), std::asinh(ratio) + 1});
      growth = phase * std::sinh(eta);
    }
    return (growth + std::log(2 / tolerance / -std::expm1(-eta))) / eta;
  }

  /// The largest 4 r r' / d^2 for which `modes` are enough.
  [[nodiscard]] double reach(Index modes) const {
    double low = 1e-30;
    double high = 1e30;
    for (int step = 0; step < 40; ++step) {
      const double middle = std::sqrt(low * high);
      (modes_for({1, middle}) <= static_cast<double>(modes) ? low : high) = middle;
    }
    return low;
  }
};

/// The next of the mode counts that a truncated sum chooses among.
inline Index next_cut(Index modes) { return modes + std::max<Index>(4, modes / 5); }

}  // namespace kernfold::kifmm
