// One axis of a cell integral. With x and y in [-1/2, 1/2], the two integrals become one over
// t = x - y, weighted by beta(t), the integral of f(x) g(x - t). That is a polynomial on either
// side of 0, with a point mass wherever two sheets meet.
#pragma once

#include <map>
#include <tuple>
#include <utility>
#include <vector>

#include "kernels/vie/fields/interface.hpp"
#include "kernfold/quadrature/rules.hpp"
#include "kernfold/vie/integrals.hpp"

namespace kernfold::vie {

struct FactorPair {
  /// At t = origin + step. It keeps its digits where it falls to 0 at an origin of -1 or 1.
  [[nodiscard]] double density(double step, double origin = 0) const;
  /// At t = -1, 0 or 1.
  [[nodiscard]] double mass(double t) const;
  [[nodiscard]] bool has_masses() const { return mass(-1) != 0 || mass(0) != 0 || mass(1) != 0; }
  [[nodiscard]] int degree() const {
    return static_cast<int>(f.polynomial.size() + g.polynomial.size()) - 1;
  }
  friend bool operator==(const FactorPair&, const FactorPair&) = default;

  Factor f;
  Factor g;
};

/// Rules in t, each made once, with its weights times beta for every pair.
class AxisRules {
 public:
  using Rule = kernels::vie::AxisRule;

  explicit AxisRules(std::vector<FactorPair> all) : pairs(std::move(all)) {}

  /// Within one side of 0, with its ends measured from `origin`. An interval of no length is the
  /// mass there.
  Rule gauss(double origin, double from, double to, int points);
  /// All of [-1, 1], for a kernel that the polynomial through its values at the nodes can stand
  /// for.
  Rule interpolating(int points);
  /// The differences of the midpoints of `subcells` equal parts, with the discrete beta.
  Rule midpoints(int subcells);

  /// `offset` plus a node. It keeps its digits where the offset cancels the node's origin.
  [[nodiscard]] double shifted(Index node, double offset) const {
    return (offset + places_[node].origin) + places_[node].step;
  }

  const std::vector<FactorPair> pairs;
  std::vector<double> nodes;
  std::vector<double> betas;  ///< (nodes, pairs)

 private:
  struct Place {
    double origin;
    double step;
  };

  const quadrature::Rule& legendre(int points);
  double add_node(double step, double origin = 0);

  std::vector<Place> places_;  ///< The two parts of each node.
  std::map<std::tuple<double, double, double, int>, Rule> known_;
  std::map<int, quadrature::Rule> legendre_;
};

}  // namespace kernfold::vie
