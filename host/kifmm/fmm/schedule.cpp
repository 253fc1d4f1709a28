#include "host/kifmm/fmm/schedule.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <set>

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
};

/// Those of the host are measured on one AVX2 core. Those of a device come from the simulator's
/// model, of an A100 or of an L40.
Prices prices_for(const kernels::Context& context) {
  if (context.backend != Backend::cuda) return {4.2, 0.25, 0.09, 0.2, 6, 0, 0};
  if (context.fast_double) return {0.044, 0.0011, 0.0004, 0.004, 0.03, 1e5, 150};
  return {0.28, 0.007, 0.0014, 0.01, 0.2, 1e5, 150};
}

/// A matrix is stored if one apply uses it this often.
constexpr Index least_uses = 6;
/// Rounding in a potential spoils its gradient in a box 2^k times smaller by 2^k.
constexpr int gradient_chain = 5;

/// The error of the worst single interaction, between corners of boxes, is 1e-5 with 24 points and
/// falls by a digit for every 5.5 more. This leaves a factor of 3. Gradients need two more digits.
Index order_for(const Request& request) {
  const double digits = -std::log10(request.tolerance) + (request.gradients ? 2 : 0);
  return std::clamp<Index>(8 * static_cast<Index>(std::ceil((5.5 * digits - 1.6) / 8)), 16, 80);
}

/// Operators may take 16 times the memory of the strengths and potentials, or 256 MB.
double operator_budget(const Schedule& schedule, const Request& request) {
  const Index rings = schedule.sources.boxes[0].count() + schedule.targets.boxes[0].count();
  return std::max(256e6, 128 * static_cast<double>(rings) * static_cast<double>(request.modes));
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

void share_factors(Schedule& schedule) {
  std::map<Operator, Index> known;
  for (const Expansion& expansion : schedule.lists.expansions) {
    const Operator own{expansion.box.column, expansion.check(), expansion.equivalent()};
    const auto [entry, added] = known.try_emplace(own, known.size());
    if (added) schedule.factored.push_back(own);
    schedule.factor_of.push_back(entry->second);
  }
}

/// Stores the translations that are used most, as far as `most` of them.
void share_translations(Schedule& schedule, Index most) {
  struct Shared {
    Index uses = 0;
    Index matrix = -1;
  };
  const Frame& frame = schedule.sources.rings.frame;
  std::vector<Link>& links = schedule.lists.density_to_check;
  std::map<Operator, Shared> known;
  std::vector<std::pair<Shared*, bool>> found;
  for (const Link& link : links) {
    const Expansion& target = schedule.lists.expansions[link.target];
    const Expansion& source = schedule.lists.expansions[link.source];
    const double side = frame.side(target.box);
    const Point to = frame.centre(target.box);
    const Point from = frame.centre(source.box);
    Shared& shared =
        known[{target.box.column, target.check(), source.equivalent(), (from.r - to.r) / side,
               std::abs(from.z - to.z) / side, frame.side(source.box) / side}];
    ++shared.uses;
    found.emplace_back(&shared, from.z < to.z);
  }

  std::vector<std::pair<const Operator, Shared>*> ranked;
  for (auto& entry : known) {
    if (entry.second.uses >= least_uses) ranked.push_back(&entry);
  }
  std::ranges::sort(ranked, {},
                    [](const auto* entry) { return std::pair(-entry->second.uses, entry->first); });
  for (auto* entry : std::span(ranked).first(std::min(std::ssize(ranked), most))) {
    entry->second.matrix = std::ssize(schedule.stored);
    schedule.stored.push_back(entry->first);
  }

  schedule.use_starts.assign(schedule.lists.expansions.size() + 1, 0);
  std::vector<Link> rest;
  for (std::size_t i = 0; i < links.size(); ++i) {
    const auto [shared, mirrored] = found[i];
    if (shared->matrix < 0) {
      rest.push_back(links[i]);
    } else {
      schedule.uses.push_back({shared->matrix, links[i].source, mirrored});
      ++schedule.use_starts[links[i].target + 1];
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

/// Of the set-up and one apply.
double cost_of(const Schedule& schedule, const Request& request, const Prices& prices) {
  const auto pair = [&](double modes) {
    return prices.pair + modes * (prices.mode + prices.component * request.components);
  };
  const auto real = [](auto count) { return static_cast<double>(count); };
  const Lists& lists = schedule.lists;
  double near = 0;
  for (const Link& link : lists.rings_to_rings) {
    const Box& target = schedule.targets.boxes[link.target];
    const Box& source = schedule.sources.boxes[link.source];
    near += real(target.count()) * real(source.count()) *
            pair(near_modes(schedule, request, target, source));
  }
  const double p = real(schedule.order);
  double rings = p * real(lists.density_to_check.size());
  for (const Link& link : lists.rings_to_check)
    rings += real(schedule.sources.boxes[link.source].count());
  for (const Link& link : lists.density_to_rings)
    rings += real(schedule.targets.boxes[link.target].count());
  const double reads = real(schedule.uses.size() + 3 * lists.expansions.size());
  const double builds = real(schedule.stored.size() + 2 * schedule.factored.size());
  const double links = real(schedule.uses.size() + lists.density_to_check.size());
  return near + rings * p * pair(real(schedule.modes)) +
         real(schedule.modes) * p * p *
             (reads * prices.entry * request.components + builds * prices.storing) +
         real(schedule.levels()) * prices.level + links * prices.link;
}

}  // namespace

Schedule::Schedule(const SortedRings& source_rings, const SortedRings& target_rings,
                   const Request& request, Index leaf)
    : leaf_size(leaf),
      order(order_for(request)),
      sources(source_rings, leaf),
      targets(target_rings, leaf),
      lists(sources, targets, order, request.gradients ? gradient_chain : finest_level) {
  modes = far_modes(*this, request);
  const auto matrix_bytes = static_cast<double>(8 * modes * order * order);
  share_factors(*this);
  operator_bytes = matrix_bytes * static_cast<double>(factored.size());  // Near enough for factors.
  const double room = std::max(0.0, operator_budget(*this, request) - operator_bytes);
  share_translations(*this, static_cast<Index>(room / matrix_bytes));
  operator_bytes += matrix_bytes * static_cast<double>(stored.size());
}

Index Schedule::levels() const {
  std::set<int> found;
  for (const Expansion& expansion : lists.expansions) found.insert(expansion.box.level);
  return std::ssize(found);
}

std::unique_ptr<Schedule> choose_schedule(const kernels::Context& context,
                                          const SortedRings& sources, const SortedRings& targets,
                                          const Request& request) {
  const auto with = [&](Index leaf) {
    detail::report_progress(request.progress, 0);
    return std::make_unique<Schedule>(sources, targets, request, leaf);
  };
  const Index order = order_for(request);
  if (request.leaf_size > 0 && !request.direct) return with(std::max(request.leaf_size, order));

  const auto all = static_cast<Index>(std::max(sources.points.size(), targets.points.size()));
  const Prices prices = prices_for(context);
  std::unique_ptr<Schedule> best = with(all);
  double least = cost_of(*best, request, prices);
  double previous = INFINITY;
  for (Index leaf = 3 * order / 2; leaf < all && !request.direct; leaf += leaf / 2) {
    std::unique_ptr<Schedule> next = with(leaf);
    if (next->operator_bytes > operator_budget(*next, request)) continue;
    const double cost = cost_of(*next, request, prices);
    if (cost > 1.05 * previous) break;
    previous = std::min(previous, cost);
    if (cost < least) best = std::move(next);
    least = std::min(least, cost);
  }
  return best;
}

}  // namespace kernfold::kifmm
