// Complex exponentials and the Helmholtz kernel, shared by SIMD lanes and device threads.
#pragma once

#include <cmath>
#include <numbers>

#include "kernels/core/math.hpp"

namespace kernfold::kernels {

/// exp(i x)
KERNFOLD_SHARED Complex<double> turn(double x) {
  Complex<double> result;
#ifdef __CUDA_ARCH__
  sincospi(x * std::numbers::inv_pi, &result.im,
           &result.re);  // sincos has a slow path, which spills.
#else
  sincos(x, &result.im, &result.re);
#endif
  return result;
}
using std::exp;

}  // namespace kernfold::kernels

namespace kernfold::kernels::vie {

using Scalar = Complex<double>;

/// exp(i k x)
template <class V>
KERNFOLD_SHARED Complex<V> wave(const Scalar& k, const V& x) {
  if (k.re == 0 && k.im == 0) return {V(1), V(0)};
  const Complex<V> phase = turn(V(k.re) * x);
  return k.im == 0 ? phase : phase * exp(V(-k.im) * x);
}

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
