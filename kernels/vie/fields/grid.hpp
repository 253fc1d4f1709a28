// The grid of cells, and the small arithmetic that every method's kernels share.
//
// The grid's axes here are the caller's first, third and second, so that the conducting plane's
// normal comes last.
#pragma once

#include <array>
#include <cstdint>

#include "kernels/vie/fields/wave.hpp"

namespace kernfold::kernels::vie {

using Triple = std::array<double, 3>;

KERNFOLD_SHARED double dot(const Triple& a, const Triple& b) {
  return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

/// On the host, fmin and fmax are calls. These are one instruction.
template <class R>
KERNFOLD_SHARED R lesser(R a, R b) {
  return a < b ? a : b;
}
template <class R>
KERNFOLD_SHARED R greater(R a, R b) {
  return a > b ? a : b;
}

template <class To, class From>
KERNFOLD_SHARED Complex<To> convert(const Complex<From>& value) {
  return {static_cast<To>(value.re), static_cast<To>(value.im)};
}

KERNFOLD_SHARED double norm(const Scalar& z) { return z.re * z.re + z.im * z.im; }

/// That of 0 is 0, as suits an empty cell.
KERNFOLD_SHARED Scalar reciprocal(const Scalar& z) {
  return norm(z) > 0 ? conjugate(z) * (1 / norm(z)) : Scalar{};
}

KERNFOLD_SHARED Scalar square_root(const Scalar& z) {
  const double larger = sqrt((sqrt(norm(z)) + fabs(z.re)) / 2);
  const double other = larger > 0 ? z.im / (2 * larger) : 0;
  return z.re >= 0 ? Scalar{larger, other} : Scalar{other, larger};
}

struct Cells {
  std::array<Index, 3> counts;
  Triple sides;
  Triple corner;
  Scalar wavenumber;
  bool plane;
  /// How many coefficients each component of a cell's current has. Rooftops have two: its mean, and
  /// its rise across the cell. The band-limited method has one, its value at the centre.
  int parts;

  [[nodiscard]] KERNFOLD_SHARED Index size() const { return counts[0] * counts[1] * counts[2]; }
  [[nodiscard]] KERNFOLD_SHARED Index lines() const { return counts[0] * counts[1]; }
  /// The coefficients of a cell.
  [[nodiscard]] KERNFOLD_SHARED int width() const { return 3 * parts; }
  [[nodiscard]] KERNFOLD_SHARED double volume() const { return sides[0] * sides[1] * sides[2]; }
  /// The point `place` cells along an axis.
  [[nodiscard]] KERNFOLD_SHARED double at(int axis, double place) const {
    return corner[axis] + sides[axis] * place;
  }
};

KERNFOLD_SHARED Index cell_step(const std::array<Index, 3>& counts, int axis) {
  return axis == 2 ? 1 : axis == 1 ? counts[2] : counts[1] * counts[2];
}

KERNFOLD_SHARED Triple centre_of(const Cells& grid, Index row, Index column) {
  const Index slab = row / grid.counts[1];
  return {grid.at(0, static_cast<double>(slab) + 0.5),
          grid.at(1, static_cast<double>(row - slab * grid.counts[1]) + 0.5),
          grid.at(2, static_cast<double>(column) + 0.5)};
}

/// Calls visit(cell, weight) for the cells whose centres interpolate linearly to a point.
template <class Visit>
KERNFOLD_SHARED void for_corners(const Cells& grid, const Triple& x, const Visit& visit) {
  std::array<Index, 3> lower;
  Triple upper_share;
  for (int a = 0; a < 3; ++a) {
    const double place = lesser(greater((x[a] - grid.corner[a]) / grid.sides[a] - 0.5, 0.0),
                                static_cast<double>(grid.counts[a] - 1));
    lower[a] = static_cast<Index>(place);
    upper_share[a] = place - static_cast<double>(lower[a]);
  }
  for (int corner = 0; corner < 8; ++corner) {
    Index cell = 0;
    double weight = 1;
    for (int a = 0; a < 3; ++a) {
      const int upper = corner >> a & 1;
      cell = cell * grid.counts[a] + lower[a] + upper;
      weight *= upper == 1 ? upper_share[a] : 1 - upper_share[a];
    }
    if (weight > 0) visit(cell, weight);
  }
}

/// Some of a cell's six neighbours. Face 2 a is the lower one along axis a, and 2 a + 1 the upper.
struct Neighbours {
  std::uint8_t bits;

  [[nodiscard]] KERNFOLD_SHARED bool has(int face) const { return (bits >> face & 1) == 1; }
  KERNFOLD_SHARED void add(int face) { bits |= static_cast<std::uint8_t>(1 << face); }

  KERNFOLD_SHARED static Index step(const std::array<Index, 3>& counts, int face) {
    return (face % 2 * 2 - 1) * cell_step(counts, face / 2);
  }
  KERNFOLD_SHARED static bool exists(const std::array<Index, 3>& counts,
                                     const std::array<Index, 3>& place, int face) {
    return face % 2 == 0 ? place[face / 2] > 0 : place[face / 2] + 1 < counts[face / 2];
  }
};

/// A caller's permittivities, in the caller's order of axes. Each voxel is cut into whole cells.
struct VoxelArray {
  std::array<Index, 3> counts;
  std::array<Index, 3> cuts;
  const Scalar* values;
  Scalar background;
  Index first_plane = 0;  ///< Of the cells that are asked for.

  /// Of the voxel that holds a cell. A row is a line of cells.
  [[nodiscard]] KERNFOLD_SHARED Index index(Index row, Index column) const {
    const Index lines = counts[2] * cuts[2];
    return ((first_plane + row / lines) / cuts[0] * counts[1] + column / cuts[1]) * counts[2] +
           row % lines / cuts[2];
  }

  /// A difference from the background that is only rounding is none.
  [[nodiscard]] KERNFOLD_SHARED Scalar excess(const Scalar& eps) const {
    return norm(eps - background) <= 1e-30 * norm(eps) ? Scalar{} : eps - background;
  }
};

}  // namespace kernfold::kernels::vie
