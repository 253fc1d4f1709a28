// The steps of a solve that every method shares. See kernels/core/each.hpp.
#pragma once

#include "kernels/vie/fields/grid.hpp"

namespace kernfold::kernels::vie {

/// The first guess, a multiple of conj(b). COCG needs r' r not to vanish, and from a guess of 0 it
/// does for circular polarisation, or for a slab half a wavelength thick.
template <class R>
struct Guess {
  Index rows;
  Index columns;
  const Complex<R>* b;
  Complex<R>* x;

  KERNFOLD_SHARED void operator()(Index face, Index axis) const {
    x[face * columns + axis] = conjugate(b[face * columns + axis]) * Complex<R>{R(0.21), R(0.13)};
  }
};

/// Copies values into another precision.
template <class R>
struct Narrow {
  Index rows;
  Index columns;
  const Scalar* from;
  Complex<R>* to;

  KERNFOLD_SHARED void operator()(Index cell, Index b) const {
    to[cell * columns + b] = convert<R>(from[cell * columns + b]);
  }
};

/// Copies the cells' coefficients, swapping the last two axes of the grid and of the vectors. Parts
/// that the source lacks are 0. A row is a line of the cells that are written.
template <class From, class To>
struct SwapAxes {
  Index rows;
  Index columns;
  Index lines;  ///< In a slab of the cells that are written.
  double scale;
  const Complex<From>* from;
  int from_parts;
  Complex<To>* to;
  int to_parts;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Index source = (row / lines * columns + column) * lines + row % lines;
    for (int axis = 0; axis < 3; ++axis) {
      for (int part = 0; part < to_parts; ++part) {
        const Complex<From> value = part < from_parts
                                        ? from[(3 * source + (3 - axis) % 3) * from_parts + part]
                                        : Complex<From>{};
        to[(3 * (row * columns + column) + axis) * to_parts + part] =
            convert<To>(convert<double>(value) * scale);
      }
    }
  }
};

}  // namespace kernfold::kernels::vie
