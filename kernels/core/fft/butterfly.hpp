// The butterflies of the FFTs of tree.hpp, shared by SIMD lanes and device threads.
#pragma once

#include <array>
#include <numbers>
#include <type_traits>

#include "kernels/core/math.hpp"

namespace kernfold::kernels {

/// Transforms of a few values that stay in registers. V holds numbers of the real type R.
template <class R, class V>
struct Butterfly {
  using Value = Complex<V>;

  /// From a polynomial to its r remainders. `powers` are t, t^2, .., t^(r - 1).
  template <int r>
  KERNFOLD_SHARED static void split(Value (&x)[r], const Complex<R>* powers) {
    KERNFOLD_UNROLL
    for (int q = 1; q < r; ++q) x[q] = x[q] * broadcast<V>(powers[q - 1]);
    dft(x);
  }

  /// r times the inverse of that. Exchanging the real and imaginary parts costs nothing, and doing
  /// so before and after a linear map conjugates the map.
  template <int r>
  KERNFOLD_SHARED static void join(Value (&x)[r], const Complex<R>* powers) {
    exchange(x);
    dft(x);
    KERNFOLD_UNROLL
    for (int q = 1; q < r; ++q) x[q] = x[q] * broadcast<V>(powers[q - 1]);
    exchange(x);
  }

  /// a - i b and a + i b
  KERNFOLD_SHARED static void cross(const Value a, const Value b, Value& minus, Value& plus) {
    minus = {a.re + b.im, a.im - b.re};
    plus = {a.re - b.im, a.im + b.re};
  }

 private:
  template <int r>
  KERNFOLD_SHARED static void exchange(Value (&x)[r]) {
    KERNFOLD_UNROLL
    for (int q = 0; q < r; ++q) x[q] = {x[q].im, x[q].re};
  }

  /// x[k] = sum over q of x[q] exp(-2 pi i k q / r)
  template <int r>
  KERNFOLD_SHARED static void dft(Value (&x)[r]) {
    if constexpr (r % 4 == 0) {
      power_of_two(x);
    } else if constexpr (r % 2 == 0) {
      twice_odd(x);
    } else if constexpr (r > 1) {
      odd_prime(x);
    }
  }

  /// Entries q and r - q share a cosine and have opposite sines.
  template <int r>
  KERNFOLD_SHARED static void odd_prime(Value (&x)[r]) {
    constexpr int half = r / 2;
    constexpr std::array<Complex<double>, 6> roots{
        {{-0.5, 0.86602540378443864676},
         {0.30901699437494742410, 0.95105651629515357212},
         {-0.80901699437494742410, 0.58778525229247312917},
         {0.62348980185873353053, 0.78183148246802980871},
         {-0.22252093395631440429, 0.97492791218182360702},
         {-0.90096886790241912624, 0.43388373911755812048}}};
    const Value first = x[0];
    Value sums[half];
    Value differences[half];
    KERNFOLD_UNROLL
    for (int q = 1; q <= half; ++q) {
      sums[q - 1] = x[q] + x[r - q];
      differences[q - 1] = x[q] - x[r - q];
      x[0] = x[0] + sums[q - 1];
    }
    KERNFOLD_UNROLL
    for (int k = 1; k <= half; ++k) {
      Value even = first;
      Value odd;
      KERNFOLD_UNROLL
      for (int q = 1; q <= half; ++q) {
        const int m = k * q % r;
        const Complex<double> root = roots[half * (half - 1) / 2 + (m > half ? r - m : m) - 1];
        const V sine(static_cast<R>(m > half ? -root.im : root.im));
        even = mul_add(sums[q - 1], V(static_cast<R>(root.re)), even);
        odd = q == 1 ? differences[0] * sine : mul_add(differences[q - 1], sine, odd);
      }
      cross(even, odd, x[k], x[r - k]);
    }
  }

  /// Good's mapping: factors with no common divisor need no twiddles between them.
  template <int r>
  KERNFOLD_SHARED static void twice_odd(Value (&x)[r]) {
    constexpr int half = r / 2;
    Value sums[half];
    Value differences[half];
    KERNFOLD_UNROLL
    for (int q = 0; q < half; ++q) {
      sums[q] = x[2 * q] + x[(2 * q + half) % r];
      differences[q] = x[2 * q] - x[(2 * q + half) % r];
    }
    dft(sums);
    dft(differences);
    KERNFOLD_UNROLL
    for (int k = 0; k < r; ++k) x[k] = k % 2 == 0 ? sums[k % half] : differences[k % half];
  }

  template <int r>
  KERNFOLD_SHARED static void power_of_two(Value (&x)[r]) {
    static_assert(r <= 16);
    constexpr int half = r / 2;
    Value even[half];
    Value odd[half];
    KERNFOLD_UNROLL
    for (int q = 0; q < half; ++q) even[q] = x[2 * q], odd[q] = x[2 * q + 1];
    dft(even);
    dft(odd);
    x[0] = even[0] + odd[0];
    x[half] = even[0] - odd[0];
    cross(even[r / 4], odd[r / 4], x[r / 4], x[r / 4 + half]);
    // A twiddle is its cosine times 1 - i tangent, which makes each result one multiply-add.
    const auto pair = [&](int k, double cosine, const Value& turned) KERNFOLD_INLINED {
      x[k] = mul_add(turned, V(static_cast<R>(cosine)), even[k]);
      x[k + half] = mul_add(turned, V(static_cast<R>(-cosine)), even[k]);
    };
    if constexpr (r >= 8) {
      const Value one = odd[r / 8];
      const Value three = odd[3 * r / 8];
      pair(r / 8, std::numbers::sqrt2 / 2, {one.re + one.im, one.im - one.re});
      pair(3 * r / 8, -std::numbers::sqrt2 / 2, {three.re - three.im, three.re + three.im});
    }
    if constexpr (r == 16) {
      constexpr double cosine = 0.92387953251128675613;  // Of pi / 8.
      constexpr double sine = 0.38268343236508977173;
      const auto turn = [&](int k, double c, double s) KERNFOLD_INLINED {
        pair(k, c, mul_add(Value{odd[k].im, -odd[k].re}, V(static_cast<R>(s / c)), odd[k]));
      };
      turn(1, cosine, sine);
      turn(3, sine, cosine);
      turn(5, -sine, cosine);
      turn(7, -cosine, sine);
    }
  }
};

/// Calls work(std::integral_constant<int, radix>()), for a radix of tree.hpp up to `most`.
template <int most, int r = 1, class Work>
KERNFOLD_SHARED void with_radix(int radix, const Work& work) {
  if (radix == r) {
    work(std::integral_constant<int, r>());
  } else if constexpr (r < most) {
    with_radix<most, r == 8 ? 10 : r == 10 ? 16 : r + 1>(radix, work);
  }
}

}  // namespace kernfold::kernels
