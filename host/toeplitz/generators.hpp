// The inverse of one Toeplitz level, as two vectors, in O(n^2) operations and O(n) memory.
#pragma once

#include <optional>
#include <vector>

#include "kernfold/toeplitz/solver.hpp"

namespace kernfold::toeplitz {

/// With A x = e_0 and A y = (anything, a[1 - n], .., a[-1]), Heinig and Rost's formula is
///
///     inverse(A) = L(x) U(1, -y[n - 1], .., -y[1]) + L(y) U(0, x[n - 1], .., x[1]),
///
/// where L and U are the triangular Toeplitz matrices with that first column or first row.
template <class T>
struct Generators {
  std::vector<T> x;
  std::vector<T> y;
  LogDeterminant<T> determinant;
  bool stable;  ///< Whether rounding errors cannot have grown much on the way.
};

// T is double or its std::complex. The symbol is finite, and holds a[1 - n] to a[n - 1].

/// Returns nothing if a leading minor is zero.
template <class T>
std::optional<Generators<T>> by_levinson(const Executor& executor, const std::vector<T>& symbol,
                                         const Progress& progress);

/// Returns nothing if a whole column of pivots is zero. It takes about twenty times as long.
template <class T>
std::optional<Generators<T>> by_pivoting(const Executor& executor, const std::vector<T>& symbol,
                                         const Progress& progress);

}  // namespace kernfold::toeplitz
