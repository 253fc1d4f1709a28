#pragma once

#include <functional>
#include <span>
#include <vector>

#include "kernfold/export.hpp"

namespace kernfold::quadrature {

/// A quadrature rule on [0, 1]. The functions that build one throw InvalidArgument unless it meets
/// every integral to 1e-13 of that function's size.
struct Rule {
  std::vector<double> nodes;    ///< They increase.
  std::vector<double> weights;  ///< They are positive.
};

/// The rule that integrates x^k and x^(k + exponent) for every k below `points`. There are at most
/// 10 points, and the exponent lies between -1 and 1.
KERNFOLD_API Rule power_rule(int points, double exponent);

/// The rule that integrates x^k and x^k log x for every k below `points`, which is at most 10.
KERNFOLD_API Rule log_rule(int points);

/// The rule that integrates your own functions. Give an even number of them, at most 40, with the
/// simplest first. They must be smooth inside (0, 1), but may be singular at 0. A rule exists if
/// they form a Chebyshev system. If you give no `integrals`, they are computed.
KERNFOLD_API Rule generalized_gaussian(std::span<const std::function<double(double)>> functions,
                                       std::span<const double> integrals = {});

}  // namespace kernfold::quadrature
