#pragma once

#include <cmath>

namespace kernfold::soe {

/// The integrals over one step of exp(-x u), 0 <= u <= 1, against the hats of its two samples.
struct HatMoments {
  long double newer;  ///< Against 1 - u.
  long double older;  ///< Against u.
};

/// Accurate to rounding in double for every x >= 0.
inline HatMoments hat_moments(long double x) {
  if (x >= 1) {
    const long double mean = -std::expm1(-x) / x;
    return {(1 - mean) / x, (mean - std::exp(-x)) / x};
  }
  // The closed forms cancel. Their series are sum (-x)^k / (k + 2)!, and the same times k + 1.
  HatMoments sums{0, 0};
  long double term = 0.5L;
  for (int k = 0; k < 22; ++k) {
    sums.newer += term;
    sums.older += term * (k + 1);
    term *= -x / (k + 3);
  }
  return sums;
}

}  // namespace kernfold::soe
