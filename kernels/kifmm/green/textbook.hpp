// g_n by the textbook route, in long double: the AGM, and Miller's recurrence for the ratios.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>

#include "kernels/kifmm/green/interface.hpp"

namespace kernfold::kernels::kifmm {

using Long = long double;

/// Writes g_n to g[n stride].
template <class T>
void modal_kernel(const Separation<Long>& separation, Index modes, T* g, Index stride,
                  Long* ratios) {
  const auto [d2, radii4] = separation;
  if (d2 == 0) {
    for (Index n = 0; n < modes; ++n) g[n * stride] = std::numeric_limits<T>::infinity();
    return;
  }

  // g_0 = 1 / (4 pi AGM(D, d)), and E / K = 1 - sum over j of 2^(j-1) (c_j / D)^2.
  Long a = std::sqrt(d2 + radii4);
  Long b = std::sqrt(d2);
  Long squares = radii4 / 2;
  for (Long power = 1; a - b > 1e-18L * a; power *= 2) {
    const Long c = (a - b) / 2;
    squares += power * c * c;
    b = std::sqrt(a * b);
    a -= c;
  }
  Long value = 1 / (4 * std::numbers::pi_v<Long> * a);
  g[0] = static_cast<T>(value);

  const Long delta = 2 * d2 / radii4;  // chi - 1, which is infinite on the axis.
  const Long eta = 2 * std::asinh(std::sqrt(delta / 2));
  if (static_cast<Long>(modes) * eta < 1) {
    // Upward, in the differences E_n = (2 n - 1)(g_(n-1) - g_n).
    Long difference = value * ((2 + delta) * (1 - squares / (d2 + radii4)) - delta);
    for (Index n = 1; n < modes; ++n) {
      value -= difference / static_cast<Long>(2 * n - 1);
      difference -= 4 * static_cast<Long>(n) * delta * value;
      g[n * stride] = static_cast<T>(value);
    }
    return;
  }

  // The ratios g_n / g_(n-1), downward from so far up that the start is forgotten.
  std::fill_n(ratios, modes, 0);
  Long fall = 1;  // 1 - ratio
  for (Index n = modes + static_cast<Index>(24 / eta); n > 0 && radii4 > 0; --n) {
    const auto k = static_cast<Long>(n);
    const Long excess = (4 * k * delta + (2 * k + 1) * fall) / (2 * k - 1);  // 1 / ratio - 1
    fall = excess / (1 + excess);
    if (n < modes) ratios[n] = 1 / (1 + excess);
  }
  for (Index n = 1; n < modes; ++n) g[n * stride] = static_cast<T>(value *= ratios[n]);
}

}  // namespace kernfold::kernels::kifmm
