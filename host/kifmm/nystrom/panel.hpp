// Polynomials on a panel, by their values at its Gauss nodes in [0, 1].
#pragma once

#include <array>
#include <cmath>

#include "host/quadrature/legendre.hpp"
#include "kernfold/kifmm/translations.hpp"

namespace kernfold::kifmm {

inline constexpr int panel_nodes = 16;

template <class T>
using OnPanel = std::array<T, panel_nodes>;

inline Point operator-(const Point& a, const Point& b) { return {a.r - b.r, a.z - b.z}; }
inline double length_of(const Point& a) { return std::sqrt(a.r * a.r + a.z * a.z); }

inline Point combine(const OnPanel<double>& factors, const OnPanel<Point>& points) {
  Point sum;
  for (int j = 0; j < panel_nodes; ++j)
    sum = {sum.r + factors[j] * points[j].r, sum.z + factors[j] * points[j].z};
  return sum;
}

struct PanelRule : quadrature::Rule {
  PanelRule() : Rule(quadrature::gauss_legendre(panel_nodes)) {
    for (int j = 0; j < panel_nodes; ++j) {
      scales[j] = 1;
      for (int k = 0; k < panel_nodes; ++k) scales[j] /= k == j ? 1 : nodes[j] - nodes[k];
    }
  }

  /// The cardinal polynomials at origin + offset. If the origin is a node, the others' small values
  /// keep their relative accuracy.
  [[nodiscard]] OnPanel<double> cardinals(double origin, double offset) const {
    OnPanel<double> values = scales;
    double before = 1;
    double after = 1;
    for (int j = 0, k = panel_nodes - 1; k >= 0; ++j, --k) {
      values[j] *= before;
      values[k] *= after;
      before *= origin - nodes[j] + offset;
      after *= origin - nodes[k] + offset;
    }
    return values;
  }

  [[nodiscard]] OnPanel<Point> derivative(const OnPanel<Point>& points) const {
    OnPanel<Point> slopes;
    for (int i = 0; i < panel_nodes; ++i) {
      OnPanel<double> row{};
      OnPanel<Point> offsets;
      for (int j = 0; j < panel_nodes; ++j) {
        offsets[j] = points[j] - points[i];
        if (j != i) row[j] = scales[j] / scales[i] / (nodes[i] - nodes[j]);
      }
      slopes[i] = combine(row, offsets);
    }
    return slopes;
  }

  OnPanel<double> scales{};
};

}  // namespace kernfold::kifmm
