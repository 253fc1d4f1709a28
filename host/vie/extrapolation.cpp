// Richardson's extrapolation, with the order that the last three grids show. No one order would do:
// a dielectric sphere shows 3 or 4, a metal one 1.3, and a metal cube 0.8. The error is then judged
// by the size of the correction, and by how far the grids before would have led. The factors were
// fitted to 40 spheres, so that the estimate was the nearest to the error and never under a third.
#include "host/vie/extrapolation.hpp"

#include <algorithm>
#include <cmath>

namespace kernfold::vie {
namespace {

/// How much the error of order p falls from one grid to the next, over what it is on the finer.
double fall(const Rung& coarse, const Rung& fine, double p) {
  return std::pow(static_cast<double>(fine.cuts) / static_cast<double>(coarse.cuts), p) - 1;
}

/// The order that the last three grids show, up to 9. It is 0 if the changes do not shrink, and -1
/// if they do not even keep their signs.
double observed_order(std::span<const Rung> rungs, std::size_t leading) {
  const Rung& a = rungs.end()[-3];
  const Rung& b = rungs.end()[-2];
  const Rung& c = rungs.back();
  double earlier = 0;
  double later = 0;
  double both = 0;
  for (std::size_t i = 0; i < leading; ++i) {
    const double first = (b.values[i] - a.values[i]) / c.values[0];
    const double second = (c.values[i] - b.values[i]) / c.values[0];
    earlier += first * first;
    later += second * second;
    both += first * second;
  }
  if (!(both > 0.7 * std::sqrt(earlier * later))) return -1;
  double order = 4.5;
  for (int halving = 2; halving < 20; ++halving) {
    const double ratio = fall(b, c, order) / (fall(a, c, order) - fall(b, c, order));
    order += std::ldexp(ratio > both / earlier ? 9 : -9, -halving);
  }
  return order > 0.3 ? order : 0;
}

}  // namespace

Limit extrapolate(std::span<const Rung> rungs, std::size_t leading, const Orders& orders) {
  const Rung& c = rungs.back();
  Limit limit{c.values, std::vector<double>(c.values.size())};
  if (rungs.size() == 1) return limit;
  const Rung& b = rungs.end()[-2];
  if (rungs.size() == 2) {
    for (std::size_t i = 0; i < c.values.size(); ++i)
      limit.errors[i] = std::abs(c.values[i] - b.values[i]) / fall(b, c, 1.3);
    return limit;
  }

  const Rung& a = rungs.end()[-3];
  const double order = observed_order(rungs, leading);
  const double p = std::clamp(order, orders.least, orders.most);
  // An order that two sets of grids agree on can be trusted further.
  const bool is_settled =
      p == order && rungs.size() > 3 &&
      std::abs(observed_order(rungs.first(rungs.size() - 1), leading) - p) < 0.15 * p;
  // Where the order can be under 1, changes that keep their signs and their size may go on for
  // long.
  const double drift = order == 0 && orders.least < 1 ? 4 : 0.9;
  for (std::size_t i = 0; i < c.values.size(); ++i) {
    const double first = b.values[i] - a.values[i];
    const double second = c.values[i] - b.values[i];
    if (order <= 0) {
      limit.errors[i] = std::hypot(drift * second, 0.4 * first);
      continue;
    }
    const double correction = second / fall(b, c, p);
    limit.values[i] += (is_settled ? 1 : 0.85) * correction;
    limit.errors[i] = std::hypot((is_settled ? 0.25 : 0.6) * correction,
                                 0.6 * (second + correction - first / fall(a, b, p)));
  }
  return limit;
}

}  // namespace kernfold::vie
