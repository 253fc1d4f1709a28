// The search of a user's function for narrow features, which a fit's own samples would miss.
#pragma once

#include <vector>

#include "kernfold/soe/fit.hpp"

namespace kernfold::soe::detail {

/// The multiples of dt up to t_max at which the kernel stands out from a smooth curve through its
/// neighbours, by more than `absolute` plus `relative` times its size. Each feature gives a few.
/// `smooth` is as in FunctionOptions.
std::vector<double> abrupt_times(const Function<double(double)>& kernel, bool smooth,
                                 const FitOptions& range, double relative, double absolute);

}  // namespace kernfold::soe::detail
