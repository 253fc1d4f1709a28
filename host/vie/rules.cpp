#include "host/vie/rules.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "host/quadrature/legendre.hpp"

namespace kernfold::vie {
namespace {

double value_of(const Factor& factor, double x) {
  if (factor.polynomial.empty()) return 0;
  return kernels::horner(factor.polynomial.data(), std::ssize(factor.polynomial), 2 * x);
}

}  // namespace

double FactorPair::density(double step, double origin) const {
  static const quadrature::Rule rule = quadrature::gauss_legendre(11);  // For two degrees of 10.
  const double t = origin + step;
  const double from = std::max(t, 0.0) - 0.5;
  const double length = t > 0 ? (1 - origin) - step : (1 + origin) + step;
  double sum = 0;
  for (std::size_t i = 0; i < rule.nodes.size(); ++i) {
    const double x = from + length * rule.nodes[i];
    sum += length * rule.weights[i] * value_of(f, x) * value_of(g, x - t);
  }
  return t > 0 ? sum + f.upper * value_of(g, 0.5 - t) + g.lower * value_of(f, t - 0.5)
               : sum + f.lower * value_of(g, -0.5 - t) + g.upper * value_of(f, t + 0.5);
}

double FactorPair::mass(double t) const {
  return t > 0   ? f.upper * g.lower
         : t < 0 ? f.lower * g.upper
                 : f.lower * g.lower + f.upper * g.upper;
}

const quadrature::Rule& AxisRules::legendre(int points) {
  quadrature::Rule& rule = legendre_[points];
  if (rule.nodes.empty()) rule = quadrature::gauss_legendre(points);
  return rule;
}

double AxisRules::add_node(double step, double origin) {
  places_.push_back({origin, step});
  return nodes.emplace_back(origin + step);
}

AxisRules::Rule AxisRules::gauss(double origin, double from, double to, int points) {
  if (from == to) points = 1;
  const auto [entry, added] =
      known_.try_emplace({origin, from, to, points}, Rule{std::ssize(nodes), points});
  for (int i = 0; added && i < points; ++i) {
    const quadrature::Rule& rule = legendre(points);
    const double step = from + (to - from) * rule.nodes[i];
    const double t = add_node(step, origin);
    for (const FactorPair& pair : pairs)
      betas.push_back(from == to ? pair.mass(t)
                                 : (to - from) * rule.weights[i] * pair.density(step, origin));
  }
  return entry->second;
}

AxisRules::Rule AxisRules::interpolating(int points) {
  const auto [entry, added] =
      known_.try_emplace({0, -1, 1, points}, Rule{std::ssize(nodes), points});
  if (!added) return entry->second;
  std::vector<double> own(static_cast<std::size_t>(points));
  for (int k = 0; k < points; ++k)
    own[k] = std::sin(std::numbers::pi / 2 * (2 * k + 1 - points) / (points - 1));
  for (const double t : own) add_node(t);

  const quadrature::Rule& rule = legendre(points / 2 + 12);
  for (int k = 0; k < points; ++k) {
    const auto cardinal = [&](double t) {
      double product = 1;
      for (int j = 0; j < points; ++j) product *= j == k ? 1 : (t - own[j]) / (own[k] - own[j]);
      return product;
    };
    for (const FactorPair& pair : pairs) {
      double sum = 0;
      for (const double t : {-1, 0, 1}) sum += pair.mass(t) * cardinal(t);
      for (std::size_t i = 0; i < rule.nodes.size(); ++i) {
        for (const double t : {-rule.nodes[i], rule.nodes[i]})
          sum += rule.weights[i] * pair.density(t) * cardinal(t);
      }
      betas.push_back(sum);
    }
  }
  return entry->second;
}

AxisRules::Rule AxisRules::midpoints(int subcells) {
  const Rule rule{std::ssize(nodes), 2 * subcells - 1};
  const auto middle = [&](int i) { return (i + 0.5) / subcells - 0.5; };
  for (int k = 1 - subcells; k < subcells; ++k) {
    add_node(static_cast<double>(k) / subcells);
    for (const FactorPair& pair : pairs) {
      double sum = 0;
      for (int i = std::max(k, 0); i < subcells + std::min(k, 0); ++i)
        sum += value_of(pair.f, middle(i)) * value_of(pair.g, middle(i - k));
      betas.push_back(sum / subcells / subcells);
    }
  }
  return rule;
}

}  // namespace kernfold::vie
