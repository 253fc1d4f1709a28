// Complex exponentials, shared by SIMD lanes and device threads. Lanes also need wave-inl.hpp.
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

/// exp(i k x)
template <class V>
KERNFOLD_SHARED Complex<V> wave(const Complex<double>& k, const V& x) {
  if (k.re == 0 && k.im == 0) return {V(1), V(0)};
  const Complex<V> phase = turn(V(k.re) * x);
  return k.im == 0 ? phase : phase * exp(V(-k.im) * x);
}

}  // namespace kernfold::kernels
