// The cells of the band-limited method. Its system is (M - C G C) x = C E0, and the current is
// J = C x. Both C and M are symmetric 3 x 3 matrices in each cell. They are kept in float: that
// changes a permittivity by 1e-7, which is far less than any grid's error.
#pragma once

#include "kernels/vie/fields/interface.hpp"

namespace kernfold::kernels::vie {

template <class R>
using Triplet = std::array<Complex<R>, 3>;

template <class R>
KERNFOLD_SHARED Triplet<R> triplet_at(const Complex<R>* values, Index cell) {
  return {values[3 * cell], values[3 * cell + 1], values[3 * cell + 2]};
}

/// A matrix with one value along a surface, and another across it.
struct Uniaxial {
  Complex<float> along;
  Complex<float> across;

  template <class R>
  [[nodiscard]] KERNFOLD_SHARED Triplet<R> times(const std::array<float, 3>& normal,
                                                 const Triplet<R>& x) const {
    const Complex<R> t = convert<R>(along);
    Triplet<R> y{t * x[0], t * x[1], t * x[2]};
    if (along.re == across.re && along.im == across.im) return y;
    const Complex<R> extra = (convert<R>(across) - t) *
                             (x[0] * R(normal[0]) + x[1] * R(normal[1]) + x[2] * R(normal[2]));
    for (int a = 0; a < 3; ++a) y[a] = mul_add(extra, R(normal[a]), y[a]);
    return y;
  }
};

/// The cells of solids, which a surface may cut. The diagonal of M is 1.
struct CutCells {
  struct alignas(8) Cell {
    Uniaxial current;
    std::array<float, 3> normal;
    std::array<float, 2> loss;  ///< Along and across.
  };
  /// M has -T T' between a tied cell and each of its `neighbours`.
  struct Tie {
    Uniaxial factor;
    Neighbours neighbours;
  };

  const Cell* cells;
  const Tie* ties;  ///< Null if no cell is tied.

  template <class R>
  [[nodiscard]] KERNFOLD_SHARED Triplet<R> current(Index cell, const Triplet<R>& x) const {
    return cells[cell].current.times(cells[cell].normal, x);
  }

  template <class R>
  [[nodiscard]] KERNFOLD_SHARED Triplet<R> mass(const std::array<Index, 3>& counts, Index cell,
                                                const Complex<R>* x) const {
    Triplet<R> y = triplet_at(x, cell);
    if (ties == nullptr || ties[cell].neighbours.bits == 0) return y;
    Triplet<R> sum{};
    for (int face = 0; face < 6; ++face) {
      if (!ties[cell].neighbours.has(face)) continue;
      const Index other = cell + Neighbours::step(counts, face);
      const Triplet<R> pull = ties[other].factor.times(cells[other].normal, triplet_at(x, other));
      for (int a = 0; a < 3; ++a) sum[a] = sum[a] + pull[a];
    }
    sum = ties[cell].factor.times(cells[cell].normal, sum);
    for (int a = 0; a < 3; ++a) y[a] = y[a] - sum[a];
    return y;
  }

  /// The matrix whose Hermitian form is the mean of Im(eps) |E|^2.
  [[nodiscard]] KERNFOLD_SHARED Triplet<double> loss(Index cell, const Triplet<double>& x) const {
    const Cell& own = cells[cell];
    return Uniaxial{{own.loss[0], 0}, {own.loss[1], 0}}.times(own.normal, x);
  }

  /// C^-1 j, where that exists.
  [[nodiscard]] KERNFOLD_SHARED Triplet<double> unknown(Index cell,
                                                        const Triplet<double>& j) const {
    const Cell& own = cells[cell];
    return Uniaxial{convert<float>(reciprocal(convert<double>(own.current.along))),
                    convert<float>(reciprocal(convert<double>(own.current.across)))}
        .times(own.normal, j);
  }
};

/// Where entry (a, b) of a symmetric matrix is among those of its upper triangle, by rows.
KERNFOLD_SHARED constexpr int upper_entry(int a, int b) {
  return a == 0 || b == 0 ? a + b : a + b + 1;
}

/// Whole cells with any symmetric chi = eps / background - 1, even a singular one. The unknown is
/// E / scale, so C = scale chi and M = scale C.
struct TensorCells {
  struct Cell {
    std::array<Complex<float>, 6> current;
    Complex<float> scale;
    std::array<float, 6> loss;
  };

  const Cell* cells;

  template <class R>
  [[nodiscard]] KERNFOLD_SHARED Triplet<R> current(Index cell, const Triplet<R>& x) const {
    Triplet<R> y{};
    for (int a = 0; a < 3; ++a) {
      for (int b = 0; b < 3; ++b)
        y[a] = mul_add(convert<R>(cells[cell].current[upper_entry(a, b)]), x[b], y[a]);
    }
    return y;
  }

  template <class R>
  [[nodiscard]] KERNFOLD_SHARED Triplet<R> mass(const std::array<Index, 3>& /*counts*/, Index cell,
                                                const Complex<R>* x) const {
    Triplet<R> y = current(cell, triplet_at(x, cell));
    for (Complex<R>& component : y) component = component * convert<R>(cells[cell].scale);
    return y;
  }

  [[nodiscard]] KERNFOLD_SHARED Triplet<double> loss(Index cell, const Triplet<double>& x) const {
    Triplet<double> y{};
    for (int a = 0; a < 3; ++a) {
      for (int b = 0; b < 3; ++b)
        y[a] = mul_add(x[b], double{cells[cell].loss[upper_entry(a, b)]}, y[a]);
    }
    return y;
  }

  /// By Cramer's rule. If C is nearly singular, this gives 0.
  [[nodiscard]] KERNFOLD_SHARED Triplet<double> unknown(Index cell,
                                                        const Triplet<double>& j) const {
    const auto at = [&](int a, int b) KERNFOLD_INLINED {
      return convert<double>(cells[cell].current[upper_entry(a % 3, b % 3)]);
    };
    Triplet<double> x{};
    Scalar determinant{};
    for (int a = 0; a < 3; ++a) {
      for (int b = 0; b < 3; ++b) {
        const Scalar cofactor =
            at(a + 1, b + 1) * at(a + 2, b + 2) - at(a + 1, b + 2) * at(a + 2, b + 1);
        x[a] = mul_add(cofactor, j[b], x[a]);
        if (a == 0) determinant = mul_add(cofactor, at(0, b), determinant);
      }
    }
    const Scalar scale = convert<double>(cells[cell].scale);
    if (norm(determinant * scale * scale * scale) < 1e-6) return {};
    for (Scalar& component : x) component = component * reciprocal(determinant);
    return x;
  }
};

}  // namespace kernfold::kernels::vie
