#pragma once

#include <cmath>
#include <limits>

namespace kernfold::soe {

/// The integrals over one step of exp(-x u), 0 <= u <= 1, against the hats of its two samples.
template <class R>
struct HatMoments {
  R newer;  ///< Against 1 - u.
  R older;  ///< Against u.
};

/// Accurate to a few roundings for every x >= 0.
template <class R>
HatMoments<R> hat_moments(R x) {
  if (x >= 1) {
    const R mean = -std::expm1(-x) / x;
    return {(1 - mean) / x, (mean - std::exp(-x)) / x};
  }
  // The closed forms cancel. Their series are sum (-x)^k / (k + 2)!, and the same times k + 1.
  HatMoments<R> sums{0, 0};
  R term = 0.5;
  for (R k = 1; std::abs(term) > std::numeric_limits<R>::epsilon() / 256; ++k) {
    sums.newer += term;
    sums.older += term * k;
    term *= -x / (k + 2);
  }
  return sums;
}

}  // namespace kernfold::soe
