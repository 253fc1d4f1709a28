// Polynomials on a panel, by their values at its Gauss nodes in [0, 1].
#pragma once

#include <array>

#include "kernels/core/math.hpp"
#include "kernfold/kifmm/green.hpp"

namespace kernfold::kernels::kifmm {

using kernfold::kifmm::Point;

inline constexpr int panel_nodes = 16;

template <class T>
using OnPanel = std::array<T, panel_nodes>;

/// The sum of factors[j] (points[j] - origin).
KERNFOLD_SHARED Point combine(const OnPanel<double>& factors, const Point* points,
                              const Point& origin = {}) {
  Point sum;
  KERNFOLD_UNROLL
  for (int j = 0; j < panel_nodes; ++j) {
    sum = {sum.r + factors[j] * (points[j].r - origin.r),
           sum.z + factors[j] * (points[j].z - origin.z)};
  }
  return sum;
}

struct PanelBasis {
  OnPanel<double> nodes;
  OnPanel<double> weights;
  OnPanel<double> scales;  ///< Of the cardinal polynomials.
  /// A rule for polynomials and for the logarithm times them. Its last few weights are 0.
  OnPanel<double> log_nodes;
  OnPanel<double> log_weights;

  /// The cardinal polynomials at origin + offset. If the origin is a node, the others' small values
  /// keep their relative accuracy.
  [[nodiscard]] KERNFOLD_SHARED OnPanel<double> cardinals(double origin, double offset) const {
    OnPanel<double> values = scales;
    double before = 1;
    double after = 1;
    KERNFOLD_UNROLL
    for (int j = 0; j < panel_nodes; ++j) {
      const int k = panel_nodes - 1 - j;
      values[j] *= before;
      values[k] *= after;
      before *= origin - nodes[j] + offset;
      after *= origin - nodes[k] + offset;
    }
    return values;
  }
};

}  // namespace kernfold::kernels::kifmm
