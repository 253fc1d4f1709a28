// An FFT as a tree of remainders. A signal is a polynomial modulo z^n - c. A stage of radix r takes
// it to its remainders modulo the r factors z^(n / r) - t w^k, where t^r = c and w^r = 1, and the
// leaves are its values at the roots. In this form
//
//  - every stage works in place, and a convolution never has to sort the frequencies;
//  - the twiddles, which are the powers of t, are constant within a node, so they are broadcast;
//  - c is free. With c = -1 the first two factors are z^(n / 2) + i and z^(n / 2) - i. A signal
//    whose upper half is zero is its own remainder modulo both, so that stage is skipped. For a
//    real signal the second remainder is the conjugate of the first, so that half is skipped too.
//    And leaves p and n - 1 - p have opposite frequencies.
#pragma once

#include <cmath>
#include <complex>
#include <numbers>
#include <vector>

#include "kernels/core/math.hpp"

namespace kernfold::kernels {

/// exp(-2 pi i k / n), to within an ulp.
KERNFOLD_SHARED Complex<double> plain_unit_root(Index k, Index n) {
  // Whole quarter turns come off exactly, which leaves an angle of at most pi / 4.
  k = (k % n + n) % n;
  const Index quarters = (8 * k + n) / (2 * n);
  const auto rest = static_cast<double>(quarters * n - 4 * k);
  Complex<double> root;
#ifdef __CUDA_ARCH__
  sincospi(rest / static_cast<double>(2 * n), &root.im, &root.re);
#else
  sincos(std::numbers::pi / 2 * rest / static_cast<double>(n), &root.im, &root.re);
#endif
  for (Index turn = 0; turn < quarters; ++turn) root = {root.im, -root.re};
  return root;
}
inline std::complex<double> unit_root(Index k, Index n) {
  const auto [re, im] = plain_unit_root(k, n);
  return {re, im};
}

/// Whether the only prime factors of `length` are 2, 3, 5 and 7.
bool is_smooth(Index length);
/// All such numbers from `least` to `most`, in order.
std::vector<Index> smooth_numbers(Index least, Index most);
/// The least multiple of 4, from `least` up, that is smooth. cuFFT is fastest on these.
Index fast_fft_size(Index least);

/// For a smooth length. No radix is above `most`, which is 8 or 10.
std::vector<int> quickest_radices(Index length, int most);
/// An estimate for those radices, for each point of a vector of lines.
double cycles_per_point(Index length, int most);

/// Entry (node, q, j) of a stage's input, for q < radix and j < span, becomes (node, k, j).
struct Stage {
  int radix;
  Index nodes;
  Index span;
  Index powers;  ///< Where its part of FactorTree::powers begins. That is (nodes, radix - 1).
};

template <class R>
struct FactorTree {
  /// The length is the product of `radices`. A `skew` tree has c = -1, and the others c = 1.
  FactorTree(const std::vector<int>& radices, bool skew);

  std::vector<Stage> stages;
  std::vector<Complex<R>> powers;
  /// Leaf p holds the value at unit_root(leaves[p], 2 length).
  std::vector<Index> leaves;
};

}  // namespace kernfold::kernels
