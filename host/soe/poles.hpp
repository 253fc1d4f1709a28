#pragma once

#include <complex>
#include <functional>

#include "kernfold/soe/kernel.hpp"

namespace kernfold::soe::detail {

/// The step in u of the trapezoidal rule that inverts a transform on the parabola s t = 2 (1 + i
/// u)^2.
inline constexpr long double parabola_step = 0.13L;

/// Refuses a transform with a singularity that this rule would miss on [dt, t_max], by enough to
/// matter at the tolerance. The message says where it is.
void refuse_missed_poles(const std::function<std::complex<double>(std::complex<double>)>& transform,
                         const FitOptions& options);

}  // namespace kernfold::soe::detail
