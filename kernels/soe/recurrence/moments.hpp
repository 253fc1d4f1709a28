// The integrals of an exponential over one step, for real and for complex rates.
#pragma once

#include <cmath>
#include <limits>

#include "kernels/core/math.hpp"

namespace kernfold::kernels::soe {

/// A complex number whose two parts each keep their own digits, however unequal they are. So
/// t exp(-s t), of critical damping, is just a pair whose frequency is too low to tell.
template <class R>
struct Planar {
  KERNFOLD_SHARED Planar(R real = 0, R imaginary = 0) : re(real), im(imaginary) {}  // NOLINT

  KERNFOLD_SHARED friend Planar operator-(Planar a) { return {-a.re, -a.im}; }
  KERNFOLD_SHARED friend Planar operator+(Planar a, Planar b) { return {a.re + b.re, a.im + b.im}; }
  KERNFOLD_SHARED friend Planar operator-(Planar a, Planar b) { return a + -b; }
  KERNFOLD_SHARED friend Planar operator*(Planar a, Planar b) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
  }
  KERNFOLD_SHARED friend Planar operator/(Planar a, Planar b) {
    const R size = abs(b);
    return a * Planar(b.re / size / size, -b.im / size / size);
  }
  KERNFOLD_SHARED friend R abs(Planar a) { return std::hypot(a.re, a.im); }
  KERNFOLD_SHARED friend Planar exp(Planar a) {
    return Planar(std::cos(a.im), std::sin(a.im)) * std::exp(a.re);
  }
  KERNFOLD_SHARED friend Planar expm1(Planar a) {
    const R half = std::sin(a.im / 2);
    return {std::expm1(a.re) * std::cos(a.im) - 2 * half * half, std::exp(a.re) * std::sin(a.im)};
  }

  R re;
  R im;
};

template <std::floating_point R>
KERNFOLD_SHARED R real_part(R value) {
  return value;
}
template <class R>
KERNFOLD_SHARED R real_part(Planar<R> value) {
  return value.re;
}
using std::abs;
using std::exp;
using std::expm1;

/// The integrals over one step of exp(-x u), 0 <= u <= 1, against the hats of its two samples.
template <class Number>
struct HatMoments {
  Number newer;  ///< Against 1 - u.
  Number older;  ///< Against u.
};

/// Accurate to a few roundings for every x whose real part is at least 0.
template <class Number>
KERNFOLD_SHARED HatMoments<Number> hat_moments(Number x) {
  using R = decltype(real_part(x));
  if (abs(x) >= 1) {
    const Number mean = -expm1(-x) / x;
    return {(1 - mean) / x, (mean - exp(-x)) / x};
  }
  // The closed forms cancel. Their series are sum (-x)^k / (k + 2)!, and the same times k + 1. A
  // small imaginary part is a derivative, and needs one more term.
  HatMoments<Number> sums{0, 0};
  Number term = 0.5;
  R size = 0.5;
  for (R k = 1; size > std::numeric_limits<R>::epsilon() / 256; ++k) {
    sums = {sums.newer + term, sums.older + term * k};
    const Number next = term * (-x / (k + 2));
    size = abs(std::is_same_v<Number, R> ? next : term);
    term = next;
  }
  return sums;
}

}  // namespace kernfold::kernels::soe
