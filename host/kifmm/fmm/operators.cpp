#include "host/kifmm/fmm/operators.hpp"

#include <algorithm>

#include "host/kifmm/surface.hpp"
#include "host/linalg/problem.hpp"
#include "kernels/core/each.hpp"
#include "kernels/kifmm/passes/entries.hpp"

namespace kernfold::kifmm {
namespace {

/// Operators are assembled about this many entries at a time.
constexpr Index part_entries = Index{1} << 20;

/// Appends half a surface as kernels::kifmm::Assembly reads it.
void append_half(std::span<const Point> half, double checked_radius, Point centre, double side,
                 std::vector<double>& rows) {
  for (const Point& point : half) rows.push_back(checked_radius + centre.r + side * point.r);
  for (const Point& point : half) rows.push_back(centre.r + side * point.r);
  for (const Point& point : half) rows.push_back(centre.z + side * point.z);
}

}  // namespace

std::vector<Point> surface_halves(Surface surface, bool on_axis, Index order) {
  // With even steps the two arcs of column 0 do not face each other point for point, and 40 or 48
  // points err by 1e-4 at a corner. This crowding makes them as accurate as whole circles.
  const double crowding = surface == Surface::inner ? 0.4 : 0;
  std::vector<Point> points = surface_offsets(surface, on_axis ? 0.5 : 1.5, 1, order, crowding);
  for (Index j = 0; j < order / 2; ++j) {
    points[j] = points[j + order / 2];
    points[j + order / 2].z *= -1;
  }
  return points;
}

Operators::Operators(const Executor& owner, const Schedule& schedule, const Request& request)
    : ModalPlan(owner, schedule.modes),
      half_(schedule.order / 2),
      components_(request.components),
      passes_(kernels::kernels_for<kernels::kifmm::Passes>(context)),
      solver_(kernels::kernels_for<kernels::linalg::Kernels<double>>(context)),
      problem_(linalg::make_problem<double>(half_, half_, {.relative = 1e-15})),
      solver_scratch_(allocate<double>(solver_.scratch_size(context, problem_))),
      factor_of_(upload(schedule.factor_of)),
      matrices_(allocate<double>(std::ssize(schedule.stored) * 4 * table.modes * half_ * half_)),
      uses_(upload(schedule.uses)),
      use_starts_(upload(schedule.use_starts)),
      host_use_starts_(schedule.use_starts) {
  factor(schedule.factored, request.progress);
  const Index size = 4 * table.modes * half_ * half_;
  const Index count = std::ssize(schedule.stored);
  const Index step = kernels::ceil_div(part_entries, size);
  for (Index first = 0; first < count; first += step) {
    detail::report_progress(request.progress,
                            0.5 + 0.5 * static_cast<double>(first) / static_cast<double>(count));
    assemble(std::span(schedule.stored).subspan(first, std::min(step, count - first)), 2, true,
             matrices_ + first * size);
  }
}

void Operators::assemble(std::span<const Operator> operators, Index check_sides, bool by_source,
                         double* matrices) const {
  std::vector<double> rows;
  for (const Operator& own : operators) {
    const double radius = static_cast<double>(own.column) + 0.5;
    const std::vector<Point> checks = surface_halves(own.check, own.column == 0, 2 * half_);
    const std::vector<Point> sources =
        surface_halves(own.source, radius + own.r < own.side, 2 * half_);
    for (Index block = 0; block < 2 * check_sides; ++block) {
      for (const bool source : {by_source, !by_source}) {
        if (source) {
          append_half(std::span(sources).subspan(block % 2 * half_, half_), radius, {own.r, own.z},
                      own.side, rows);
        } else {
          append_half(std::span(checks).subspan(block / 2 * half_, half_), radius, {}, 1, rows);
        }
      }
    }
  }
  const Array<double> surfaces(executor, host_view(rows));
  const Index count = std::ssize(operators) * 2 * check_sides;
  modal.assemble(context, table, {count, half_, surfaces.data(), count, matrices, nullptr},
                 modal_scratch);
}

void Operators::factor(std::span<const Operator> operators, const Progress& progress) {
  const Index count = std::ssize(operators);
  const Index size = table.modes * half_ * half_;
  const Index factor_size = 2 * table.modes * solver_.factor_size(context, problem_);
  factors_ = allocate<double>(count * factor_size);
  const Index step = std::min(count, kernels::ceil_div(part_entries, 2 * size));
  Array<double> matrices(executor, {step, 2, size});
  for (Index first = 0; first < count; first += step) {
    detail::report_progress(progress,
                            0.5 * static_cast<double>(first) / static_cast<double>(count));
    const Index part = std::min(step, count - first);
    assemble(operators.subspan(first, part), 1, false, matrices.data());
    // The 2 makes up for the butterflies before and after a solve.
    for_each_entry(context, kernels::kifmm::Butterfly{part, size, matrices.data(), 2});
    solver_.tikhonov(context, problem_,
                     {.count = 2 * part * table.modes,
                      .matrices = matrices.data(),
                      .factors = factors_ + first * factor_size},
                     solver_scratch_);
  }
}

void Operators::complete(double* expansions, Index first, Index count) const {
  if (host_use_starts_[first] < host_use_starts_[first + count]) {
    passes_.translate(context, {count, first, use_starts_ + first, uses_, matrices_, expansions,
                                table.modes, half_, components_});
  }
  const Index size = table.modes * half_ * components_;
  double* const values = expansions + 2 * first * size;
  const kernels::kifmm::Butterfly butterfly{count, size, values};
  for_each_entry(context, butterfly);
  solver_.tikhonov(context, problem_,
                   {.count = 2 * count * table.modes,
                    .factors = factors_,
                    .which = factor_of_ + first,
                    .group = 2 * table.modes,
                    .k = components_,
                    .rhs = values,
                    .solutions = values},
                   solver_scratch_);
  for_each_entry(context, butterfly);
}

}  // namespace kernfold::kifmm
