#include <numeric>
#include <utility>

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
Integrator::Integrator(double tolerance, const ClosedForms& closed_forms)
    : forms(closed_forms), tolerance_(tolerance) {
  reach_[1] = std::sqrt(2 * tolerance);
  for (int n = 2; n <= Patch::most_order; ++n)
    reach_[n] = std::min(0.7, 1.8 * std::pow(tolerance, 1.0 / (2 * n - 1)));
}

int Integrator::order(const Green& green, const Patch& patch, double distance, int most) const {
  if (patch.area == 0) return 1;
  int n = 1;
  while (n <= most &&
         !(patch.radius * (n + green.wavenumber * distance) <= n * reach_[n] * distance))
    ++n;
  return n;
}

int Integrator::choose(const Green& green, const Mean& mean) const {
  const Patch& source = source_of(mean);
  const double distance = norm(mean.x - source.centroid);
  // The sums over edges cancel, and lose a factor of distance^2 / area.
  const bool cancels = 1e-14 * distance * distance > tolerance_ * source.area;
  const int most = std::max(green.cheapest_order, cancels ? 4 : 1);
  const int n = order(green, source, distance, most);
  return n <= most ? n : 0;
}

void Integrator::evaluate(const Green& green, std::span<Mean> means) const {
  std::array<Mean*, 64> near;
  std::size_t count = 0;
  Patch::Nodes storage;
  for (Mean& mean : means) {
    mean.value = {};
    if (const int n = choose(green, mean); n > 0) {
      green.sum(source_of(mean).rule(n, storage), mean.x, mean.value);
      continue;
    }
    near[count++] = &mean;
    if (count == near.size()) green.near({near.data(), std::exchange(count, 0)}, tolerance_, forms);
  }
  green.near({near.data(), count}, tolerance_, forms);
}

Value Integrator::mean(const Green& green, const Patch& source, const Patch& target) const {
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
  const std::span<const Node> nodes = target.rule(order, storage, graded);
  std::array<Mean, std::tuple_size_v<Patch::Nodes>> means;
  for (std::size_t i = 0; i < nodes.size(); ++i)
    means[i].source = &source, means[i].x = nodes[i].point;
  evaluate(green, {means.data(), nodes.size()});
  Value total{};
  for (std::size_t i = 0; i < nodes.size(); ++i) add(total, nodes[i].weight, means[i].value);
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
