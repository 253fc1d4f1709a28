#include "host/kifmm/fmm/operators.hpp"

#include <algorithm>

#include "host/core/validate.hpp"
#include "kernels/core/each.hpp"
#include "kernels/kifmm/passes/entries.hpp"

namespace kernfold::kifmm {
namespace {

using kernels::kifmm::Span;
using kernels::kifmm::SplitParity;

/// Operators are assembled about this many entries at a time. A CPU's stay in its caches.
Index part_entries(const kernels::Context& context) {
  return context.backend == Backend::cuda ? Index{1} << 22 : Index{context.threads} << 16;
}

}  // namespace

Operators::Operators(const PairPlan& pairs, const kernels::kifmm::Cut* cut,
                     const Schedule& schedule, const Progress& progress)
    : PlanBase(pairs.executor),
      pairs_(pairs),
      solver_(kernels::kernels_for<kernels::linalg::Kernels<double>>(context)),
      job_(pairs.base),
      keeps_factors_(schedule.keeps_factors),
      uses_(upload(schedule.uses)),
      use_starts_(upload(schedule.use_starts)),
      host_use_starts_(schedule.use_starts) {
  make_shapes(schedule);
  job_.modes = schedule.modes;
  job_.cuts = cut;
  job_.targets = job_.sources = surfaces;
  allocate_factors(make_groups(schedule));
  for (std::size_t g = 0; keeps_factors_ && g < groups_.size(); ++g) {
    detail::report_progress(progress, 0.5 * static_cast<double>(groups_[g].first) /
                                          static_cast<double>(schedule.factored_as.size()));
    factor(groups_[g]);
  }
  store_translations(schedule, progress);
}

void Operators::make_shapes(const Schedule& schedule) {
  std::vector<Point> points;
  for (const Expansion& own : schedule.lists.expansions) {
    for (const Surface surface : {Surface::inner, Surface::outer}) {
      const bool on_axis = own.box.column == 0;
      if (!shapes_.try_emplace({own.order, surface, on_axis}, points.size()).second) continue;
      const std::vector<Point> shape = square_offsets(surface, on_axis, own.order);
      points.insert(points.end(), shape.begin(), shape.end());
    }
  }
  surfaces = {upload(points), allocate<double>(schedule.offsets.back()), job_.components.count};
}

Span Operators::span_of(const Schedule& schedule, Index expansion, Surface surface) const {
  const Expansion& own = schedule.lists.expansions[expansion];
  const Frame& frame = schedule.sources.rings.frame;
  return {shapes_.at({own.order, surface, own.box.column == 0}),
          own.order.points,
          schedule.offsets[expansion],
          own.order.points * job_.components.count,
          frame.centre(own.box),
          frame.side(own.box)};
}

// Factors that are kept serve every level that they can. Otherwise a group has one batch, whose
// factors the next group overwrites.
std::map<Index, Index> Operators::make_groups(const Schedule& schedule) {
  const std::vector<Expansion>& expansions = schedule.lists.expansions;
  const auto kind = [&](Index e) {
    return std::tuple(expansions[e].upward, expansions[e].box.level, expansions[e].order.points);
  };
  std::map<Index, Index> slots;
  std::vector<Index> slot_of;
  Blocks blocks;
  for (Index e = 0; e < std::ssize(expansions); ++e) {
    const Index order = expansions[e].order.points;
    const Index entries = job_.modes * order * order / 2 * job_.components.parts;
    const Index like = schedule.factored_as[e];
    const double damping = schedule.orders.damping(expansions[e].box);
    const bool begins = e == 0 || kind(e) != kind(e - 1);
    const bool is_new = keeps_factors_ ? like == e : begins || like != schedule.factored_as[e - 1];
    const Batch* const last =
        begins || groups_.back().batches.empty() ? nullptr : &groups_.back().batches.back();
    const bool new_batch =
        is_new && (last == nullptr || last->count * entries >= part_entries(context) ||
                   last->problem.absolute > 3 * damping);
    if (begins || (new_batch && !keeps_factors_))
      groups_.push_back({e, 0, order, surfaces.values + schedule.offsets[e]});
    ++groups_.back().count;
    if (!is_new) {
      slot_of.push_back(slot_of[keeps_factors_ ? like : e - 1]);
      continue;
    }

    std::vector<Batch>& batches = groups_.back().batches;
    if (new_batch)
      batches.push_back({std::ssize(blocks.tasks), 0, keeps_factors_ ? slots[order] : 0,
                         problem_of(order, damping)});
    // The kernel is symmetric, so the rows of checks can take the place of the sources.
    Span columns = span_of(schedule, e, expansions[e].equivalent());
    Span rows = span_of(schedule, e, expansions[e].check());
    columns.values = batches.back().count * entries;
    rows.count /= 2;
    blocks.add(columns, rows);
    slot_of.push_back(batches.back().slot + batches.back().count++);
    slots[order] = std::max(slots[order], slot_of.back() + 1);
  }
  slot_of_ = upload(slot_of);
  job_.tasks = upload(blocks.tasks);
  job_.spans = upload(blocks.spans);
  return slots;
}

void Operators::allocate_factors(const std::map<Index, Index>& slots) {
  Index factors = 0;
  Index scratch = 0;
  for (const auto& [order, count] : slots) {
    factors = std::max(factors, count * factor_size(order));
    scratch = std::max(scratch, solver_.scratch_size(context, problem_of(order)));
  }
  double* const shared = keeps_factors_ ? nullptr : allocate<double>(factors);
  for (const auto& [order, count] : slots)
    factors_[order] = keeps_factors_ ? allocate<double>(count * factor_size(order)) : shared;
  solver_scratch_ = allocate<double>(scratch);

  Index entries = 0;
  for (const Group& group : groups_) {
    for (const Batch& batch : group.batches)
      entries =
          std::max(entries, batch.count * 2 * job_.modes * batch.problem.rows * batch.problem.rows);
  }
  halves_ = allocate<double>(entries / job_.components.parts);
  parities_ = allocate<double>(entries);
}

kernels::linalg::Problem Operators::problem_of(Index order, double damping) const {
  const Index size = order / 2 * job_.components.parts;
  return {size, size, damping, 0};
}

Index Operators::factor_size(Index order) const {
  return 2 * job_.modes * solver_.factor_size(context, problem_of(order));
}

void Operators::factor(const Group& group) const {
  const Index half = group.order / 2;
  for (const Batch& batch : group.batches) {
    kernels::kifmm::Interaction job = job_;
    job.tasks += batch.first_task;
    job.count = batch.count;
    pairs_.assemble(job, half * group.order, halves_);
    const Index rows = batch.count * job.modes * half;
    job.components.parts == 1
        ? for_each_entry(context, SplitParity<1>{rows, half, halves_, parities_})
        : for_each_entry(context, SplitParity<2>{rows, half, halves_, parities_});
    solver_.tikhonov(context, batch.problem,
                     {.count = 2 * batch.count * job.modes,
                      .matrices = parities_,
                      .factors = factors_.at(group.order) + batch.slot * factor_size(group.order)},
                     solver_scratch_);
  }
}

void Operators::store_translations(const Schedule& schedule, const Progress& progress) {
  Blocks blocks;
  Index size = 0;
  for (const Link& link : schedule.stored) {
    const std::vector<Expansion>& expansions = schedule.lists.expansions;
    Span checks = span_of(schedule, link.target, expansions[link.target].check());
    checks.values = size;
    blocks.add(checks, span_of(schedule, link.source, expansions[link.source].equivalent()));
    size += job_.modes * schedule.entries_of(link);
  }
  matrices_ = allocate<double>(size);
  kernels::kifmm::Interaction job = job_;
  job.spans = upload(blocks.spans);
  const kernels::kifmm::Task* const tasks = upload(blocks.tasks);
  const Index count = std::ssize(blocks.tasks);
  for (Index first = 0; first < count; first += job.count) {
    detail::report_progress(progress,
                            0.5 + 0.5 * static_cast<double>(first) / static_cast<double>(count));
    job.tasks = tasks + first;
    job.count = std::min(count - first, kernels::ceil_div(16 * part_entries(context),
                                                          job.modes * blocks.most_pairs));
    pairs_.assemble(job, blocks.most_pairs, matrices_);
  }
}

void Operators::complete(Index first, Index last) const {
  const kernels::kifmm::Components components = job_.components;
  for (auto group = std::ranges::lower_bound(groups_, first, {}, &Group::first);
       group != groups_.end() && group->first < last; ++group) {
    if (host_use_starts_[group->first] < host_use_starts_[group->first + group->count]) {
      pairs_.passes.multiply(
          context, {group->count, use_starts_ + group->first, uses_, matrices_, surfaces.values,
                    group->values, job_.modes, static_cast<int>(group->order), components});
    }
    if (!keeps_factors_) factor(*group);
    const kernels::kifmm::Butterfly butterfly{group->count * job_.modes,
                                              group->order / 2 * components.count, group->values};
    for_each_entry(context, butterfly);
    solver_.tikhonov(context, problem_of(group->order),
                     {.count = 2 * group->count * job_.modes,
                      .factors = factors_.at(group->order),
                      .which = slot_of_ + group->first,
                      .group = 2 * job_.modes,
                      .k = components.count / components.parts,
                      .rhs = group->values,
                      .solutions = group->values},
                     solver_scratch_);
    for_each_entry(context, butterfly);
  }
}

}  // namespace kernfold::kifmm
