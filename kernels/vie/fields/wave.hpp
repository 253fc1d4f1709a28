// The Helmholtz kernel, shared by SIMD lanes and device threads.
#pragma once

#include <cmath>
#include <numbers>

#include "kernels/core/wave.hpp"

namespace kernfold::kernels::vie {

using Scalar = Complex<double>;

/// r and 1 / r from r^2. At r = 0 both are 0, which leaves that point out of a sum.
template <class V>
struct Distance {
  KERNFOLD_SHARED explicit Distance(const V& squared)
      : r(sqrt(squared)), inverse(select(V(0) < squared, V(1) / r, V(0))) {}

  /// exp(i k r) / (4 pi r)
  [[nodiscard]] KERNFOLD_SHARED Complex<V> green(const Scalar& k) const {
    return wave(k, r) * (inverse * V(std::numbers::inv_pi / 4));
  }

  V r;
  V inverse;
};

}  // namespace kernfold::kernels::vie
