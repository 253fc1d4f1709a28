// The integral of g_n times each cardinal polynomial of a panel, for a target on or near it.
#include <algorithm>
#include <numeric>

#include "host/kifmm/fmm/tree.hpp"
#include "host/kifmm/nystrom/nystrom.hpp"
#include "host/kifmm/nystrom/panel.hpp"

namespace kernfold::kifmm {
namespace {

/// Sixteen nodes serve for targets this many lengths from an interval's middle: the Bernstein
/// ellipse is then 4.8, and the error 4.8^-32 for a smooth density.
constexpr double clearance = 1.25;

double panel_length(const PanelRule& rule, const Point* nodes) {
  double length = 0;
  for (int j = 1; j < panel_nodes; ++j) length += length_of(nodes[j] - nodes[j - 1]);
  return length / (rule.nodes.back() - rule.nodes.front());
}

class PanelIntegral {
 public:
  /// sums: (panel_nodes, modes), which begin as zeros. `g` has room for the modes.
  PanelIntegral(const Nystrom& problem, const PanelRule& rule, Index target, Index first,
                double* sums, double* g)
      : problem_(problem),
        rule_(rule),
        x_(problem.nodes[target]),
        own_(target - first),
        length_(panel_length(rule, &problem.nodes[first])),
        sums_(sums),
        g_(g) {
    for (int j = 0; j < panel_nodes; ++j) offsets_[j] = problem.nodes[first + j] - x_;
  }

  void run(const quadrature::Rule& log_rule) {
    if (own_ >= 0 && own_ < panel_nodes) {
      origin_ = rule_.nodes[own_];
      add_side(log_rule, -origin_);
      add_side(log_rule, 1 - origin_);
    } else {
      add_bisected(0, 0.5);
      add_bisected(0.5, 1);
    }
    const Index modes = problem_.table.modes;
    for (int j = 0; j < panel_nodes; ++j) {
      if (j != own_) problem_.kernel(x_, offsets_[j], g_);
      for (Index n = 0; n < modes; ++n)
        sums_[j * modes + n] = sums_[j * modes + n] / rule_.weights[j] - (j == own_ ? 0 : g_[n]);
    }
  }

 private:
  void add(const quadrature::Rule& rule, double from, double to) {
    const Index modes = problem_.table.modes;
    for (std::size_t k = 0; k < rule.nodes.size(); ++k) {
      const OnPanel<double> cardinals =
          rule_.cardinals(origin_, from + rule.nodes[k] * (to - from));
      problem_.kernel(x_, combine(cardinals, offsets_), g_);
      for (int j = 0; j < panel_nodes; ++j) {
        const double weight = rule.weights[k] * std::abs(to - from) * cardinals[j];
        for (Index n = 0; n < modes; ++n) sums_[j * modes + n] += weight * g_[n];
      }
    }
  }

  /// From the target to one end of its own panel. Gauss rules close in by thirds, until g_n is a
  /// polynomial plus another times the logarithm: that holds well within r / n of the target.
  void add_side(const quadrature::Rule& log_rule, double reach) {
    const double inner =
        std::min(1.0 / 27, 0.3 * x_.r / static_cast<double>(problem_.table.modes) / length_);
    while (std::abs(reach) > inner) {
      add(rule_, reach / 3, reach);
      reach /= 3;
    }
    add(log_rule, 0, reach);
  }

  void add_bisected(double from, double to) {
    const double middle = std::midpoint(from, to);
    const double distance = length_of(combine(rule_.cardinals(0, middle), offsets_));
    if (distance >= clearance * length_ * (to - from) || to - from < 1e-13)
      return add(rule_, from, to);
    add_bisected(from, middle);
    add_bisected(middle, to);
  }

  const Nystrom& problem_;
  const PanelRule& rule_;
  Point x_;
  Index own_;  ///< The target's place in the panel, if it has one.
  double length_;
  double origin_ = 0;
  OnPanel<Point> offsets_;
  double* sums_;
  double* g_;
};

/// The pattern: every node of each panel that is near each target.
HostSparse near_pattern(const Nystrom& problem, const PanelRule& rule) {
  const std::span<const Point> nodes = problem.nodes;
  const SortedRings sorted(Executor::reference(), Frame(extent_of(nodes)), nodes);
  if (sorted.points.size() < nodes.size())
    detail::reject("the curve runs over itself: two of its nodes coincide");
  const Tree tree(sorted, 16);
  std::vector<std::vector<std::int32_t>> panels(nodes.size());
  for (Index first = 0; first < std::ssize(nodes); first += panel_nodes) {
    const Point* const own = &nodes[first];
    const Point middle{std::midpoint(own[7].r, own[8].r), std::midpoint(own[7].z, own[8].z)};
    std::vector<Index> near;
    tree.find_within(middle, clearance * panel_length(rule, own), near);
    for (const Index target : near) panels[target].push_back(static_cast<std::int32_t>(first));
  }

  HostSparse pattern{problem.table.modes};
  for (const std::vector<std::int32_t>& firsts : panels) {
    for (const std::int32_t first : firsts) {
      for (int j = 0; j < panel_nodes; ++j) pattern.columns.push_back(first + j);
    }
    pattern.starts.push_back(std::ssize(pattern.columns));
  }
  return pattern;
}

}  // namespace

HostSparse near_corrections(const Nystrom& problem) {
  static const quadrature::Rule log_rule = quadrature::log_rule(10);
  const PanelRule rule;
  HostSparse near = near_pattern(problem, rule);
  near.values.resize(near.columns.size() * near.modes);
  const Index apart = near.modes + 16;  // Workers share no cache line.
  std::vector<double> g(static_cast<std::size_t>(problem.threads * apart));
  problem.for_nodes(0, 0.7, [&](int worker, Index target) {
    for (Index e = near.starts[target]; e < near.starts[target + 1]; e += panel_nodes) {
      PanelIntegral(problem, rule, target, near.columns[e], &near.values[e * near.modes],
                    &g[worker * apart])
          .run(log_rule);
    }
  });
  return near;
}

}  // namespace kernfold::kifmm
