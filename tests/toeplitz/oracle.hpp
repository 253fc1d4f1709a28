#pragma once

#include <complex>
#include <vector>

#include "kernfold/toeplitz/form.hpp"

namespace kernfold::test {

using Exact = std::complex<long double>;

template <class T>
std::vector<Exact> exactly(const std::vector<T>& values) {
  return {values.begin(), values.end()};
}

/// The place of entry (i, j) on a level's axis of the symbol.
inline Index symbol_index(const toeplitz::Level& level, Index i, Index j) {
  return level.structure == toeplitz::Structure::hankel ? i + j : i - j + level.n - 1;
}

/// beta by its definition.
inline std::vector<Exact> exact_beta(const toeplitz::Level& level, const Exact* u, const Exact* v) {
  std::vector<Exact> beta(2 * level.n - 1);
  for (Index i = 0; i < level.n; ++i) {
    for (Index j = 0; j < level.n; ++j) beta[symbol_index(level, i, j)] += u[i] * v[j];
  }
  return beta;
}

}  // namespace kernfold::test
