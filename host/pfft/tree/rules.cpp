#include "host/pfft/tree/blocks.hpp"
#include "host/quadrature/legendre.hpp"

namespace kernfold::pfft::detail {

// With q the radius over the distance, the centroid errs by up to q^2 / 3. A rule of order n has
// the degree 2 n - 2 once a triangle's Jacobian is counted. Its worst case is a sliver seen end on.
kernels::pfft::Rules rules_for(double tolerance) {
  kernels::pfft::Rules rules{};
  rules.tolerance = tolerance;
  constexpr std::array<double, 5> factors{0, 1.0 / 3, 0.04, 0.008, 0.002};
  for (int order = 1; order <= rules.most_order; ++order) {
    std::ranges::copy(gauss_rule(order).nodes, rules.nodes[order].begin());
    std::ranges::copy(gauss_rule(order).weights, rules.weights[order].begin());
    const double power = order == 1 ? 2 : 2 * order - 1;
    rules.reach[order] = std::min(0.3, std::pow(tolerance / factors[order], 2 / power));
  }

  // A map whose first one or two derivatives vanish at both ends makes x log x nearly smooth.
  rules.line_count = tolerance > 3e-5 ? 8 : tolerance > 1e-7 ? 16 : rules.most_line_nodes;
  const quadrature::Rule gauss = quadrature::gauss_legendre(rules.line_count);
  for (int k = 0; k < rules.line_count; ++k) {
    const double t = gauss.nodes[k];
    const double both = t * (1 - t);
    const bool cubic = rules.line_count == 8;
    rules.line_nodes[k] = cubic ? t * t * (3 - 2 * t) : t * t * t * (10 - 15 * t + 6 * t * t);
    rules.line_weights[k] = gauss.weights[k] * (cubic ? 6 * both : 30 * both * both);
  }
  return rules;
}

}  // namespace kernfold::pfft::detail
