// Householder QR of sqrt(alpha) I stacked on B, as the cpu and cuda back ends do it.
//
// When column j's turn comes, row j of the upper block is still s = sqrt(alpha) on the diagonal and
// zero elsewhere. So reflector j touches only that row and the rows of B, and is (s + norm, b),
// with b the column as it then stands and norm^2 = s^2 + |b|^2. On any later column c it does
//
//     t = gamma b.c,    c -= t b,    gamma = 1 / (norm (norm + s)),
//
// and t is that column's entry in row j of R, up to a factor of the row that the back substitution
// x_j = pivot (t_rhs - sum over l > j of t_l x_l) removes. Square B with as many right-hand sides
// takes 7 p^3 operations, against 10 p^3 for a QR that does not know the upper block.
#pragma once

#include <cmath>
#include <limits>

#include "kernels/core/math.hpp"

namespace kernfold::kernels::linalg {

template <class T>
struct Reflector {
  T gamma;
  T pivot;
};

/// A column that is zero, with no regularisation, gets x_j = 0.
template <class T>
KERNFOLD_SHARED Reflector<T> make_reflector(T s, T column_squared) {
  const T squared = mul_add(s, s, column_squared);
  if (squared < std::numeric_limits<T>::min()) return {0, 0};
  const T norm = sqrt(squared);
  const T gamma = quick_divide(T{1}, norm * (norm + s));
  return {gamma, (norm + s) * (norm + s) * gamma};
}

}  // namespace kernfold::kernels::linalg
