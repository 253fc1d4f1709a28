#pragma once

#include <cmath>
#include <limits>
#include <type_traits>

#include "host/core/validate.hpp"
#include "kernels/linalg/tikhonov/interface.hpp"
#include "kernfold/linalg/tikhonov.hpp"

namespace kernfold::linalg {

/// Checks the regularisation and fills in its default.
template <class T>
kernels::linalg::Problem make_problem(Index rows, Index columns, const Regularization& wanted) {
  // A few dozen units of rounding: more would cost accuracy, and less would fit noise.
  constexpr double usual = std::is_same_v<T, float> ? 1e-6 : 1e-14;
  if (wanted.alpha && wanted.relative) {
    detail::reject("regularization has both alpha and relative; set at most one");
  }
  if (wanted.alpha) {
    const double alpha = *wanted.alpha;
    if (!(alpha >= 0 && alpha <= std::numeric_limits<T>::max())) {
      detail::reject("regularization.alpha is {}; it must be finite and at least 0", alpha);
    }
    return {rows, columns, std::sqrt(alpha), 0};
  }
  const double relative = wanted.relative.value_or(usual);
  if (!(relative >= 0 && relative <= 1e6)) {
    detail::reject("regularization.relative is {}; it must be from 0 to 1e6", relative);
  }
  return {rows, columns, 0, relative};
}

}  // namespace kernfold::linalg
