// A panel as a row and a column of a matrix, and the quadrature rules between two of them.
#pragma once

#include <cstdint>

#include "kernels/pfft/panel_integrals/interface.hpp"

namespace kernfold::kernels::pfft {

/// What a row takes of the field of a column's unit charge, which is spread evenly over its panel.
enum class Row : std::int32_t {
  value,  ///< The field at the centroid.
  slope,  ///< Its derivative along the normal there, as a principal value.
  flux,   ///< That derivative's integral over the panel.
};

struct Site : Facet {
  Triple<double> centroid{};
  double weight = 1;    ///< Multiplies the whole row.
  double diagonal = 0;  ///< Is added to the row's own column.
  Row row = Row::value;
  std::int32_t origin = 0;  ///< For the host: the panel that this is a piece of.
};

struct Rules {
  static constexpr int most_order = 4;
  static constexpr int most_line_nodes = 32;

  double tolerance;  ///< The relative error that they allow.
  /// Gauss's nodes and weights on [0, 1], by order.
  std::array<std::array<double, most_order>, most_order + 1> nodes;
  std::array<std::array<double, most_order>, most_order + 1> weights;
  /// The largest square of a panel's radius over its distance that each order serves.
  std::array<double, most_order + 1> reach;
  /// A rule on [0, 1] for singularities at or near its ends. The count is a multiple of 8.
  int line_count;
  std::array<double, most_line_nodes> line_nodes;
  std::array<double, most_line_nodes> line_weights;
};

}  // namespace kernfold::kernels::pfft
