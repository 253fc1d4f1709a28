// The driver of the modal kernel-independent fast multipole method (FMM).
//
// It sums u_n(x) = sum over rings y of g_n(x, y) q_n(y), for every azimuthal mode n, in the (r, z)
// half plane. The field of a far box of rings is smooth, so a few equivalent rings on a square
// round the box can stand for all those inside it. Their strengths come from a small regularised
// solve, which matches the potential on a second square, the check surface. A box's upward
// expansion stands for the sources inside it, and its downward expansion for the far sources
// outside it.
//
// Every step of the textbook method is then "add the potential of these rings at those rings", and
// differs only in what is at each end. So there is one kernel, `interact`, and four passes:
//
//     pass              from                to                 in the textbook
//     rings_to_check    sources             check surfaces     source to multipole or to local
//     density_to_check  equivalent rings    check surfaces     the three translations
//     density_to_rings  equivalent rings    targets            local or multipole to target
//     near              sources             targets            the direct sum over neighbours
//
// g_n depends on both radii and not only on their difference, so a translation repeats only down a
// column of boxes. The schedule stores those that repeat often enough, as matrices that Operators
// applies, and leaves the others to density_to_check, which evaluates them on each call.
//
// Nothing here depends on the kernel. Waves need more points on larger boxes, and their operators
// differ from level to level, which Orders and the schedule see to.
//
// The constructor sorts the rings, chooses a schedule, and flattens its links into tasks. After
// that, `apply` is a fixed sequence of launches. In a pass each target belongs to one task, which
// adds its sources in a fixed order, so there are no atomics and every run gives the same bits.
#include "host/kifmm/fmm/modal_sum.hpp"

#include <algorithm>
#include <cmath>

#include "host/core/validate.hpp"
#include "host/kifmm/arguments.hpp"
#include "kernels/core/each.hpp"
#include "kernels/kifmm/passes/entries.hpp"

namespace kernfold::kifmm {
namespace {

using kernels::kifmm::Cut;
using kernels::kifmm::Span;
using kernels::kifmm::Task;

/// Joins those of the spans from `begin` on whose rings follow each other, to fill more tiles.
void join_neighbours(std::vector<Span>& spans, Index begin) {
  std::ranges::sort(spans.begin() + begin, spans.end(), {}, &Span::first);
  auto last = spans.begin() + begin;
  for (auto next = last + 1; next != spans.end(); ++next) {
    if (last->first + last->count == next->first) {
      last->count += next->count;
    } else {
      *++last = *next;
    }
  }
  spans.erase(last + 1, spans.end());
}

SumReport report_of(const Schedule& schedule, const Request& request) {
  const std::vector<Expansion>& expansions = schedule.lists.expansions;
  return {.modes = request.modes,
          .order = schedule.order(),
          .leaf_size = schedule.leaf_size,
          .levels = schedule.levels(),
          .operators_built = schedule.factors + std::ssize(schedule.stored),
          .operators_used = std::ssize(expansions) + std::ssize(schedule.uses),
          .translations_evaluated = std::ssize(schedule.lists.density_to_check)};
}

}  // namespace

ModalSum::ModalSum(const Executor& owner, std::span<const Point> sources,
                   std::span<const Point> targets, const Request& request)
    : PairPlan(owner, request),
      source_count(std::ssize(sources)),
      target_count(std::ssize(targets)),
      report{.modes = request.modes},
      components_(request.components),
      row_size_(request.modes * request.components),
      progress_(request.progress) {
  if (row_size_ == 0) return;
  const int planes = request.gradients ? 3 : 1;
  const double ring_bytes = 8 * static_cast<double>(row_size_) *
                            static_cast<double>(source_count + planes * target_count);
  detail::require_memory(executor, "the sum", ring_bytes);

  const Frame frame(std::max(extent_of(sources), extent_of(targets)));
  const SortedRings from(executor, frame, sources);
  const bool same = sources.data() == targets.data() && source_count == target_count;
  const auto own_targets = same ? nullptr : std::make_unique<SortedRings>(executor, frame, targets);
  const SortedRings& to = same ? from : *own_targets;
  const std::unique_ptr<const Schedule> schedule = choose_schedule(context, from, to, request);
  const Lists& lists = schedule->lists;
  report = report_of(*schedule, request);
  expansion_values_ = schedule->offsets.back();
  detail::require_memory(
      executor, "the sum",
      ring_bytes + schedule->operator_bytes + 8 * static_cast<double>(expansion_values_));

  // Rings are held in the order of their tree, and rings that coincide are held once.
  distinct_sources_ = std::ssize(from.points);
  source_starts_ = upload(from.starts);
  source_order_ = upload(from.order);
  target_slots_ = upload(to.slots());
  plane_size_ = std::ssize(to.points) * row_size_;
  sources_ = {upload(from.points), allocate<double>(distinct_sources_ * row_size_), row_size_};
  if (!request.normals.empty()) {
    std::vector<Point> normals(from.points.size());
    for (Index i = 0; i < distinct_sources_; ++i)
      normals[i] = request.normals[from.order[from.starts[i]]];
    sources_.normals = upload(normals);
  }
  targets_ = {same ? sources_.points : upload(to.points), allocate<double>(planes * plane_size_),
              row_size_};
  near_cuts_ = upload_cuts(request.modes, request, request.truncation);
  near_ = make_pass(*schedule, request, lists.rings_to_rings, End::targets, End::sources);
  if (lists.expansions.empty()) return;

  // A check potential is never cut: its solve would amplify the step where a mode stops.
  far_cuts_ = upload_cuts(schedule->modes, request, {});
  operators_.emplace(*this, far_cuts_[0], *schedule, request.progress);
  rings_to_check_ = make_pass(*schedule, request, lists.rings_to_check, End::check, End::sources);
  density_to_check_ =
      make_pass(*schedule, request, lists.density_to_check, End::check, End::density);
  density_to_rings_ =
      make_pass(*schedule, request, lists.density_to_rings, End::targets, End::density);
  // The expansions of one level and direction depend only on earlier ones, and so form a stage.
  for (Index e = 0; e < std::ssize(lists.expansions); ++e) {
    const auto stage = [&](Index i) {
      return std::pair(lists.expansions[i].upward, lists.expansions[i].box.level);
    };
    if (e == 0 || stage(e) != stage(e - 1)) stages_.push_back(e);
  }
  stages_.push_back(std::ssize(lists.expansions));
}

// The modes of a pair of rings decay faster the further apart they are. A cut is a number of modes
// and the separation for which it is enough. Gradients take all the modes, and one more.
std::array<const Cut*, 2> ModalSum::upload_cuts(Index modes, const Request& request,
                                                const Truncation& truncation) {
  std::vector<Cut> cuts;
  for (Index fewer = 4; truncation.tolerance > 0 && fewer < modes; fewer = next_cut(fewer))
    cuts.push_back({upload_table(fewer), truncation.reach(fewer)});
  cuts.push_back({upload_table(modes), INFINITY});
  return {upload(cuts),
          request.gradients ? upload<Cut>({{upload_table(modes + 1), INFINITY}}) : nullptr};
}

void ModalSum::append_spans(const Schedule& schedule, End end, Index index, Index most,
                            std::vector<Span>& spans) const {
  if (end == End::sources || end == End::targets) {
    const Box& box = (end == End::sources ? schedule.sources : schedule.targets).boxes[index];
    for (Index first = box.begin; first < box.end; first += most)
      spans.push_back({first, std::min(most, box.end - first), first * row_size_, components_});
    return;
  }
  const Expansion& own = schedule.lists.expansions[index];
  spans.push_back(
      operators_->span_of(schedule, index, end == End::check ? own.check() : own.equivalent()));
}

// The links are sorted by target. Each run of them gives one list of source spans, and the target
// is cut into tasks that share that list.
ModalSum::Pass ModalSum::make_pass(const Schedule& schedule, const Request& request,
                                   std::span<const Link> links, End target, End source) {
  Pass pass;
  Index pairs = 0;
  std::vector<Task> tasks;
  std::vector<Span> spans;
  for (auto link = links.begin(); link != links.end();) {
    const Index own = link->target;
    const Index begin = std::ssize(spans);
    for (; link != links.end() && link->target == own; ++link)
      append_spans(schedule, source, link->source, max_rings, spans);
    if (source == End::sources) join_neighbours(spans, begin);
    std::vector<Span> parts;
    append_spans(schedule, target, own, kernels::kifmm::task_targets, parts);
    pass.starts.resize(own + 1, std::ssize(tasks));
    for (const Span& part : parts) {
      tasks.push_back({part, begin, std::ssize(spans)});
      for (const Span& span : std::span(spans).subspan(begin)) pairs += part.count * span.count;
    }
  }
  pass.starts.resize(std::max(pass.starts.size(), schedule.lists.expansions.size()) + 1,
                     std::ssize(tasks));

  const bool near = target == End::targets && source == End::sources;
  kernels::kifmm::Interaction& job = pass.job =
      job_of(std::ssize(tasks), upload(tasks), upload(spans));
  job.most_targets = target == End::check ? schedule.order() : kernels::kifmm::task_targets;
  job.targets = target == End::targets ? targets_ : operators_->surfaces;
  job.sources = source == End::sources ? sources_ : operators_->surfaces;
  job.targets_are_surfaces = target == End::check;
  job.modes = near ? table.modes : schedule.modes;
  job.cuts = far_cuts_[0];
  job.gradient_stride = plane_size_;
  job.integrand.dipoles = job.sources.normals != nullptr;
  pass.work = static_cast<double>(pairs) *
              pair_work(request, static_cast<double>(job.modes), schedule.sources.rings.radius);
  return pass;
}

void ModalSum::run(detail::Pacer& pacer, const Pass& pass,
                   const kernels::kifmm::Interaction& job) const {
  if (job.count == 0) return;
  const double share = static_cast<double>(job.count) / static_cast<double>(pass.job.count);
  const Index enough =
      4 * Index{std::max(context.threads, context.multiprocessors)};  // To keep them busy.
  pacer.run(job.count, enough, share * pass.work, [&](Index first, Index count) {
    kernels::kifmm::Interaction part = job;
    part.tasks += first;
    part.count = count;
    passes.interact(context, part, scratch);
  });
}

void ModalSum::run_on_checks(detail::Pacer& pacer, const Pass& pass, Index first,
                             Index last) const {
  kernels::kifmm::Interaction job = pass.job;
  job.tasks += pass.starts[first];
  job.count = pass.starts[last] - pass.starts[first];
  run(pacer, pass, job);
}

void ModalSum::run_on_targets(detail::Pacer& pacer, const Pass& pass, const Cut* cuts,
                              bool gradients) const {
  kernels::kifmm::Interaction job = pass.job;
  job.cuts = cuts;
  job.integrand.planes = gradients ? 3 : 1;
  run(pacer, pass, job);
}

template <class R>
void ModalSum::apply(const R* strengths, R* potentials, R* gradients) const {
  if (row_size_ == 0 || target_count == 0) return;
  const bool slopes = gradients != nullptr;
  detail::Pacer pacer(
      executor, progress_,
      rings_to_check_.work + density_to_check_.work + density_to_rings_.work + near_.work);
  for_each_entry(context, kernels::kifmm::Gather<R>{distinct_sources_, row_size_, source_starts_,
                                                    source_order_, strengths, sources_.values});
  if (operators_) clear(operators_->surfaces.values, expansion_values_);
  clear(targets_.values, (slopes ? 3 : 1) * plane_size_);
  // Up the tree and down again: sum each stage's check potentials, and solve for its densities.
  for (std::size_t s = 1; operators_ && s < stages_.size(); ++s) {
    run_on_checks(pacer, rings_to_check_, stages_[s - 1], stages_[s]);
    run_on_checks(pacer, density_to_check_, stages_[s - 1], stages_[s]);
    operators_->complete(stages_[s - 1], stages_[s]);
  }
  // The far field from the densities, and then the near field from the sources themselves.
  run_on_targets(pacer, density_to_rings_, far_cuts_[slopes ? 1 : 0], slopes);
  run_on_targets(pacer, near_, near_cuts_[slopes ? 1 : 0], slopes);
  for_each_entry(context,
                 kernels::kifmm::Scatter<R>{target_count, row_size_, components_, target_slots_,
                                            targets_.values, plane_size_, potentials, gradients});
}

template void ModalSum::apply(const float*, float*, float*) const;
template void ModalSum::apply(const double*, double*, double*) const;

}  // namespace kernfold::kifmm
