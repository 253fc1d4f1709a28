// The rooftop methods' set-up, and their steps around the Toeplitz product. See
// kernels/core/each.hpp.
#pragma once

#include "kernels/vie/fields/fields.hpp"

namespace kernfold::kernels::vie {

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
  /// The lower face along the first axis of a cell. A row is a line of cells.
  [[nodiscard]] KERNFOLD_SHARED Index face_of(Index row, Index column) const {
    return 3 * ((row + row / counts[1]) * (counts[2] + 1) + column);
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
    const Index face = basis.face_of(row, column);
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
          sum = sum +
                tested(cell - cell_step(basis.counts, axis), face - basis.face_step(axis), axis, 1);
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

/// The paper's rooftops are constant across their own axis. That leaves out gamma (dE / dx)^2 h^2 /
/// 12 for each of the other two axes, which is the main error in a large body. This gives the
/// derivative of that term by one component of a cell's mean field, from differences with its
/// neighbours. A cell with two of them along an axis gives half of its weight to each.
template <class Field, class Weight>
KERNFOLD_SHARED Scalar roughness(const std::array<Index, 3>& counts, const Neighbours* links,
                                 Index cell, int axis, const Field& field, const Weight& weight) {
  Scalar sum{};
  if (links == nullptr || links[cell].bits == 0) return sum;
  const Scalar own = field(cell, 0, 0);
  const Scalar own_weight = weight(cell);
  for (int face = 0; face < 6; ++face) {
    if (face / 2 == axis || !links[cell].has(face)) continue;
    const Index other = cell + Neighbours::step(counts, face);
    const Scalar both = own_weight * (links[cell].has(face ^ 1) ? 0.5 : 1) +
                        weight(other) * (links[other].has(face) ? 0.5 : 1);
    sum = mul_add(both, own - field(other, face / 2, face % 2 * 2 - 1), sum);
  }
  return sum * (1.0 / 12);
}

/// Takes the roughness off the moments that Collect will test. A row is a line of cells.
template <class R>
struct CorrectMass {
  Index rows;
  Index columns;
  Rooftops<R> basis;
  const Neighbours* links;
  const Complex<R>* x;
  Complex<R>* moments;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Index cell = row * columns + column;
    for (int axis = 0; axis < 3; ++axis) {
      const Index face = basis.face_of(row, column) + axis;
      const auto field = [&](Index at, int across, int side) KERNFOLD_INLINED {
        return convert<double>(
            basis.resistances[at] *
            basis.current(x, at, face + side * basis.face_step(across), axis)[0]);
      };
      const auto gamma = [&](Index at) KERNFOLD_INLINED {
        return reciprocal(convert<double>(basis.resistances[at]));
      };
      Complex<R>& mean = moments[cell * cell_unknowns + 2 * axis];
      mean = mean - basis.resistances[cell] *
                        convert<R>(roughness(basis.counts, links, cell, axis, field, gamma));
    }
  }
};

/// Weighs the currents so that their product with themselves is the sum of Im(eps) |E|^2 in the
/// body, where Im(eps) / |gamma|^2 = |1 / gamma|^2 Im(background) + Im(background conj(1 / gamma)).
struct RooftopLosses {
  Index rows;
  Index columns;
  Solution solution;
  const Neighbours* links;
  Scalar background;
  Scalar* weighted;

  KERNFOLD_SHARED void operator()(Index cell, Index b) const {
    const Scalar resistance = solution.resistances[cell];
    const double loss = (background * conjugate(resistance) * (resistance + Scalar{1, 0})).im;
    Scalar value = solution.currents[cell * columns + b] * (b % 2 == 0 ? loss : loss / 12);
    if (b % 2 == 0) {
      const auto field = [&](Index at, int, int) KERNFOLD_INLINED {
        return solution.resistances[at] * solution.currents[at * columns + b];
      };
      const auto imaginary = [&](Index at) KERNFOLD_INLINED {
        return Scalar{(background * (reciprocal(solution.resistances[at]) + Scalar{1, 0})).im, 0};
      };
      value = value - conjugate(resistance) * roughness(solution.grid.counts, links, cell,
                                                        static_cast<int>(b / 2), field, imaginary);
    }
    weighted[cell * columns + b] = value;
  }
};

/// A first guess from a coarser grid: the mean of its current over each face, in a filled cell
/// beside it. Values at the faces' centres would make false charges. A row is a line of faces.
template <class R>
struct RefineRooftops {
  Index rows;
  Index columns;
  Rooftops<R> basis;
  std::array<Index, 3> coarse;
  const Scalar* coarse_currents;
  Complex<R>* x;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const std::array<Index, 3>& counts = basis.counts;
    const std::array<Index, 3> place{row / (counts[1] + 1), row % (counts[1] + 1), column};
    for (int axis = 0; axis < 3; ++axis) {
      const Index face = 3 * (row * columns + column) + axis;
      x[face] = {};
      if (basis.scales[face] == 0) continue;
      Index cell = (place[0] * counts[1] + place[1]) * counts[2] + column;
      const bool lower =
          place[axis] == counts[axis] || norm(convert<double>(basis.shares[cell])) == 0;
      if (lower) cell -= cell_step(counts, axis);
      std::array<Index, 3> beside = place;
      beside[axis] -= lower ? 1 : 0;
      x[face] = convert<R>(mean_over(beside, axis, place[axis]) *
                           reciprocal(convert<double>(basis.shares[cell] * basis.scales[face])));
    }
  }

  /// Over the face of a cell that is `level` cells along an axis. It meets up to four coarse cells.
  [[nodiscard]] KERNFOLD_SHARED Scalar mean_over(const std::array<Index, 3>& cell, int axis,
                                                 Index level) const {
    const std::array<Index, 3>& counts = basis.counts;
    Scalar sum{};
    for (int corner = 0; corner < 8; ++corner) {
      Index parent = 0;
      double weight = 1;
      double across = 0;
      for (int a = 0; a < 3; ++a) {
        const int upper = corner >> a & 1;
        // Lengths are in units that both grids' cells are whole numbers of.
        const Index own = (a == axis ? lesser(level * coarse[a], (cell[a] + 1) * coarse[a] - 1)
                                     : cell[a] * coarse[a]) /
                          counts[a];
        const Index below =
            a == axis ? coarse[a] : lesser((own + 1) * counts[a] - cell[a] * coarse[a], coarse[a]);
        weight *= static_cast<double>(upper == 1 ? coarse[a] - below : below) /
                  static_cast<double>(coarse[a]);
        parent = parent * coarse[a] + own + upper;
        if (a == axis)
          across = static_cast<double>(level * coarse[a] - own * counts[a]) /
                       static_cast<double>(counts[a]) -
                   0.5;
      }
      if (weight == 0) continue;
      const Scalar* const current = coarse_currents + parent * cell_unknowns + 2 * axis;
      sum = mul_add(mul_add(current[1], across, current[0]), weight, sum);
    }
    return sum;
  }
};

/// Gives each cell its share and its resistance. A row is a line of cells.
struct MakeRooftopCells {
  Index rows;
  Index columns;
  VoxelArray voxels;
  bool flux;  ///< Whether the rooftops are those of D, and not of J.
  Scalar* shares;
  Scalar* resistances;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Scalar eps = voxels.values[voxels.index(row, column)];
    const Scalar excess = voxels.excess(eps);
    resistances[row * columns + column] = voxels.background * reciprocal(excess);
    shares[row * columns + column] =
        flux || norm(excess) == 0 ? excess * reciprocal(eps) : Scalar{1, 0};
  }
};

/// Scales the faces so that the matrix's diagonal is near 1: a half rooftop's square has the mean 1
/// / 3, and its charges give back about a third of that. A row is a line of faces.
template <class R>
struct ScaleFaces {
  Index rows;
  Index columns;
  std::array<Index, 3> counts;
  int least_sides;  ///< How many filled cells a face needs to have an unknown.
  const Scalar* shares;
  const Scalar* resistances;
  R* scales;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const std::array<Index, 3> place{row / (counts[1] + 1), row % (counts[1] + 1), column};
    for (int axis = 0; axis < 3; ++axis) {
      double diagonal = 0;
      int sides = 0;
      for (int lower = 0; lower < 2; ++lower) {
        Index cell = 0;
        for (int a = 0; a < 3 && cell >= 0; ++a) {
          const Index i = place[a] - (a == axis ? lower : 0);
          cell = i >= 0 && i < counts[a] ? cell * counts[a] + i : -1;
        }
        if (cell < 0 || norm(shares[cell]) == 0) continue;
        diagonal += norm(shares[cell]) * (sqrt(norm(resistances[cell])) / 3 + 1.0 / 9);
        ++sides;
      }
      scales[3 * (row * columns + column) + axis] =
          static_cast<R>(sides < least_sides ? 0 : 1 / sqrt(diagonal));
    }
  }
};

/// Finds the neighbours that the correction takes differences with. A large jump in gamma counts as
/// a surface: across it, the correction could outweigh the weaker cell's own mass. A row is a line
/// of cells.
struct LinkCells {
  Index rows;
  Index columns;
  std::array<Index, 3> counts;
  const Scalar* resistances;
  Neighbours* links;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Index cell = row * columns + column;
    Neighbours own{};
    for (int face = 0; face < 6; ++face) {
      if (!Neighbours::exists(counts, {row / counts[1], row % counts[1], column}, face)) continue;
      const Scalar other = resistances[cell + Neighbours::step(counts, face)];
      if (norm(other - resistances[cell]) < 0.1 * greater(norm(other), norm(resistances[cell])))
        own.add(face);
    }
    links[cell] = own;
  }
};

}  // namespace kernfold::kernels::vie
