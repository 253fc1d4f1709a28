// The driver of the modal kernel-independent fast multipole method (FMM).
//
// It sums u_n(x) = sum over rings y of g_n(x, y) q_n(y), for every azimuthal mode n, in the (r, z)
// half plane. The field of a far box of rings is smooth, so a few equivalent rings on a circle
// round the box can stand for all those inside it. Their strengths come from a small regularised
// solve, which matches the potential on a second circle, the check surface. A box's upward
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

/// Where a surface's shape begins in the table of all four.
Index shape_of(Surface surface, bool on_axis, Index order) {
  return order * (2 * static_cast<Index>(surface == Surface::outer) + static_cast<Index>(on_axis));
}

std::vector<Point> surface_shapes(Index order) {
  std::vector<Point> shapes(static_cast<std::size_t>(4 * order));
  for (const Surface surface : {Surface::inner, Surface::outer}) {
    for (const bool on_axis : {false, true}) {
      std::ranges::copy(surface_halves(surface, on_axis, order),
                        shapes.begin() + shape_of(surface, on_axis, order));
    }
  }
  return shapes;
}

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
          .order = expansions.empty() ? 0 : schedule.order,
          .leaf_size = schedule.leaf_size,
          .levels = schedule.levels(),
          .operators_built = std::ssize(schedule.factored) + std::ssize(schedule.stored),
          .operators_used = std::ssize(expansions) + std::ssize(schedule.uses),
          .translations_evaluated = std::ssize(schedule.lists.density_to_check)};
}

}  // namespace

ModalSum::ModalSum(const Executor& owner, std::span<const Point> sources,
                   std::span<const Point> targets, const Request& request)
    : ModalPlan(owner, request.modes),
      source_count(std::ssize(sources)),
      target_count(std::ssize(targets)),
      report{.modes = request.modes},
      passes_(kernels::kernels_for<kernels::kifmm::Passes>(context)),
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
  expansion_values_ =
      std::ssize(lists.expansions) * schedule->order * schedule->modes * components_;
  detail::require_memory(
      executor, "the sum",
      ring_bytes + schedule->operator_bytes + 8 * static_cast<double>(expansion_values_));

  // Rings are held in the order of their tree, and rings that coincide are held once.
  distinct_sources_ = std::ssize(from.points);
  source_starts_ = upload(from.starts);
  source_order_ = upload(from.order);
  target_slots_ = upload(to.slots());
  plane_size_ = std::ssize(to.points) * row_size_;
  sources_ = {upload(from.points), allocate<double>(distinct_sources_ * row_size_), row_size_,
              components_};
  targets_ = {same ? sources_.points : upload(to.points), allocate<double>(planes * plane_size_),
              row_size_, components_};
  scratch_ =
      allocate<std::byte>(passes_.scratch_bytes(context, request.modes, components_, planes));
  near_cuts_ = upload_cuts(request.modes, request, request.truncation);
  near_ = make_pass(*schedule, lists.rings_to_rings, End::targets, End::sources);
  if (lists.expansions.empty()) return;

  surfaces_ = {upload(surface_shapes(schedule->order)), allocate<double>(expansion_values_),
               components_, schedule->order / 2 * components_};
  // A check potential is never cut: its solve would amplify the step where a mode stops.
  far_cuts_ = upload_cuts(schedule->modes, request, {});
  rings_to_check_ = make_pass(*schedule, lists.rings_to_check, End::check, End::sources);
  density_to_check_ = make_pass(*schedule, lists.density_to_check, End::check, End::density);
  density_to_rings_ = make_pass(*schedule, lists.density_to_rings, End::targets, End::density);
  // The expansions of one level and direction depend only on earlier ones, and so form a stage.
  for (Index e = 0; e < std::ssize(lists.expansions); ++e) {
    const auto stage = [&](Index i) {
      return std::pair(lists.expansions[i].upward, lists.expansions[i].box.level);
    };
    if (e == 0 || stage(e) != stage(e - 1)) stages_.push_back(e);
  }
  stages_.push_back(std::ssize(lists.expansions));
  operators_.emplace(executor, *schedule, request);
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
      spans.push_back({first, std::min(most, box.end - first), first * row_size_});
    return;
  }
  // A surface has no points of its own. It is one of four unit shapes, moved and scaled to its box.
  const Index half = schedule.order / 2;
  const Expansion& own = schedule.lists.expansions[index];
  const Frame& frame = schedule.sources.rings.frame;
  const Index shape = shape_of(end == End::check ? own.check() : own.equivalent(),
                               own.box.column == 0, schedule.order);
  for (const Index side : {0, 1}) {
    spans.push_back({shape + side * half, half,
                     (2 * index + side) * schedule.modes * surfaces_.mode_stride,
                     frame.centre(own.box), frame.side(own.box)});
  }
}

// The links are sorted by target. Each run of them gives one list of source spans, and the target
// is cut into tasks that share that list.
ModalSum::Pass ModalSum::make_pass(const Schedule& schedule, std::span<const Link> links,
                                   End target, End source) {
  Pass pass;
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
      for (const Span& span : std::span(spans).subspan(begin))
        pass.pairs += part.count * span.count;
    }
  }
  pass.starts.resize(std::max(pass.starts.size(), schedule.lists.expansions.size()) + 1,
                     std::ssize(tasks));

  const bool near = target == End::targets && source == End::sources;
  pass.job = {
      .count = std::ssize(tasks),
      .tasks = upload(tasks),
      .most_targets = target == End::check ? schedule.order / 2 : kernels::kifmm::task_targets,
      .spans = upload(spans),
      .targets = target == End::targets ? targets_ : surfaces_,
      .sources = source == End::sources ? sources_ : surfaces_,
      .targets_are_surfaces = target == End::check,
      .components = components_,
      .modes = near ? table.modes : schedule.modes,
      .cuts = far_cuts_[0],
      .gradient_stride = 0};
  return pass;
}

void ModalSum::run(detail::Pacer& pacer, const Pass& pass,
                   const kernels::kifmm::Interaction& job) const {
  if (job.count == 0) return;
  const double share = static_cast<double>(job.count) / static_cast<double>(pass.job.count);
  const Index enough =
      4 * Index{std::max(context.threads, context.multiprocessors)};  // To keep them busy.
  pacer.run(job.count, enough, share * pass.work(), [&](Index first, Index count) {
    kernels::kifmm::Interaction part = job;
    part.tasks += first;
    part.count = count;
    passes_.interact(context, part, scratch_);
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
  job.gradient_stride = gradients ? plane_size_ : 0;
  run(pacer, pass, job);
}

template <class R>
void ModalSum::apply(const R* strengths, R* potentials, R* gradients) const {
  if (row_size_ == 0 || target_count == 0) return;
  const bool slopes = gradients != nullptr;
  detail::Pacer pacer(
      executor, progress_,
      rings_to_check_.work() + density_to_check_.work() + density_to_rings_.work() + near_.work());
  for_each_entry(context, kernels::kifmm::Gather<R>{distinct_sources_, row_size_, source_starts_,
                                                    source_order_, strengths, sources_.values});
  clear(surfaces_.values, expansion_values_);
  clear(targets_.values, (slopes ? 3 : 1) * plane_size_);
  // Up the tree and down again: sum each stage's check potentials, and solve for its densities.
  for (std::size_t s = 1; operators_ && s < stages_.size(); ++s) {
    run_on_checks(pacer, rings_to_check_, stages_[s - 1], stages_[s]);
    run_on_checks(pacer, density_to_check_, stages_[s - 1], stages_[s]);
    operators_->complete(surfaces_.values, stages_[s - 1], stages_[s] - stages_[s - 1]);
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
