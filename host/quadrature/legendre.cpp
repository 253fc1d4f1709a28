#include "host/quadrature/legendre.hpp"

#include <cmath>
#include <numbers>
#include <utility>

namespace kernfold::quadrature {

Rule gauss_legendre(int points) {
  Rule rule;
  for (int i = 0; i < points; ++i) {
    long double x = -std::cos(std::numbers::pi * (i + 0.75) / (points + 0.5));
    long double slope = 0;
    for (int newton_step = 0; newton_step < 6; ++newton_step) {
      long double previous = 1;
      long double value = x;
      for (int k = 1; k < points; ++k)
        previous = std::exchange(value, ((2 * k + 1) * x * value - k * previous) / (k + 1));
      slope = points * (previous - x * value) / (1 - x * x);
      x -= value / slope;
    }
    rule.nodes.push_back(static_cast<double>((1 + x) / 2));
    rule.weights.push_back(static_cast<double>(1 / ((1 - x * x) * slope * slope)));
  }
  return rule;
}

}  // namespace kernfold::quadrature
