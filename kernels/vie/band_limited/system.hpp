// The band-limited method's steps around the Toeplitz product. See kernels/core/each.hpp. In all of
// them a row is a line of cells, and Medium is CutCells or TensorCells.
#pragma once

#include "kernels/vie/band_limited/cells.hpp"

namespace kernfold::kernels::vie {

template <class To, class From>
KERNFOLD_SHARED Triplet<To> convert(const Triplet<From>& x) {
  return {convert<To>(x[0]), convert<To>(x[1]), convert<To>(x[2])};
}

template <class To, class From>
KERNFOLD_SHARED void put(const Triplet<From>& x, Complex<To>* values, Index cell) {
  for (int a = 0; a < 3; ++a) values[3 * cell + a] = convert<To>(x[a]);
}

/// y = C x, which makes the currents from the unknown, and the right-hand side from the incident
/// field.
template <class Medium, class From, class To>
struct Currents {
  Index rows;
  Index columns;
  Medium medium;
  const Complex<From>* x;
  Complex<To>* y;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Index cell = row * columns + column;
    put(medium.current(cell, triplet_at(x, cell)), y, cell);
  }
};

/// y = M x + C induced
template <class Medium, class R>
struct Balance {
  Index rows;
  Index columns;
  std::array<Index, 3> counts;
  Medium medium;
  const Complex<R>* induced;
  const Complex<R>* x;
  Complex<R>* y;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Index cell = row * columns + column;
    const Triplet<R> own = medium.mass(counts, cell, x);
    const Triplet<R> others = medium.current(cell, triplet_at(induced, cell));
    for (int a = 0; a < 3; ++a) y[3 * cell + a] = own[a] + others[a];
  }
};

/// Gives two vectors whose Hermitian product is the sum of Im(eps) |E|^2.
template <class Medium, class R>
struct SampleLosses {
  Index rows;
  Index columns;
  Medium medium;
  const Complex<R>* x;
  Scalar* plain;
  Scalar* weighted;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Index cell = row * columns + column;
    const Triplet<double> own = convert<double>(triplet_at(x, cell));
    put(own, plain, cell);
    put(medium.loss(cell, own), weighted, cell);
  }
};

/// A first guess from a coarser grid. Its currents are the samples of the body, `filled`, times a
/// smooth field. That field is fitted to the eight nearest cells.
template <class Medium, class R>
struct RefineSamples {
  Index rows;
  Index columns;
  Cells grid;
  Medium medium;
  const float* filled;
  Cells coarse;
  const float* coarse_filled;
  const Scalar* coarse_currents;
  Complex<R>* x;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Index cell = row * columns + column;
    Triplet<double> j{};
    double total = 1e-6;
    if (filled[cell] != 0) {
      for_corners(coarse, centre_of(grid, row, column),
                  [&](Index other, double share) KERNFOLD_INLINED {
                    const double weight = share * coarse_filled[other];
                    total += weight * coarse_filled[other];
                    for (int a = 0; a < 3; ++a)
                      j[a] = mul_add(coarse_currents[3 * other + a], weight, j[a]);
                  });
      for (Scalar& component : j) component = component * (filled[cell] / total);
      j = medium.unknown(cell, j);
    }
    put(j, x, cell);
  }
};

/// The preconditioner is I + W (P - I) W, where P is the inverse of a circulant and W^2 is how much
/// of each cell is filled. Before P this gives W r, and after it the whole.
template <class R, bool after>
struct AroundCirculant {
  Index rows;
  Index columns;
  const float* filled;
  const Complex<R>* r;
  Complex<float>* inner;
  Complex<R>* z;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Index cell = row * columns + column;
    const R share = lesser(greater(filled[cell], 0.0F), 1.0F);
    const R weight = sqrt(share);
    for (Index i = 3 * cell; i < 3 * cell + 3; ++i) {
      if constexpr (after) {
        z[i] = mul_add(convert<R>(inner[i]), weight, r[i] * (1 - share));
      } else {
        inner[i] = convert<float>(r[i] * weight);
      }
    }
  }
};

}  // namespace kernfold::kernels::vie
