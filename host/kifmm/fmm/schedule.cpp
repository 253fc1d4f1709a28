#include "host/kifmm/fmm/schedule.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <set>
#include <utility>

#include "host/core/validate.hpp"

namespace kernfold::kifmm {
namespace {

/// What the parts of a sum take, in nanoseconds. Only their ratios matter.
struct Prices {
  double pair;       ///< The elliptic integrals of a pair of rings,
  double mode;       ///< each of its modes,
  double component;  ///< and each component of those.
  double entry;      ///< Reading an entry of a stored matrix or a factor.
  double storing;    ///< Assembling an entry into new memory.
  double level;  ///< The launches of one level of the tree, which are too short to fill a device.
  double link;   ///< Listing a far interaction, which the host does even for a device.
  double close = 1;  ///< The share of its price that a pair of close rings costs.
};

/// Those of the host are measured on one AVX2 core. Those of a device come from the simulator's
/// model, of an A100 or of an L40.
Prices prices_for(const kernels::Context& context) {
  if (context.backend != Backend::cuda) return {4.2, 0.25, 0.09, 0.2, 6, 0, 0, 0.45};
  if (context.fast_double) return {0.044, 0.0011, 0.0004, 0.004, 0.03, 1e5, 150};
  return {0.28, 0.007, 0.0014, 0.01, 0.2, 1e5, 150};
}

/// Rounding in a potential spoils its gradient in a box 2^k times smaller by 2^k.
constexpr int gradient_chain = 5;
/// A box with this many points is about 35 wavelengths across.
constexpr Index largest_order = 512;
constexpr double least_budget = 256e6;

double real(auto count) { return static_cast<double>(count); }

/// All that a kernel matrix from a surface to a check surface depends on. g_n is invariant under
/// shifts in z, and lengths are in sides of the checked box, from its centre. Laplace's g_n is also
/// homogeneous, so for it every level counts as 0.
struct Operator {
  Index column;
  int level;
  Surface check;
  Surface source;
  double r = 0;
  double z = 0;
  double side = 1;

  friend auto operator<=>(const Operator&, const Operator&) = default;
};

Operator own_operator(const Expansion& expansion, const Request& request) {
  return {expansion.box.column, is_laplace(request.kernel) ? 0 : expansion.box.level,
          expansion.check(), expansion.equivalent()};
}

/// Operators may take 16 times the memory of the strengths and potentials, or 256 MB.
double operator_budget(const Schedule& schedule, const Request& request) {
  const Index rings = schedule.sources.boxes[0].count() + schedule.targets.boxes[0].count();
  return std::max(least_budget,
                  128 * static_cast<double>(rings) * static_cast<double>(request.modes));
}

/// The most modes that a far interaction needs, if every box is clear of others by its side.
Index far_modes(const Schedule& schedule, const Request& request) {
  double most = 1;
  for (const Expansion& expansion : schedule.lists.expansions) {
    const auto radius = static_cast<double>(expansion.box.column + 1);
    most = std::max(most, request.truncation.modes_for({1, 4 * radius * (radius + 1)}));
  }
  return static_cast<Index>(std::ceil(std::min(most, static_cast<double>(request.modes))));
}

/// Near enough for every back end.
double factor_bytes(const Schedule& schedule, const Expansion& expansion) {
  return 8 * real(schedule.modes) * std::pow(real(expansion.order.points * schedule.parts), 2);
}

void share_factors(Schedule& schedule, const Request& request) {
  std::map<Operator, Index> known;
  double largest = 0;
  for (const Expansion& expansion : schedule.lists.expansions) {
    const auto [entry, added] =
        known.try_emplace(own_operator(expansion, request), schedule.factored_as.size());
    schedule.factored_as.push_back(entry->second);
    if (added) schedule.operator_bytes += factor_bytes(schedule, expansion);
    largest = std::max(largest, factor_bytes(schedule, expansion));
  }
  schedule.factors = std::ssize(known);
  // A curve has a column for every few boxes, and to find their factors takes about as long as to
  // fill new memory with them. So they get only a share of a large budget.
  schedule.keeps_factors =
      schedule.operator_bytes <= std::max(least_budget, operator_budget(schedule, request) / 8);
  if (!schedule.keeps_factors) schedule.operator_bytes = 2 * largest;
}

/// Stores the translations that are used most, as far as the budget goes. One must be used often
/// enough to pay for its memory, which a dear kernel does at once.
void share_translations(Schedule& schedule, const Request& request) {
  struct Shared {
    Link link;
    bool below;
    Index uses = 0;
    Index matrix = -1;
  };
  const Frame& frame = schedule.sources.rings.frame;
  const std::vector<Expansion>& expansions = schedule.lists.expansions;
  std::vector<Link>& links = schedule.lists.density_to_check;
  std::map<Operator, Shared> known;
  std::vector<std::pair<Shared*, bool>> found;
  for (const Link& link : links) {
    const Expansion& target = expansions[link.target];
    const Expansion& source = expansions[link.source];
    const double side = frame.side(target.box);
    const Point to = frame.centre(target.box);
    const Point from = frame.centre(source.box);
    Operator own = own_operator(target, request);
    own.source = source.equivalent();
    own.r = (from.r - to.r) / side;
    own.z = std::abs(from.z - to.z) / side;
    own.side = frame.side(source.box) / side;
    Shared& shared = known.try_emplace(own, Shared{link, from.z < to.z}).first->second;
    ++shared.uses;
    found.emplace_back(&shared, (from.z < to.z) != shared.below);
  }

  std::vector<Shared*> ranked;
  for (auto& [own, shared] : known) {
    if (shared.uses >= (request.by_angle() ? 2 : 6)) ranked.push_back(&shared);
  }
  std::ranges::sort(ranked, {},
                    [](const Shared* shared) { return std::pair(-shared->uses, shared->link); });
  Index size = 0;
  for (Shared* const shared : ranked) {
    const Index own = schedule.modes * schedule.entries_of(shared->link);
    if (schedule.operator_bytes + 8 * real(own) > operator_budget(schedule, request)) continue;
    schedule.operator_bytes += 8 * real(own);
    schedule.stored.push_back(shared->link);
    shared->matrix = std::exchange(size, size + own);
  }

  schedule.use_starts.assign(expansions.size() + 1, 0);
  std::vector<Link> rest;
  for (std::size_t i = 0; i < links.size(); ++i) {
    const auto [shared, mirrored] = found[i];
    const auto [target, source] = links[i];
    if (shared->matrix < 0) {
      rest.push_back(links[i]);
    } else {
      schedule.uses.push_back({shared->matrix, schedule.offsets[source],
                               static_cast<int>(expansions[source].order.points), mirrored});
      ++schedule.use_starts[target + 1];
    }
  }
  std::partial_sum(schedule.use_starts.begin(), schedule.use_starts.end(),
                   schedule.use_starts.begin());
  links = std::move(rest);
}

/// The mean number of modes that pairs from two boxes need, from a sample of them.
double near_modes(const Schedule& schedule, const Request& request, const Box& target,
                  const Box& source) {
  const auto all = static_cast<double>(request.modes);
  if (request.truncation.tolerance == 0) return all;
  const Index samples = std::clamp<Index>(target.count() * source.count() / 1024, 1, 4096);
  double sum = 0;
  for (Index k = 1; k <= samples; ++k) {
    const Point& x = schedule.targets.rings.points[target.begin + k * 7'368'787 % target.count()];
    const Point& y = schedule.sources.rings.points[source.begin + k * k * 104'729 % source.count()];
    sum += std::min(all, request.truncation.modes_for(separation_of(x, y)));
  }
  return sum / static_cast<double>(samples);
}

/// Of finding and applying the factors, and the stored translations.
double operator_cost(const Schedule& schedule, const Request& request, const Prices& prices,
                     double pair) {
  const double modes = real(schedule.modes);
  const double reading = modes * prices.entry * request.components;
  const Lists& lists = schedule.lists;
  double cost = 0;
  for (Index e = 0; e < std::ssize(lists.expansions); ++e) {
    const double p = real(lists.expansions[e].order.points);
    const double size = p * schedule.parts;
    cost += 3 * size * size * reading / schedule.parts;
    if (schedule.factored_as[e] == e)
      cost += p * p * pair / 2 + modes * size * size * (prices.storing + size * prices.entry / 16);
  }
  for (const Link& link : schedule.stored)
    cost += real(schedule.entries_of(link)) * (pair / schedule.parts + modes * prices.storing);
  for (Index e = 0; e < std::ssize(lists.expansions); ++e) {
    for (Index u = schedule.use_starts[e]; u < schedule.use_starts[e + 1]; ++u)
      cost += real(lists.expansions[e].order.points * schedule.uses[u].count * schedule.parts) *
              reading;
  }
  return cost;
}

/// Of the set-up and one apply.
double cost_of(const Schedule& schedule, const Request& request, const Prices& prices) {
  const double radius = std::min(schedule.sources.rings.radius, schedule.targets.rings.radius);
  const auto pair = [&](double modes) {
    if (request.by_angle()) return prices.pair * PairPlan::pair_work(request, modes, radius) / 16;
    return prices.pair + modes * (prices.mode + prices.component * request.components);
  };
  // Rings in and around a box this far from the axis are close.
  const auto share = [&](const Box& box) {
    const bool close =
        !request.by_angle() && !request.gradients && box.column > 16 + 2 * request.modes;
    return close ? prices.close : 1;
  };
  const Lists& lists = schedule.lists;
  double near = 0;
  for (const Link& link : lists.rings_to_rings) {
    const Box& target = schedule.targets.boxes[link.target];
    const Box& source = schedule.sources.boxes[link.source];
    near += real(target.count()) * real(source.count()) * share(target) *
            pair(near_modes(schedule, request, target, source));
  }
  const auto points = [&](Index e) { return real(lists.expansions[e].order.points); };
  const auto priced = [&](Index e) { return points(e) * share(lists.expansions[e].box); };
  double far = 0;
  for (const auto [target, source] : lists.density_to_check) far += priced(target) * points(source);
  for (const auto [target, source] : lists.rings_to_check)
    far += priced(target) * real(schedule.sources.boxes[source].count());
  for (const auto [target, source] : lists.density_to_rings)
    far += real(schedule.targets.boxes[target].count()) * priced(source);
  const double far_pair = pair(real(schedule.modes));
  const double links = real(schedule.uses.size() + lists.density_to_check.size());
  return near + far * far_pair + operator_cost(schedule, request, prices, far_pair) +
         real(schedule.levels()) * prices.level + links * prices.link;
}

/// Keeps the cheapest of the schedules that it is shown.
class Search {
 public:
  Search(const kernels::Context& context, const SortedRings& sources, const SortedRings& targets,
         const Request& request)
      : sources_(sources), targets_(targets), request_(request), prices_(prices_for(context)) {}

  /// Tries a leaf size with boxes of any order, and then without the largest while that is better
  /// or is needed for the memory. Returns the least cost.
  double try_leaf(Index leaf) {
    double least = INFINITY;
    for (Index most = largest_order; most > 0;) {
      detail::report_progress(request_.progress, 0);
      auto next = std::make_unique<Schedule>(sources_, targets_, request_, leaf, most);
      const bool fits = next->operator_bytes <= operator_budget(*next, request_);
      const double cost = fits ? cost_of(*next, request_, prices_) : INFINITY;
      if (cost > least) break;
      least = cost;
      const bool has_waves = next->order() > 3 * next->orders.least() / 2;
      most = (has_waves && request_.leaf_size == 0) || !fits ? 3 * next->order() / 4 : 0;
      if (cost < best_cost_) best = std::move(next);
      best_cost_ = std::min(best_cost_, cost);
    }
    return least;
  }

  std::unique_ptr<Schedule> best;

 private:
  const SortedRings& sources_;
  const SortedRings& targets_;
  const Request& request_;
  Prices prices_;
  double best_cost_ = INFINITY;
};

}  // namespace

Schedule::Schedule(const SortedRings& source_rings, const SortedRings& target_rings,
                   const Request& request, Index leaf, Index most_points)
    : leaf_size(leaf),
      orders(request, source_rings.frame, most_points),
      sources(source_rings, leaf),
      targets(target_rings, leaf),
      lists(sources, targets, orders, request.gradients ? gradient_chain : finest_level),
      parts(request.parts()) {
  modes = far_modes(*this, request);
  for (const Expansion& expansion : lists.expansions)
    offsets.push_back(offsets.back() + modes * expansion.order.points * request.components);
  share_factors(*this, request);
  share_translations(*this, request);
}

Index Schedule::levels() const {
  std::set<int> found;
  for (const Expansion& expansion : lists.expansions) found.insert(expansion.box.level);
  return std::ssize(found);
}

Index Schedule::order() const {
  Index most = 0;
  for (const Expansion& expansion : lists.expansions) most = std::max(most, expansion.order.points);
  return most;
}

std::unique_ptr<Schedule> choose_schedule(const kernels::Context& context,
                                          const SortedRings& sources, const SortedRings& targets,
                                          const Request& request) {
  const auto all = static_cast<Index>(std::max(sources.points.size(), targets.points.size()));
  const Index order = Orders(request, sources.frame, 0).least();
  Search search(context, sources, targets, request);
  if (request.direct || request.kernel.function) {
    search.try_leaf(all);
  } else if (request.leaf_size > 0) {
    search.try_leaf(std::max(request.leaf_size, order));
  } else {
    search.try_leaf(all);
    // Large leaves are quick to try, so the search walks down from one, and up only if that fails.
    const Index start = std::min(8 * order, all / 2);
    const double first = start < order ? INFINITY : search.try_leaf(start);
    const auto walk = [&](double factor) {
      double least = first;
      for (double leaf = real(start) * factor; leaf > real(order) && leaf < real(all);
           leaf *= factor) {
        const double cost = search.try_leaf(static_cast<Index>(leaf));
        if (cost > 0.97 * least) break;
        least = cost;
      }
      return least;
    };
    if (walk(0.5) == first && start >= order) walk(2);
  }
  return std::move(search.best);
}

}  // namespace kernfold::kifmm
