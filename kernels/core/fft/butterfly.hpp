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

  /// a - i b and a + i b
  KERNFOLD_SHARED static void cross(const Value a, const Value b, Value& minus, Value& plus) {
    minus = {a.re + b.im, a.im - b.re};
    plus = {a.re - b.im, a.im + b.re};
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
    static_assert(r <= 8);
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
    if constexpr (r == 8) {
      const V plus(std::numbers::sqrt2_v<R> / 2);
      const V minus(-std::numbers::sqrt2_v<R> / 2);
      const Value one{odd[1].re + odd[1].im, odd[1].im - odd[1].re};
      const Value three{odd[3].re - odd[3].im, odd[3].re + odd[3].im};
      x[1] = mul_add(one, plus, even[1]);
      x[5] = mul_add(one, minus, even[1]);
      x[3] = mul_add(three, minus, even[3]);
      x[7] = mul_add(three, plus, even[3]);
    }
  }
};

/// Calls work(std::integral_constant<int, radix>()), for a radix of tree.hpp up to `most`.
template <int most, int r = 1, class Work>
KERNFOLD_SHARED void with_radix(int radix, const Work& work) {
  if (radix == r) {
    work(std::integral_constant<int, r>());
  } else if constexpr (r < most) {
    with_radix<most, r == 8 ? 10 : r + 1>(radix, work);
  }
}

}  // namespace kernfold::kernels
