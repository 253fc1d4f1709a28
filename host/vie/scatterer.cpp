#include <algorithm>
#include <cmath>
#include <numbers>
#include <optional>
#include <utility>

#include "host/core/validate.hpp"
#include "host/vie/excitation.hpp"
#include "host/vie/far_field.hpp"
#include "host/vie/system.hpp"
#include "kernels/core/each.hpp"
#include "kernels/linalg/vectors/interface.hpp"
#include "kernels/vie/fields/system.hpp"

namespace kernfold::vie {
namespace {

using kernels::vie::cell_unknowns;
using kernels::vie::Scalar;

Scalar* scalars_of(const View<Complex>& view) { return reinterpret_cast<Scalar*>(view.data()); }

/// conj(a) . b
Complex dot(const Executor& executor, const Scalar* a, const Scalar* b, Index size) {
  const kernels::Context& context = executor.state().context;
  const auto& vectors = kernels::kernels_for<kernels::linalg::VectorKernels<Complex>>(context);
  Array<std::byte> scratch(executor, {vectors.scratch_bytes(context, 1)});
  Array<Complex> result(executor, {1});
  executor.state().zero(scratch.data(), static_cast<std::size_t>(scratch.size()));
  vectors.dots(context, {1, 1, size, reinterpret_cast<const Complex*>(a), 0},
               reinterpret_cast<const Complex*>(b), result.data(), {}, scratch.data());
  return result.to_host()[0];
}

}  // namespace

struct Scatterer::Plan : detail::PlanBase {
  Plan(const Executor& owner, const View<const Complex>& permittivity, const Options& given)
      : PlanBase(owner),
        options(given),
        grid(make_grid(owner, given)),
        size(grid.size() * cell_unknowns) {
    const Medium medium(executor, permittivity, grid, options);
    warning = medium.warning;
    system = System::make(*this, grid, medium, options);
    resistances = reinterpret_cast<const Scalar*>(upload(medium.resistances));
    moments = allocate<Scalar>(size);
    currents = allocate<Scalar>(size);
  }

  [[nodiscard]] kernels::vie::Solution solution() const {
    if (!incident) detail::reject("there is no solution yet; call solve first");
    return {grid, currents, resistances};
  }

  /// (cells, 3, parts)
  void require_cells(const detail::Argument& argument, Index parts) const {
    detail::require_shape(argument,
                          {options.cells[0], options.cells[1], options.cells[2], 3, parts});
    detail::require_operands(executor, {}, argument);
  }

  void require_rows(const View<Complex>& values, std::size_t rows) const {
    detail::require_shape({"values", values}, {static_cast<Index>(rows), 3});
    detail::require_operands(executor, {}, {"values", values});
  }

  Options options;
  kernels::vie::Cells grid;
  Index size;
  std::string warning;
  std::unique_ptr<System> system;
  const Scalar* resistances;
  std::optional<Incident> incident;
  Scalar* moments;  ///< Of the incident field.
  Scalar* currents;
};

Scatterer::Scatterer(const Executor& executor, const View<const Complex>& permittivity,
                     const Options& options) {
  const detail::DeviceScope scope(executor);
  plan_ = std::make_unique<Plan>(executor, permittivity, options);
}

Scatterer::Scatterer(Scatterer&&) noexcept = default;
Scatterer& Scatterer::operator=(Scatterer&&) noexcept = default;
Scatterer::~Scatterer() = default;

linalg::Convergence Scatterer::solve(const Excitation& excitation) {
  Plan& plan = *plan_;
  const detail::DeviceScope scope(plan.executor);
  Incident incident(plan.grid, excitation);
  Array<Scalar> moments(plan.executor, {plan.size});
  incident.test(plan.executor, moments.data());
  const linalg::Convergence convergence = plan.system->solve(moments.data(), plan.currents);
  plan.executor.state().copy(moments.data(), plan.moments, detail::Bytes(moments.view()).size());
  plan.incident = std::move(incident);
  return convergence;
}

void Scatterer::field(const View<Complex>& values) {
  const Plan& plan = *plan_;
  const detail::DeviceScope scope(plan.executor);
  plan.require_cells({"values", values}, 1);
  plan.system->cell_fields(plan.solution(), plan.moments, scalars_of(values));
}

void Scatterer::currents(const View<Complex>& values) {
  const Plan& plan = *plan_;
  const detail::DeviceScope scope(plan.executor);
  plan.require_cells({"values", values}, 2);
  const auto [n0, n1, n2] = plan.options.cells;
  for_each_entry(plan.context,
                 kernels::vie::SwapAxes<double, double>{
                     n0 * n1, n2, n1, 1, plan.solution().currents, scalars_of(values)});
}

void Scatterer::radiate(const View<const Complex>& currents, const View<Complex>& moments) {
  const Plan& plan = *plan_;
  const detail::DeviceScope scope(plan.executor);
  plan.require_cells({"currents", currents}, 2);
  plan.require_cells({"moments", moments}, 2);
  plan.system->radiate(reinterpret_cast<const Scalar*>(currents.data()), scalars_of(moments));
}

void Scatterer::field_at(std::span<const Point> points, const View<Complex>& values, Part part) {
  const Plan& plan = *plan_;
  const detail::DeviceScope scope(plan.executor);
  const kernels::vie::Solution solution = plan.solution();
  plan.require_rows(values, points.size());
  std::vector<Point> places;
  std::vector<kernels::vie::Field> given;
  for (const auto& [x, y, z] : points) {
    if (!(std::hypot(x, y, z) <= 1e60) || std::isnan(x + y + z))
      detail::reject("points[{}] is ({}, {}, {}); it must be within 1e60 of 0", places.size(), x, y,
                     z);
    places.push_back({x, z, y});
    if (plan.incident->function) given.push_back(plan.incident->at(places.back()));
  }

  detail::PlanBase memory(plan.executor);
  const Point* const all = memory.upload(places);
  const auto* const incident = reinterpret_cast<const Scalar*>(memory.upload(given));
  const Index count = std::ssize(points);
  const Index step = std::min(
      count, std::clamp<Index>(
                 (Index{1} << (plan.executor.space() == Space::host ? 23 : 29)) / plan.grid.size(),
                 16, 4096));
  auto* const slabs = memory.allocate<Scalar>(step * plan.grid.counts[0] * 3);
  const double side = std::ranges::max(plan.grid.sides);
  // Two points a side err by (k h)^4 / 4320, which is 1e-5 at this phase.
  const bool slow = std::hypot(plan.grid.wavenumber.re, plan.grid.wavenumber.im) * side < 0.45;
  const std::array rules{small_rule(slow ? 2 : 3), small_rule(3), small_rule(5)};
  for (Index first = 0; first < count; first += step) {
    detail::report_progress(plan.options.progress,
                            static_cast<double>(first) / static_cast<double>(count));
    const Index now = std::min(step, count - first);
    kernels::kernels_for<kernels::vie::Kernels>(plan.context)
        .radiate(plan.context,
                 {now, all + first, plan.grid, side, solution.currents, rules, slabs});
    for_each_entry(plan.context, kernels::vie::PointField{
                                     now, 3, solution, all + first, slabs, plan.incident->source,
                                     incident == nullptr ? nullptr : incident + 3 * first,
                                     part == Part::total, scalars_of(values) + 3 * first});
  }
  plan.executor.state().wait();
}

void Scatterer::far_field(std::span<const Point> directions, const View<Complex>& values) {
  const Plan& plan = *plan_;
  const detail::DeviceScope scope(plan.executor);
  plan.require_rows(values, directions.size());
  Directions units;
  for (const Point& direction : directions) {
    units.vectors.push_back(
        unit_direction(direction, fmt::format("directions[{}]", units.scales.size())));
    units.scales.push_back(plan.grid.plane && direction[1] < 0 ? 0 : 1);
  }
  far_fields(plan.executor, plan.solution(), units, scalars_of(values));
}

CrossSections Scatterer::cross_sections() {
  const Plan& plan = *plan_;
  const detail::DeviceScope scope(plan.executor);
  const kernels::vie::Solution solution = plan.solution();
  const Complex k(plan.grid.wavenumber.re, plan.grid.wavenumber.im);
  if (k == 0.0) return {};
  const double scale = plan.grid.volume() / k.real() / plan.incident->intensity;
  CrossSections sections;
  Array<Scalar> weighted(plan.executor, {plan.size});
  for_each_entry(plan.context,
                 kernels::vie::Losses{plan.grid.size(), cell_unknowns, solution,
                                      scalar_of(plan.options.background), weighted.data()});
  sections.absorption = scale * std::pow(2 * std::numbers::pi / plan.options.wavelength, 2) *
                        dot(plan.executor, plan.currents, weighted.data(), plan.size).real();

  const Directions directions = all_directions(plan.grid);
  Array<Scalar> fields(plan.executor, {std::ssize(directions.vectors), 3});
  far_fields(plan.executor, solution, directions, fields.data());
  sections.scattering = dot(plan.executor, fields.data(), fields.data(), fields.size()).real() /
                        plan.incident->intensity;
  // The optical theorem would take this from a part of the forward amplitude that, for a weak or a
  // tiny body, is smaller than the solve's error. These two are sums of squares, and cannot cancel.
  sections.extinction = sections.absorption + sections.scattering;
  return sections;
}

Vector Scatterer::dipole_moment() {
  const detail::DeviceScope scope(plan_->executor);
  return total_current(plan_->executor, plan_->solution());
}

const std::string& Scatterer::warning() const { return plan_->warning; }
ScattererReport Scatterer::report() const { return {plan_->size, plan_->warning}; }
std::size_t Scatterer::bytes() const { return plan_->bytes(); }

}  // namespace kernfold::vie
