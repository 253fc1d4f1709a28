// The excitations, and what is computed from a solution. See kernels/core/each.hpp.
#pragma once

#include "kernels/vie/fields/interface.hpp"
#include "kernels/vie/fields/radiate.hpp"

namespace kernfold::kernels::vie {

using Field = std::array<Scalar, 3>;
using Moments = std::array<Scalar, cell_unknowns>;

KERNFOLD_SHARED Triple mirrored(const Triple& x) { return {x[0], x[1], -x[2]}; }
/// Adds the image of a field that was evaluated at the mirrored point.
KERNFOLD_SHARED Field with_image(const Field& own, const Field& other) {
  return {own[0] - other[0], own[1] - other[1], own[2] + other[2]};
}

/// field[axis], without the index that would put a device thread's field on its stack.
KERNFOLD_SHARED Scalar along(int axis, const Field& field) {
  const auto part = [&](double Scalar::* which) KERNFOLD_INLINED {
    return select(axis == 0, field[0].*which, select(axis == 1, field[1].*which, field[2].*which));
  };
  return {part(&Scalar::re), part(&Scalar::im)};
}

/// The moments over a cell at the origin of exp(i k direction . x), in each component.
KERNFOLD_SHARED Moments wave_moments(const Cells& grid, const Triple& direction) {
  std::array<std::array<Scalar, 2>, 3> lines;
  KERNFOLD_UNROLL_ON_DEVICE
  for (int axis = 0; axis < 3; ++axis) {
    // With w the exponent at the upper face, these are sinh(w) / w and (cosh(w) - that) / (2 w).
    const double length = direction[axis] * grid.sides[axis] / 2;
    const Scalar w = Scalar{-grid.wavenumber.im, grid.wavenumber.re} * length;
    const double size2 = w.re * w.re + w.im * w.im;
    if (size2 < 0.25) {
      Scalar term{1, 0};
      lines[axis] = {term, {}};
      for (int n = 1; n < 15; n += 2) {
        term = term * w * (1.0 / n);
        lines[axis][1] = mul_add(term, 0.5 / (n + 2), lines[axis][1]);
        term = term * w * (1.0 / (n + 1));
        lines[axis][0] = mul_add(term, 1.0 / (n + 2), lines[axis][0]);
      }
    } else {
      const Scalar up = wave(grid.wavenumber, length);
      const Scalar down = wave(grid.wavenumber, -length);
      const Scalar half_inverse = conjugate(w) * (0.5 / size2);
      lines[axis][0] = (up - down) * half_inverse;
      lines[axis][1] = ((up + down) * 0.5 - lines[axis][0]) * half_inverse;
    }
  }
  Moments moments;
  for (int b = 0; b < cell_unknowns; ++b)
    moments[b] = lines[b / 2][b % 2] * lines[(b / 2 + 1) % 3][0] * lines[(b / 2 + 2) % 3][0];
  return moments;
}

/// The moments of `field` over the cell at `centre`.
template <class Function>
KERNFOLD_SHARED Moments gauss_moments(const Cells& grid, const Triple& centre,
                                      const SmallRule& rule, const Function& field) {
  Moments moments{};
  for (int point = 0; point < rule.count * rule.count * rule.count; ++point) {
    Triple place;
    Triple x;
    double weight = 1;
    for (int axis = 0, rest = point; axis < 3; ++axis, rest /= rule.count) {
      place[axis] = rule.nodes[rest % rule.count] - 0.5;
      x[axis] = centre[axis] + place[axis] * grid.sides[axis];
      weight *= rule.weights[rest % rule.count];
    }
    const Field value = field(x);
    for (int axis = 0; axis < 3; ++axis) {
      moments[2 * axis] = mul_add(value[axis], weight, moments[2 * axis]);
      moments[2 * axis + 1] = mul_add(value[axis], weight * place[axis], moments[2 * axis + 1]);
    }
  }
  return moments;
}

/// A plane wave or a dipole, with its image if there is a plane.
struct Source {
  Cells grid;
  bool dipole;
  Triple vector;  ///< The direction or the position.
  Field amplitude;
  bool electric = false;  ///< Of a dipole.

  [[nodiscard]] KERNFOLD_SHARED Field alone(const Triple& x) const {
    const Scalar k = grid.wavenumber;
    if (!dipole) {
      const Scalar phase = wave(k, dot(vector, x));
      return {amplitude[0] * phase, amplitude[1] * phase, amplitude[2] * phase};
    }
    const Triple d{x[0] - vector[0], x[1] - vector[1], x[2] - vector[2]};
    const Distance<double> distance(dot(d, d));
    if (electric) {
      const double inverse2 = distance.inverse * distance.inverse;
      const Scalar near{-k.im * distance.inverse - inverse2, k.re * distance.inverse};
      const Scalar green = distance.green(k);
      const Scalar along = green * (k * k + near);
      const Scalar radial = green * (k * k + near * 3.0) * -inverse2 *
                            (amplitude[0] * d[0] + amplitude[1] * d[1] + amplitude[2] * d[2]);
      return {mul_add(radial, d[0], along * amplitude[0]),
              mul_add(radial, d[1], along * amplitude[1]),
              mul_add(radial, d[2], along * amplitude[2])};
    }
    const Scalar slope =
        distance.green(k) * Scalar{-k.im - distance.inverse, k.re} * distance.inverse;
    return {slope * (amplitude[2] * d[1] - amplitude[1] * d[2]),
            slope * (amplitude[0] * d[2] - amplitude[2] * d[0]),
            slope * (amplitude[1] * d[0] - amplitude[0] * d[1])};
  }

  KERNFOLD_SHARED Field operator()(const Triple& x) const {
    return grid.plane ? with_image(alone(x), alone(mirrored(x))) : alone(x);
  }
};

/// A source's coefficients in every cell: exact for a wave. A row is a line of cells.
struct SourceMoments {
  Index rows;
  Index columns;
  Source source;
  std::array<Moments, 2> waves;    ///< wave_moments of the direction, and of its mirror image.
  std::array<SmallRule, 2> rules;  ///< For cells far from a dipole, and near it.
  Scalar* moments;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Cells& grid = source.grid;
    const Triple x = centre_of(grid, row, column);
    Moments own;
    if (grid.parts == 1) {
      const Field value = source(x);
      for (int axis = 0; axis < 3; ++axis)
        moments[(row * columns + column) * 3 + axis] = value[axis];
      return;
    }
    if (source.dipole) {
      const Triple d{x[0] - source.vector[0], x[1] - source.vector[1], x[2] - source.vector[2]};
      own = gauss_moments(grid, x, rules[dot(d, d) < 12 * dot(grid.sides, grid.sides) ? 1 : 0],
                          source);
    } else {
      const Field direct = source.alone(x);
      const Field image = grid.plane ? with_image({}, source.alone(mirrored(x))) : Field{};
      for (int b = 0; b < cell_unknowns; ++b)
        own[b] = direct[b / 2] * waves[0][b] + image[b / 2] * waves[1][b];
    }
    for (int b = 0; b < cell_unknowns; ++b)
      moments[(row * columns + column) * cell_unknowns + b] = own[b];
  }
};

/// The solved currents, (cells, width). Rooftops also have each cell's 1 / gamma, which is 0 if it
/// is empty, and which gives the field in the body.
struct Solution {
  Cells grid;
  const Scalar* currents;
  const Scalar* resistances;

  [[nodiscard]] KERNFOLD_SHARED bool is_filled(Index cell) const {
    if (grid.parts == 2) return norm(resistances[cell]) > 0;
    return norm(currents[3 * cell]) + norm(currents[3 * cell + 1]) + norm(currents[3 * cell + 2]) >
           0;
  }
};

/// The field in each cell: the incident field less the operator's, or for rooftops in the body J /
/// gamma. The rows, the columns and the result are in the caller's order of axes.
template <class R>
struct CellField {
  Index rows;
  Index columns;
  Solution solution;
  const Scalar* incident;
  const Complex<R>* induced;
  Scalar* fields;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Index lines = solution.grid.counts[2];
    const Index cell = (row / lines * columns + column) * lines + row % lines;
    for (int axis = 0; axis < 3; ++axis) {
      const Index b = (cell * 3 + (3 - axis) % 3) * solution.grid.parts;
      fields[(row * columns + column) * 3 + axis] =
          solution.grid.parts == 2 && solution.is_filled(cell)
              ? solution.resistances[cell] * solution.currents[b]
              : incident[b] - Scalar{induced[b].re, induced[b].im};
    }
  }
};

/// The mean of CellField's result over each of the body's voxels, of which a slab adds its own
/// part. A row is a voxel, and a column is an axis. All axes are the caller's.
struct VoxelMeans {
  Index rows;
  Index columns;
  std::array<Index, 3> counts;
  std::array<Index, 3> cuts;
  std::array<Index, 2> planes;  ///< Those whose cells are added.
  Index first_plane;            ///< Of `fields`.
  const Scalar* fields;
  Scalar* means;

  KERNFOLD_SHARED void operator()(Index voxel, Index axis) const {
    const std::array<Index, 3> first{voxel / (counts[1] * counts[2]) * cuts[0],
                                     voxel / counts[2] % counts[1] * cuts[1],
                                     voxel % counts[2] * cuts[2]};
    Scalar sum{};
    for (Index i = greater(first[0], planes[0]); i < lesser(first[0] + cuts[0], planes[1]); ++i) {
      for (Index j = first[1]; j < first[1] + cuts[1]; ++j) {
        const Index line = ((i - first_plane) * counts[1] * cuts[1] + j) * counts[2] * cuts[2];
        for (Index k = first[2]; k < first[2] + cuts[2]; ++k)
          sum = sum + fields[3 * (line + k) + axis];
      }
    }
    means[3 * voxel + axis] = sum * (1 / static_cast<double>(cuts[0] * cuts[1] * cuts[2]));
  }
};

/// Completes a Radiation of rooftops. A row is a point, and a column is one of the caller's axes.
struct PointField {
  Index rows;
  Index columns;
  Solution solution;
  const Triple* points;
  const Scalar* slabs;
  Source source;
  const Scalar* incident;  ///< (points, 3). If null, the source gives it.
  bool total;
  Scalar* fields;

  KERNFOLD_SHARED void operator()(Index point, Index column) const {
    const Cells& grid = solution.grid;
    const auto axis = static_cast<int>((3 - column) % 3);
    const Triple& x = points[point];
    Scalar& result = fields[point * 3 + column];
    result = {};
    if (grid.plane && x[2] < 0) return;
    const Scalar given = incident == nullptr ? along(axis, source(x)) : incident[point * 3 + axis];
    // A point on the body's surface takes the value inside. The first trial is the point itself.
    for (int trial = 0; trial < 9; ++trial) {
      Index cell = 0;
      Triple place{};
      KERNFOLD_UNROLL_ON_DEVICE
      for (int a = 0; a < 3; ++a) {
        const double nudge = trial == 0 ? 0 : ((trial >> a & 1) * 2 - 1.0) / (1 << deepest);
        const double exact = (x[a] - grid.corner[a]) / grid.sides[a];
        const double i = floor(exact + nudge);
        cell = cell >= 0 && i >= 0 && i < static_cast<double>(grid.counts[a])
                   ? cell * grid.counts[a] + static_cast<Index>(i)
                   : -1;
        place[a] = exact - i - 0.5;
      }
      if (cell < 0 || !solution.is_filled(cell)) continue;
      result = inside(cell, place, axis);
      if (!total) result = result - given;
      return;
    }
    for (Index slab = 0; slab < grid.counts[0]; ++slab)
      result = result + slabs[(point * grid.counts[0] + slab) * 3 + axis];
    if (total) result = result + given;
  }

  /// A rooftop is constant across its own axis. The field is continuous that way, so its slope is
  /// taken from the filled neighbours.
  [[nodiscard]] KERNFOLD_SHARED Scalar inside(Index cell, const Triple& place, int axis) const {
    const auto part = [&](Index of, int which) KERNFOLD_INLINED {
      return solution.resistances[of] * solution.currents[of * cell_unknowns + 2 * axis + which];
    };
    Scalar field = part(cell, 0);
    KERNFOLD_UNROLL_ON_DEVICE
    for (int a = 0; a < 3; ++a) {
      const Index step = cell_step(solution.grid.counts, a);
      const Index i = cell / step % solution.grid.counts[a];
      const Index below = i > 0 && solution.is_filled(cell - step) ? 1 : 0;
      const Index above =
          i + 1 < solution.grid.counts[a] && solution.is_filled(cell + step) ? 1 : 0;
      const Scalar slope = a == axis
                               ? part(cell, 1)
                               : (part(cell + above * step, 0) - part(cell - below * step, 0)) *
                                     (below + above == 2 ? 0.5 : 1);
      field = mul_add(slope, place[a], field);
    }
    return field;
  }
};

/// How the phase of a direction, or of its mirror image, turns from one cell to the next. A row is
/// a direction, and a column is an axis.
struct PhaseSteps {
  Index rows;
  Index columns;
  Cells grid;
  const Triple* directions;
  bool image;
  Scalar* steps;

  KERNFOLD_SHARED void operator()(Index row, Index axis) const {
    const double along = directions[row][axis] * (image && axis == 2 ? -1 : 1);
    steps[row * columns + axis] = wave(grid.wavenumber, -along * grid.sides[axis]);
  }
};

/// Sums one axis of the cells' coefficients with the phases of a direction, by Horner's rule. A row
/// is a direction, and a column is a line along that axis.
template <int width>
struct PhasedSum {
  Index rows;
  Index columns;
  Index length;
  const Scalar* steps;
  Index steps_stride;
  const Scalar* from;  ///< (rows / sharing, columns, length, width)
  Index sharing;
  Scalar* to;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Scalar step = steps[row * steps_stride];
    const Scalar* const line = from + (row / sharing * columns + column) * length * width;
    std::array<Scalar, width> sums{};
    for (Index i = length - 1; i >= 0; --i) {
      for (int b = 0; b < width; ++b) sums[b] = mul_add(sums[b], step, line[i * width + b]);
    }
    for (int b = 0; b < width; ++b) to[(row * columns + column) * width + b] = sums[b];
  }
};

/// Turns each direction's phased sums into its far field, in the caller's axes, or adds the
/// image's.
struct FarField {
  Index rows;
  Index columns;
  Cells grid;
  const Triple* directions;
  const double* scales;
  bool image;
  const Scalar* sums;
  Scalar* fields;

  KERNFOLD_SHARED void operator()(Index row, Index /*column*/) const {
    const Triple n = image ? mirrored(directions[row]) : directions[row];
    const Moments shape = grid.parts == 1 ? Moments{} : wave_moments(grid, {-n[0], -n[1], -n[2]});
    const Scalar k = grid.wavenumber;
    const Scalar scale = k * k * wave(k, -dot(n, centre_of(grid, 0, 0))) *
                         (scales[row] * grid.volume() * std::numbers::inv_pi / 4);
    Field f;
    for (int axis = 0; axis < 3; ++axis) {
      const Scalar* const own = sums + (row * 3 + axis) * grid.parts;
      f[axis] = scale * (grid.parts == 1 ? own[0]
                                         : own[0] * shape[2 * axis] + own[1] * shape[2 * axis + 1]);
    }
    const Scalar radial = f[0] * n[0] + f[1] * n[1] + f[2] * n[2];
    for (int axis = 0; axis < 3; ++axis) {
      Scalar& result = fields[row * 3 + (3 - axis) % 3];
      const Scalar value = f[axis] - radial * n[axis];
      result = !image ? value : axis == 2 ? result + value : result - value;
    }
  }
};

}  // namespace kernfold::kernels::vie
