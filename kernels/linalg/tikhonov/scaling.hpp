// How a Tikhonov problem is kept within the range of its type.
//
// With one alpha for all the unknowns, B and the right-hand sides share one power of two.
//
// With Problem::unit_columns, each column of B is multiplied by its own unit, which is 1 over its
// length, and each right-hand side by its own scale. An unknown is then multiplied by its unit, and
// last divided by that scale. So no number holds the ratio of two sizes, which could be out of
// range. The unit adds one rounding to each entry, which is less than a reflector does.
#pragma once

#include <cmath>
#include <limits>

#include "kernels/core/math.hpp"
#include "kernels/linalg/tikhonov/interface.hpp"

namespace kernfold::kernels::linalg {

/// The power of two that brings a size to about 1, or as near as a normal number can. It is 1 for
/// 0.
template <class T>
KERNFOLD_SHARED T balancing_power(T size) {
  constexpr int limit = std::numeric_limits<T>::max_exponent - 3;
  int exponent = 0;
  std::frexp(size, &exponent);
  return std::ldexp(T{1}, exponent > limit ? -limit : exponent < -limit ? limit : -exponent);
}

/// The scale that B and the right-hand sides share. It brings B and sqrt(alpha) to about 1, so that
/// squares stay in range: the high modes of a kernel matrix can be 1e-200.
template <class T>
KERNFOLD_SHARED T balancing_scale(const Problem& problem, T largest_entry) {
  return balancing_power(std::fmax(largest_entry, static_cast<T>(problem.absolute)));
}

/// sqrt(alpha) of the scaled problem, given the sum of squares of the scaled B.
template <class T>
KERNFOLD_SHARED T scaled_root_alpha(const Problem& problem, T scale, T squares) {
  return static_cast<T>(problem.absolute) * scale +
         static_cast<T>(problem.relative) * sqrt(squares);
}

/// A column's length is measured after this power of two, so that its squares stay in range. A
/// column that is subnormal counts as zero, as it does on a CPU.
template <class T>
KERNFOLD_SHARED T column_power(T largest_entry) {
  return largest_entry < std::numeric_limits<T>::min() ? 0 : balancing_power(largest_entry);
}

/// What brings a column on to unit length, given its sum of squares after `power`. Its unit is the
/// product of the two, and must be a normal number, so the very longest columns stay above 1.
template <class T>
KERNFOLD_SHARED T unit_factor(T power, T squares) {
  if (!(squares > 0)) return 1;
  const T factor = quick_divide(T{1}, sqrt(squares));
  constexpr T least = std::numeric_limits<T>::min();
  return factor * power < least ? quick_divide(least, power) : factor;
}

/// The scale of a right-hand side beside unit columns. It is 1 but in the outer 3/8 of the
/// exponents, which leave room for sums and for growth by 1 / alpha. A size from there stays in the
/// outer 3/4, on its own side of 1. So a unit cannot take an unknown out of range, either way, if
/// dividing by the scale would bring it back.
template <class T, class V>
KERNFOLD_SHARED V rhs_scale(const V& largest_entry) {
  constexpr auto limit = static_cast<T>(sizeof(T) == sizeof(float) ? 0x1p80 : 0x1p640);
  constexpr auto shift = static_cast<T>(sizeof(T) == sizeof(float) ? 0x1p48 : 0x1p384);
  const V up = select(V(0) < largest_entry, V(shift), V(1));
  return select(V(limit) < largest_entry, V(1 / shift),
                select(largest_entry < V(1 / limit), up, V(1)));
}

}  // namespace kernfold::kernels::linalg
