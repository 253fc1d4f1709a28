// The steps of the layer potentials that treat each entry alone. See kernels/core/each.hpp.
//
// The values of a field in space are (rings, modes, 2 parts, 2). For each part of the field they
// are the real and the imaginary part of its coefficient of exp(i n theta). Since g_(-n) = g_n, the
// kernel acts on those two apart, as on two complex right-hand sides.
#pragma once

#include <cstdint>
#include <numbers>

#include "kernels/core/wave.hpp"
#include "kernels/kifmm/layers/panel.hpp"
#include "kernels/kifmm/passes/entries.hpp"

namespace kernfold::kernels::kifmm {

/// A part of a panel, and the rule of 16 points that integrates over it for one target.
struct Interval {
  enum class Rule : std::int32_t {
    gauss,
    logarithm,  ///< Which is singular at `from`.
    removed,    ///< The panel's own nodes, whose sum the correction replaces.
  };

  std::int32_t target;
  std::int32_t first;  ///< The panel's first node.
  Rule rule;
  double origin;  ///< The two ends are measured from this place on the panel.
  double from;
  double to;
};

/// The points of each interval, as seen from its target, and what each gives to the 16 corrections.
struct NearPoints {
  Index rows;
  Index columns;
  PanelBasis basis;
  const Interval* intervals;
  const Point* targets;
  const Point* nodes;
  const Point* node_normals;  ///< Times the speed, which makes them polynomials. It may be null.
  Point* offsets;
  Point* normals;
  double* weights;  ///< (rows, columns, panel_nodes)

  KERNFOLD_SHARED void operator()(Index row, Index k) const {
    const Interval& own = intervals[row];
    const Point& x = targets[own.target];
    const Index point = row * columns + k;
    const bool singular = own.rule == Interval::Rule::logarithm;
    const double length = own.to - own.from;
    OnPanel<double> cardinals = basis.cardinals(
        own.origin, own.from + length * (singular ? basis.log_nodes[k] : basis.nodes[k]));
    double weight = fabs(length) * (singular ? basis.log_weights[k] : basis.weights[k]);
    if (own.rule == Interval::Rule::removed) {
      KERNFOLD_UNROLL
      for (int j = 0; j < panel_nodes; ++j) cardinals[j] = j == k ? 1 : 0;
      weight = -basis.weights[k];
    }

    const Point offset = combine(cardinals, nodes + own.first, x);
    offsets[point] = {fmax(offset.r, -x.r), offset.z};
    // Dipoles interpolate the charge over r. Beside the axis they would divide its error by r.
    const bool dipoles = node_normals != nullptr && own.rule != Interval::Rule::removed;
    if (dipoles) weight *= x.r + offset.r;
    KERNFOLD_UNROLL
    for (int j = 0; j < panel_nodes; ++j) {
      weights[point * panel_nodes + j] =
          weight * cardinals[j] / (basis.weights[j] * (dipoles ? nodes[own.first + j].r : 1));
    }
    if (node_normals == nullptr) return;
    const Point normal = combine(cardinals, node_normals + own.first);
    const double speed = sqrt(normal.r * normal.r + normal.z * normal.z);
    normals[point] = {normal.r / speed, normal.z / speed};
  }
};

/// From (rows, modes, size, components) to (rows, size, modes, components). A column is a place in
/// the latter.
struct Regroup {
  Index rows;
  Index columns;
  Index size;
  int components;
  const double* from;
  double* to;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Index modes = columns / size;
    const Index i = column / modes;
    const double* const source =
        from + (row * columns + (column - i * modes) * size + i) * components;
    for (int c = 0; c < components; ++c) to[(row * columns + column) * components + c] = source[c];
  }
};

/// Adds the corrections to matrices that are stored as (groups, modes, nodes, size, parts), where a
/// group is `size` targets. A row is a target, and a column is a mode.
struct AddCorrections {
  Index rows;
  Index columns;
  Index size;
  ModalSparse corrections;
  double* matrices;

  KERNFOLD_SHARED void operator()(Index row, Index n) const {
    const int parts = corrections.parts;
    double* const own = matrices + ((row / size * columns + n) * rows * size + row % size) * parts;
    for (Index e = corrections.starts[row]; e < corrections.starts[row + 1]; ++e) {
      for (int part = 0; part < parts; ++part)
        own[corrections.columns[e] * size * parts + part] +=
            corrections.values[(e * columns + n) * parts + part];
    }
  }
};

/// Between a field's values and the solver's vectors, which are (modes, 2, nodes). A row is a node,
/// with a factor of its own, and a column is a vector.
struct Unknowns {
  Index rows = 0;
  Index columns = 0;
  const double* factors = nullptr;
  double* values = nullptr;
  /// If there is no `result`, these become the values. Otherwise, half of these are added to it.
  const Complex<double>* given = nullptr;
  Complex<double>* result = nullptr;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    double* const value = values + 2 * (row * columns + column) - column % 2;
    const Index at = column * rows + row;
    const Complex<double> own = given == nullptr ? Complex<double>{0, 0} : given[at];
    if (result != nullptr) {
      result[at] = mul_add(Complex<double>{value[0], value[2]}, factors[row], own * 0.5);
    } else {
      value[0] = factors[row] * own.re;
      value[2] = factors[row] * own.im;
    }
  }
};

/// What mode n and its negative give to a field at an angle, where `phase` is exp(i n theta).
KERNFOLD_SHARED Complex<double> at_angle(const double* values, Index n,
                                         const Complex<double>& phase) {
  const double* const own = values + 4 * n;
  return Complex<double>{own[0] * phase.re - own[1] * phase.im,
                         own[2] * phase.re - own[3] * phase.im} *
         (n == 0 ? 1.0 : 2.0);
}

/// A field at one angle of each ring. There is one column.
struct Synthesis {
  Index rows;
  Index columns;
  Index modes;
  const double* angles;
  const double* values;
  Complex<double>* field;

  KERNFOLD_SHARED void operator()(Index row, Index /*column*/) const {
    const Complex<double> step = turn(angles[row]);
    Complex<double> phase{1, 0};
    Complex<double> sum{0, 0};
    for (Index n = 0; n < modes; ++n, phase = phase * step)
      sum = sum + at_angle(values + 4 * row * modes, n, phase);
    field[row] = sum;
  }
};

/// Each panel's share of a layer's far field in each direction. A row is a direction, as its
/// (sine, cosine, angle round the axis), and a column is a panel.
///
/// Round a ring, mode n radiates (-i)^n J_n(x), where x = k r sine, and its dipoles add J_n' too.
/// The ratios of those Bessel functions recur downward, and Horner's rule gathers both the field
/// and the sum J_0 + 2 J_2 + 2 J_4 + .. = 1 that gives their scale.
struct Radiation {
  Index rows;
  Index columns;
  Index modes;
  double wavenumber;
  Complex<double> charge;
  const std::array<double, 3>* directions;
  const Point* nodes;
  const Point* normals;
  const double* charges;
  Complex<double>* shares;

  KERNFOLD_SHARED void operator()(Index row, Index panel) const {
    Complex<double> sum{0, 0};
    for (Index j = panel * panel_nodes; j < (panel + 1) * panel_nodes; ++j)
      sum = mul_add(of_ring(directions[row], j),
                    turn(-wavenumber * directions[row][1] * nodes[j].z), sum);
    shares[row * columns + panel] = sum * (std::numbers::inv_pi / 4);
  }

  [[nodiscard]] KERNFOLD_SHARED Complex<double> of_ring(const std::array<double, 3>& direction,
                                                        Index j) const {
    const double x = wavenumber * direction[0] * nodes[j].r;
    const double on_slope = wavenumber * direction[0] * normals[j].r / 2;
    const Complex<double> on_value{charge.re, charge.im - wavenumber * direction[1] * normals[j].z};
    const auto top = static_cast<Index>(fabs(x) + 10 * cbrt(fabs(x)) + 20);
    const Index highest = top < modes ? top : modes - 1;
    const Complex<double> back = turn(-direction[2]);
    Complex<double> phase = turn(static_cast<double>(highest) * direction[2]);
    // The amplitudes of modes n + 1, n and n - 1, each times its power of -i.
    Complex<double> above{0, 0};
    Complex<double> own{0, 0};
    Complex<double> field{0, 0};
    double unit = 0;
    double ratio = 0;
    for (Index n = top + 1; n >= 0; --n) {
      Complex<double> below{0, 0};
      if (n > 0 && n - 1 <= highest) {
        below = at_angle(charges + 4 * j * modes, n - 1, phase);
        for (Index turns = (n - 1) % 4; turns > 0; --turns) below = {below.im, -below.re};
        phase = phase * back;
      }
      field = mul_add(field, ratio,
                      mul_add(own, on_value, (above - below * (n == 1 ? 2.0 : 1.0)) * on_slope));
      unit = unit * ratio + (n == 0 ? 1 : n % 2 == 0 ? 2 : 0);
      ratio = x / (2 * static_cast<double>(n) - x * ratio + 1e-100);
      above = own;
      own = below;
    }
    return field * (1 / unit);
  }
};

}  // namespace kernfold::kernels::kifmm
