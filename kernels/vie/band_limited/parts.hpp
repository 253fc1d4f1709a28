// How the distant parts of a body light each other. These are jobs of kernels/core/each.hpp.
#pragma once

#include "kernels/vie/fields/fields.hpp"

namespace kernfold::kernels::vie {

/// Moves the currents to a cube of nodes, by the transpose of interpolation from those. Seen from
/// afar, dipoles there are then the same as the currents. A row is a node, and a column is a plane.
struct GatherDipoles {
  Index rows;
  Index columns;
  Index order;
  std::array<Index, 3> counts;
  std::array<const double*, 3> weights;  ///< (order, counts[axis])
  const Scalar* currents;
  Scalar* sums;  ///< (nodes, planes, 3)

  KERNFOLD_SHARED void operator()(Index node, Index plane) const {
    const double first = weights[0][node / (order * order) * counts[0] + plane];
    const double* const second = weights[1] + node / order % order * counts[1];
    const double* const third = weights[2] + node % order * counts[2];
    const Scalar* current = currents + 3 * plane * counts[1] * counts[2];
    Field sum{};
    for (Index j = 0; j < counts[1]; ++j) {
      for (Index l = 0; l < counts[2]; ++l, current += 3) {
        for (int a = 0; a < 3; ++a) sum[a] = mul_add(current[a], second[j] * third[l], sum[a]);
      }
    }
    for (int a = 0; a < 3; ++a) sums[3 * (node * columns + plane) + a] = sum[a] * first;
  }
};

/// Adds the fields of some sources to that at each cell's centre. A row is a line of cells.
struct AddSources {
  Index rows;
  Index columns;
  Cells grid;
  const Source* sources;
  Index count;
  Scalar* fields;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Triple x = centre_of(grid, row, column);
    Scalar* const own = fields + 3 * (row * columns + column);
    Field sum{own[0], own[1], own[2]};
    for (Index i = 0; i < count; ++i) {
      const Field field = sources[i](x);
      for (int a = 0; a < 3; ++a) sum[a] = sum[a] + field[a];
    }
    for (int a = 0; a < 3; ++a) own[a] = sum[a];
  }
};

}  // namespace kernfold::kernels::vie
