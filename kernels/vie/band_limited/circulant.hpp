// The spectrum of a circulant of symmetric 3 x 3 blocks, and its inverse. See
// kernels/core/each.hpp.
//
// Entry (a, b) of a block is odd along the axes a and b if they differ, and otherwise even. So the
// offsets and the frequencies from 0 up hold everything, and cosines and sines transform them.
// Arrays are (6, counts), in the order of upper_entry.
#pragma once

#include "kernels/vie/band_limited/cells.hpp"
#include "kernfold/team.hpp"

namespace kernfold::kernels::vie {

/// Along one axis, to[k] is the sum of weights[j] from[j] cos(2 pi j k / period), or for an odd
/// entry the same with the sine. A row is a k on one of the lines, and a column is in the later
/// axes.
struct MirroredTransform {
  Index rows;
  Index columns;
  int axis;
  Range given;   ///< The j in `from`.
  Range wanted;  ///< The k in `to`.
  Index period;
  const Scalar* circle;  ///< exp(2 pi i m / period)
  const double* weights;
  const Scalar* from;
  Scalar* to;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Index inputs = given.end - given.begin;
    const Index outputs = wanted.end - wanted.begin;
    const Index k = wanted.begin + row % outputs;
    const Index size = rows / outputs * inputs * columns;
    const Scalar* term = from + row / outputs * inputs * columns + column;
    std::array<Scalar, 6> sums{};
    for (Index j = given.begin, m = j * k % period; j < given.end; ++j, term += columns) {
      const Scalar wave = circle[m] * weights[j];
      KERNFOLD_UNROLL
      for (int a = 0; a < 3; ++a) {
        KERNFOLD_UNROLL
        for (int b = a; b < 3; ++b) {
          const int e = upper_entry(a, b);
          sums[e] =
              mul_add(term[e * size], (a == axis) != (b == axis) ? wave.im : wave.re, sums[e]);
        }
      }
      m += m + k < period ? k : k - period;
    }
    KERNFOLD_UNROLL
    for (int e = 0; e < 6; ++e) to[(e * rows + row) * columns + column] = sums[e];
  }
};

/// Replaces each block G by the inverse of I + contrast G, by cofactors. Two sines stand for i^2
/// times the exponentials' spectrum, so the entries off the diagonal are held with their signs
/// changed.
struct InvertSpectrum {
  Index rows;
  Index columns;
  Scalar contrast;
  Scalar* blocks;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const auto entry = [&](int a, int b) KERNFOLD_INLINED -> Scalar& {
      return blocks[(upper_entry(a % 3, b % 3) * rows + row) * columns + column];
    };
    std::array<Scalar, 3> diagonal{};
    std::array<Scalar, 3> across{};  // Between the other two axes.
    KERNFOLD_UNROLL
    for (int a = 0; a < 3; ++a) {
      diagonal[a] = mul_add(contrast, entry(a, a), Scalar{1, 0});
      across[a] = contrast * entry(a + 1, a + 2) * -1.0;
    }
    Scalar determinant =
        diagonal[0] * diagonal[1] * diagonal[2] + across[0] * across[1] * across[2] * 2.0;
    KERNFOLD_UNROLL
    for (int a = 0; a < 3; ++a) determinant = determinant - diagonal[a] * across[a] * across[a];
    const Scalar scale = reciprocal(determinant);
    KERNFOLD_UNROLL
    for (int a = 0; a < 3; ++a) {
      const int b = (a + 1) % 3;
      const int c = (a + 2) % 3;
      entry(a, a) = (diagonal[b] * diagonal[c] - across[a] * across[a]) * scale;
      entry(b, c) = (diagonal[a] * across[a] - across[b] * across[c]) * scale;
    }
  }
};

}  // namespace kernfold::kernels::vie
