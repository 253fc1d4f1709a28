// Richardson's extrapolation, with the order that the last three grids show. No one order would do:
// a dielectric sphere shows 3 or 4, a metal one 1.3, and a metal cube 0.8. The correction comes
// from the first and the last of the three, which magnifies their noise least. The error is then
// judged by the size of the correction, by how well the middle grid fits, and by how far the limit
// has moved.
#include "host/vie/extrapolation.hpp"

#include <algorithm>
#include <cmath>

#include "host/vie/tuning.hpp"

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

/// The error that the last three grids are taken to have: a multiple of cuts^-order.
struct Law {
  Law(std::span<const Rung> rungs, std::size_t leading, const Orders& orders)
      : coarse(rungs.end()[-3]),
        fine(rungs.back()),
        observed(observed_order(rungs, leading)),
        order(std::clamp(observed, orders.least, orders.most)),
        is_known(orders.least == orders.most) {
    if (!orders.is_steady || rungs.size() == 3 || order != observed) return;
    const double earlier = observed_order(rungs.first(rungs.size() - 1), leading);
    is_known = std::abs(earlier - order) < tuning::settled_order * order;
  }

  [[nodiscard]] bool holds() const { return is_known || observed > 0; }
  [[nodiscard]] double correction(std::size_t i) const {
    return holds() ? (fine.values[i] - coarse.values[i]) / fall(coarse, fine, order) : 0;
  }
  [[nodiscard]] double limit(std::size_t i) const {
    return fine.values[i] + (is_known ? 1 : tuning::correction_made) * correction(i);
  }

  const Rung& coarse;
  const Rung& fine;
  double observed;
  double order;
  bool is_known;
};

}  // namespace

Limit extrapolate(std::span<const Rung> rungs, std::size_t leading, const Orders& orders) {
  const Rung& fine = rungs.back();
  const std::size_t size = fine.values.size();
  Limit limit{fine.values, std::vector<double>(size)};
  if (rungs.size() == 1) return limit;
  const Rung& middle = rungs.end()[-2];
  const auto implied = [&](const Rung& coarse, std::size_t i, double order) {
    return std::abs(fine.values[i] - coarse.values[i]) / fall(coarse, fine, order);
  };
  if (rungs.size() == 2) {
    for (std::size_t i = 0; i < size; ++i)
      limit.errors[i] = tuning::pair_share * implied(middle, i, orders.is_steady ? 1 : 2);
    return limit;
  }

  const Law law(rungs, leading, orders);
  if (!law.holds()) {
    // Where the order can be under 1, changes that keep their signs and their size may go on for
    // long.
    const double order = law.observed == 0 && orders.least < 1 ? 1 : 2;
    for (std::size_t i = 0; i < size; ++i) {
      limit.errors[i] = std::hypot(tuning::erratic_shares[0] * implied(middle, i, order),
                                   tuning::erratic_shares[1] * implied(law.coarse, i, 2));
    }
    return limit;
  }

  const bool is_first = rungs.size() == 3;
  const Law earlier(rungs.first(rungs.size() - (is_first ? 0 : 1)), leading, orders);
  const double share = orders.is_steady ? tuning::steady_shares[law.is_known ? 1 : 0]
                       : is_first       ? tuning::first_share
                       : law.is_known   ? tuning::known_share
                                        : tuning::later_share;
  for (std::size_t i = 0; i < size; ++i) {
    const double correction = law.correction(i);
    const double misfit =
        fine.values[i] - middle.values[i] - correction * fall(middle, fine, law.order);
    limit.values[i] = law.limit(i);
    limit.errors[i] = std::hypot(share * correction, tuning::misfit_share * misfit,
                                 tuning::drift_share * (law.limit(i) - earlier.limit(i)));
  }
  return limit;
}

}  // namespace kernfold::vie
