#pragma once

#include <functional>
#include <span>
#include <vector>

#include "kernfold/export.hpp"

/// Generalized Gaussian rules on [0, 1]: n points that integrate 2 n given functions. Each builder
/// throws InvalidArgument unless it meets every integral to 1e-13 of that function's size.
namespace kernfold::quadrature {

/// The nodes increase, and the weights are positive.
struct Rule {
  std::vector<double> nodes;
  std::vector<double> weights;
};

/// For x^k and x^(k + exponent), k < points <= 10, with -1 < exponent < 1.
KERNFOLD_API Rule power_rule(int points, double exponent);

/// For x^k and x^k log x, k < points <= 10.
KERNFOLD_API Rule log_rule(int points);

/// For an even number of functions, up to 40, the simplest first. They are smooth inside (0, 1),
/// and may be singular at 0. A rule exists if they are a Chebyshev system. With no `integrals`
/// these are computed.
KERNFOLD_API Rule generalized_gaussian(std::span<const std::function<double(double)>> functions,
                                       std::span<const double> integrals = {});

}  // namespace kernfold::quadrature
