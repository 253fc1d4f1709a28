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
#include "kernels/linalg/tikhonov/interface.hpp"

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

/// The power of two that brings B and sqrt(alpha) to about 1, so that squares stay in range: the
/// high modes of a kernel matrix can be 1e-200.
template <class T>
KERNFOLD_SHARED T balancing_scale(const Problem& problem, T largest_entry) {
  constexpr int limit = std::numeric_limits<T>::max_exponent - 3;
  int exponent = 0;
  std::frexp(std::fmax(largest_entry, static_cast<T>(problem.absolute)), &exponent);
  return std::ldexp(T{1}, exponent > limit ? -limit : exponent < -limit ? limit : -exponent);
}

/// sqrt(alpha) of the scaled problem, given the sum of squares of the scaled B.
template <class T>
KERNFOLD_SHARED T scaled_root_alpha(const Problem& problem, T scale, T squares) {
  return static_cast<T>(problem.absolute) * scale +
         static_cast<T>(problem.relative) * sqrt(squares);
}

}  // namespace kernfold::kernels::linalg
