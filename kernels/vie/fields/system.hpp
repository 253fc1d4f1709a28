// The steps around the Toeplitz product. See kernels/core/each.hpp.
#pragma once

#include "kernels/vie/fields/interface.hpp"

namespace kernfold::kernels::vie {

template <class To, class From>
KERNFOLD_SHARED Complex<To> convert(const Complex<From>& value) {
  return {static_cast<To>(value.re), static_cast<To>(value.im)};
}

/// The rooftops. An unknown belongs to the lower face of a cell along an axis, so they are
/// (counts + 1, 3). In each of its two cells, its current is `scale` times that cell's `share`.
template <class R>
struct Rooftops {
  std::array<Index, 3> counts;
  const Complex<R>* shares;
  const Complex<R>* resistances;  ///< 1 / gamma, or 0 in an empty cell.
  const R* scales;                ///< 0 for a face with no unknown.

  [[nodiscard]] KERNFOLD_SHARED Index face_step(int axis) const {
    return 3 * (axis == 2 ? 1 : axis == 1 ? counts[2] + 1 : (counts[1] + 1) * (counts[2] + 1));
  }
  [[nodiscard]] KERNFOLD_SHARED Index cell_step(int axis) const {
    return axis == 2 ? 1 : axis == 1 ? counts[2] : counts[1] * counts[2];
  }

  /// The mean and the rise of one component in a cell whose lower face is `face`.
  [[nodiscard]] KERNFOLD_SHARED std::array<Complex<R>, 2> current(const Complex<R>* x, Index cell,
                                                                  Index face, int axis) const {
    const Index next = face + face_step(axis);
    const Complex<R> lower = x[face] * scales[face];
    const Complex<R> upper = x[next] * scales[next];
    return {shares[cell] * ((lower + upper) * R(0.5)), shares[cell] * (upper - lower)};
  }
};

/// From the faces' unknowns to the cells' currents. A row is a line of cells.
template <class R, class To>
struct Expand {
  Index rows;
  Index columns;
  Rooftops<R> basis;
  const Complex<R>* x;
  Complex<To>* currents;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Index cell = row * columns + column;
    const Index face = 3 * ((row + row / basis.counts[1]) * (columns + 1) + column);
    for (int axis = 0; axis < 3; ++axis) {
      const auto [mean, rise] = basis.current(x, cell, face + axis, axis);
      currents[cell * cell_unknowns + 2 * axis] = convert<To>(mean);
      currents[cell * cell_unknowns + 2 * axis + 1] = convert<To>(rise);
    }
  }
};

/// Tests the cells' moments with the rooftops, and adds the matrix D times x if there is one. A row
/// is a line of faces.
template <class R, class From>
struct Collect {
  Index rows;
  Index columns;
  Rooftops<R> basis;
  const Complex<From>* moments;
  const Complex<R>* x;
  Complex<R>* y;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Index slab = row / (basis.counts[1] + 1);
    const std::array<Index, 3> place{slab, row - slab * (basis.counts[1] + 1), column};
    const Index cell = (place[0] * basis.counts[1] + place[1]) * basis.counts[2] + column;
    for (int axis = 0; axis < 3; ++axis) {
      const Index face = 3 * (row * columns + column) + axis;
      Complex<R> sum{};
      if (basis.scales[face] != 0) {
        if (place[axis] < basis.counts[axis]) sum = tested(cell, face, axis, -1);
        if (place[axis] > 0)
          sum = sum + tested(cell - basis.cell_step(axis), face - basis.face_step(axis), axis, 1);
      }
      y[face] = sum * basis.scales[face];
    }
  }

  /// With the half rooftop that has the slope `slope`.
  [[nodiscard]] KERNFOLD_SHARED Complex<R> tested(Index cell, Index face, int axis, R slope) const {
    const Complex<From>* const own = moments + cell * cell_unknowns + 2 * axis;
    Complex<R> sum = convert<R>(own[0]) * R(0.5) + convert<R>(own[1]) * slope;
    if (x != nullptr) {
      const auto [mean, rise] = basis.current(x, cell, face, axis);
      sum = mul_add(basis.resistances[cell], mean * R(0.5) + rise * (slope / 12), sum);
    }
    return basis.shares[cell] * sum;
  }
};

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

/// Copies the cells' currents into the precision of the product.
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

/// Copies the cells' coefficients, swapping the last two axes of the grid
/// and of the vectors. A row is a line of the cells that are written.
template <class From, class To>
struct SwapAxes {
  Index rows;
  Index columns;
  Index lines;  ///< In a slab of the cells that are written.
  double scale;
  const Complex<From>* from;
  Complex<To>* to;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Index slab = row / lines;
    const Complex<From>* const source =
        from + ((slab * columns + column) * lines + row % lines) * cell_unknowns;
    for (int b = 0; b < cell_unknowns; ++b) {
      to[(row * columns + column) * cell_unknowns + b] =
          convert<To>(convert<double>(source[(3 - b / 2) % 3 * 2 + b % 2]) * scale);
    }
  }
};

}  // namespace kernfold::kernels::vie
