// The geometry of a panel, from its nodes.
#pragma once

#include <cmath>
#include <span>
#include <vector>

#include "host/quadrature/legendre.hpp"
#include "kernels/kifmm/layers/panel.hpp"

namespace kernfold::kifmm {

using kernels::kifmm::combine;
using kernels::kifmm::OnPanel;
using kernels::kifmm::panel_nodes;

inline Point operator-(const Point& a, const Point& b) { return {a.r - b.r, a.z - b.z}; }
inline double length_of(const Point& a) { return std::sqrt(a.r * a.r + a.z * a.z); }

inline const kernels::kifmm::PanelBasis& panel_basis() {
  static const auto basis = [] {
    const quadrature::Rule gauss = quadrature::gauss_legendre(panel_nodes);
    const quadrature::Rule logarithm = quadrature::log_rule(10);
    kernels::kifmm::PanelBasis own{};
    for (std::size_t j = 0; j < panel_nodes; ++j) {
      own.nodes[j] = gauss.nodes[j];
      own.weights[j] = gauss.weights[j];
      own.scales[j] = 1;
      for (std::size_t k = 0; k < panel_nodes; ++k)
        own.scales[j] /= k == j ? 1 : gauss.nodes[j] - gauss.nodes[k];
      own.log_nodes[j] = j < logarithm.nodes.size() ? logarithm.nodes[j] : 0.5;
      own.log_weights[j] = j < logarithm.nodes.size() ? logarithm.weights[j] : 0;
    }
    return own;
  }();
  return basis;
}

/// The derivative of the polynomial through a panel's nodes, at each.
inline OnPanel<Point> derivative_on(const Point* nodes) {
  const kernels::kifmm::PanelBasis& basis = panel_basis();
  OnPanel<Point> slopes;
  for (int i = 0; i < panel_nodes; ++i) {
    OnPanel<double> row{};
    for (int j = 0; j < panel_nodes; ++j) {
      if (j != i) row[j] = basis.scales[j] / basis.scales[i] / (basis.nodes[i] - basis.nodes[j]);
    }
    slopes[i] = combine(row, nodes, nodes[i]);
  }
  return slopes;
}

inline double panel_length(const Point* nodes) {
  double length = 0;
  for (int j = 1; j < panel_nodes; ++j) length += length_of(nodes[j] - nodes[j - 1]);
  return length / (panel_basis().nodes.back() - panel_basis().nodes.front());
}

/// The normals to the right of a curve, times its speed along each panel. They are those of the
/// polynomial through the rounded nodes, and not of the true arc, since a double layer is singular
/// for any other.
inline std::vector<Point> scaled_normals(std::span<const Point> nodes) {
  std::vector<Point> normals;
  for (std::size_t first = 0; first < nodes.size(); first += panel_nodes) {
    for (const Point& slope : derivative_on(&nodes[first])) normals.push_back({slope.z, -slope.r});
  }
  return normals;
}

inline std::vector<Point> unit_normals(std::span<const Point> nodes) {
  std::vector<Point> normals = scaled_normals(nodes);
  for (Point& normal : normals)
    normal = {normal.r / length_of(normal), normal.z / length_of(normal)};
  return normals;
}

}  // namespace kernfold::kifmm
