// Finds the pairs whose beta, computed by FFT, is too rough for a symbol.
//
// An FFT spreads its rounding over all N entries of beta, about epsilon (|u| |v| + |beta|) / sqrt N
// to each. A line a of the symbol turns that into |a| times as much. Direct sums would err by
// epsilon times the sum of |a(k) beta(k)|, which is far less if a is huge where beta is tiny. A
// form is a sum over such lines, so it is accurate if each of them is.
#pragma once

#include "kernels/core/deal.hpp"
#include "kernels/core/flag.hpp"
#include "kernels/toeplitz/form/interface.hpp"

namespace kernfold::kernels::toeplitz {

/// A job of sums.hpp, with a row for each line of the symbols along a level and a column per pair.
template <class T>
struct BetaCheck {
  /// The sums of |a|, |a beta|, |a|^2, |beta|^2, |u|^2 and |v|^2.
  using Sum = std::array<double, 6>;
  /// How much rougher than direct sums an FFT may be. Flat and random vectors give 1 to 4.
  static constexpr double allowed = 64;

  Index rows;
  Index columns;
  Index n;
  Index stride;  ///< Between the entries of a line.
  const T* symbols;
  const T* u;
  const T* v;
  const T* beta;
  const int* done;
  int* wanted;

  [[nodiscard]] KERNFOLD_SHARED Sum sum(Index row, Index pair, const Hand& hand) const {
    Sum sums{};
    if (done[pair] != 0) return sums;
    const Index extent = 2 * n - 1;
    const T* const line = symbols + row / stride * stride * extent + row % stride;
    for (Index k = hand.first; k < extent; k += hand.count) {
      const double a = size(line[k * stride]);
      const double b = size(beta[pair * extent + k]);
      const double w = size(k < n ? u[pair * n + k] : v[pair * n + k - n]);
      sums = {sums[0] + a,
              sums[1] + a * b,
              sums[2] + a * a,
              sums[3] + b * b,
              sums[4] + (k < n ? w * w : 0),
              sums[5] + (k < n ? 0 : w * w)};
    }
    if (const double last = size(v[pair * n + n - 1]); hand.first == 0) sums[5] += last * last;
    return sums;
  }

  KERNFOLD_SHARED void store(Index, Index pair, const Sum& sums) const {
    // Squares that underflow must not hide the rounding.
    const auto norm = [&](int i) { return sqrt(sums[i] + least_normal<double>); };
    const double rounding = (norm(4) * norm(5) + norm(3)) / sqrt(static_cast<double>(2 * n - 1));
    if (sums[0] != 0 && !(norm(2) * rounding <= allowed * sums[1])) raise(wanted[pair]);
  }

 private:
  /// Within a factor of sqrt 2 of the modulus.
  KERNFOLD_SHARED static double size(const T& value) {
    if constexpr (is_complex<T>) {
      return std::abs(value.re) + std::abs(value.im);
    } else {
      return std::abs(value);
    }
  }
};

}  // namespace kernfold::kernels::toeplitz
