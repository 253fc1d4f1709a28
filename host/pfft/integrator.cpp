#include <numeric>

#include "host/pfft/green.hpp"

namespace kernfold::pfft::detail {
namespace {

void add(Value& total, double weight, const Value& value) {
  for (std::size_t i = 0; i < total.size(); ++i) total[i] += weight * value[i];
}

}  // namespace

double magnitude(const Value& value) {
  return std::sqrt(std::inner_product(value.begin(), value.end(), value.begin(), 0.0));
}

// With q the radius over the distance, the centroid errs by up to q^2 / 2. A rule of n points has
// the degree 2 n - 2 once the Jacobian is counted, and errs by about (q / 2)^(2 n - 1).
Integrator::Integrator(double tolerance) : tolerance_(tolerance) {
  reach_[1] = std::sqrt(2 * tolerance);
  for (int n = 2; n <= Patch::most_order; ++n)
    reach_[n] = std::min(0.7, 1.8 * std::pow(tolerance, 1.0 / (2 * n - 1)));
}

int Integrator::order(const Green& green, const Patch& patch, double distance) const {
  if (patch.area == 0) return 1;
  int n = 1;
  while (n <= Patch::most_order &&
         !(patch.radius * (1 + green.wavenumber * distance / n) <= reach_[n] * distance))
    ++n;
  return n;
}

Value Integrator::mean(const Green& green, const Patch& source, const Vector& x) const {
  Value value{};
  const int n = order(green, source, norm(x - source.centroid));
  if (n > green.cheapest_order) {
    green.near(source, x, tolerance_, value);
  } else {
    Patch::Nodes storage;
    green.sum(source.rule(n, storage), x, value);
  }
  return value;
}

Value Integrator::mean(const Green& green, const Patch& source, const Patch& target) const {
  if (target.area == 0) return mean(green, source, target.centroid);
  const int n =
      order(green, target, std::max(0.0, norm(target.centroid - source.centroid) - source.radius));
  if (n <= 8) return by_rule(green, source, target, n, false);
  // A derivative may cancel to nothing, so its size is taken from that of a nearby one.
  const double distance = source.radius + target.radius;
  const double size = std::max(magnitude(by_rule(green, source, target, 3, false)),
                               green.is_slope ? 0.08 / (distance * distance) : 0);
  return adaptively(green, source, target, tolerance_ * size, 0);
}

Value Integrator::by_rule(const Green& green, const Patch& source, const Patch& target, int order,
                          bool graded) const {
  Patch::Nodes storage;
  Value total{};
  for (const Node& node : target.rule(order, storage, graded))
    add(total, node.weight, mean(green, source, node.point));
  return total;
}

// The inner mean is singular along the source's edges. Where those are the target's own edges, as
// in a conforming mesh, the graded rule copes at once; elsewhere halving isolates them.
Value Integrator::adaptively(const Green& green, const Patch& source, const Patch& target,
                             double allowed, int depth) const {
  const int n = std::clamp(static_cast<int>(2 - std::log10(tolerance_)), 4, Patch::most_order - 3);
  const Value fine = by_rule(green, source, target, n + 3, true);
  Value change = by_rule(green, source, target, n, true);
  add(change, -1, fine);
  // The finer rule is about ten times better than this change.
  if (!(magnitude(change) > 4 * allowed) || depth == 24) return fine;

  const auto [along_u, along_v] = target.sides();
  Value total{};
  for (const double start : {0.0, 0.5}) {
    const Patch half = along_u > along_v ? target.part(start, start + 0.5, 0, 1)
                                         : target.part(0, 1, start, start + 0.5);
    const double share = half.area / target.area;
    add(total, share, adaptively(green, source, half, allowed / std::sqrt(share), depth + 1));
  }
  return total;
}

}  // namespace kernfold::pfft::detail
