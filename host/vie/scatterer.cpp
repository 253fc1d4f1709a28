#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "host/core/validate.hpp"
#include "host/vie/error_model.hpp"
#include "host/vie/excitation.hpp"
#include "host/vie/far_field.hpp"
#include "host/vie/grid.hpp"
#include "host/vie/system.hpp"
#include "kernels/core/each.hpp"
#include "kernels/vie/fields/system.hpp"

namespace kernfold::vie {
namespace {

using kernels::vie::Scalar;

Scalar* scalars_of(const View<Complex>& view) { return reinterpret_cast<Scalar*>(view.data()); }

}  // namespace

struct Scatterer::Plan : detail::PlanBase {
  Plan(const Executor& owner, const Specimen& specimen, const Options& given)
      : PlanBase(owner),
        options(given),
        method(specimen.method(given.corrected)),
        system(make_system(*this, specimen, given)),
        grid(system->grid),
        size(grid.size() * grid.width()),
        warning(ErrorModel(specimen, given.background).warning(given)),
        moments(allocate<Scalar>(size)),
        currents(allocate<Scalar>(size)) {}

  [[nodiscard]] kernels::vie::Solution solution() const {
    if (!incident) detail::reject("there is no solution yet; call solve first");
    return system->solution(currents);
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
  Method method;
  std::unique_ptr<System> system;
  kernels::vie::Cells grid;
  Index size;
  std::string warning;
  std::optional<Incident> incident;
  Scalar* moments;  ///< Of the incident field.
  Scalar* currents;
  double loss = 0;
};

Scatterer::Scatterer(const Executor& executor, const View<const Complex>& permittivity,
                     const Options& options) {
  const detail::DeviceScope scope(executor);
  make_grid(executor, options, Method::galerkin);  // A grid that is too large is not even read.
  plan_ = std::make_unique<Plan>(executor, Specimen(executor, permittivity, options), options);
}

Scatterer::Scatterer(const Body& body, const Executor& executor, const Options& options) {
  const detail::DeviceScope scope(executor);
  checked_wavenumber(options.wavelength, options.background);
  const Specimen specimen(body, geometry_of(executor, body), options.wavelength,
                          options.background);
  plan_ = std::make_unique<Plan>(executor, specimen, options);
}

Scatterer::Scatterer(Scatterer&&) noexcept = default;
Scatterer& Scatterer::operator=(Scatterer&&) noexcept = default;
Scatterer::~Scatterer() = default;

linalg::Convergence Scatterer::solve(const Excitation& excitation) {
  Plan& plan = *plan_;
  const detail::DeviceScope scope(plan.executor);
  Incident incident(plan.grid, excitation);
  Array<Scalar> moments(plan.executor, {plan.size});
  const Solved solved = plan.system->solve(incident, std::nullopt, moments.data());
  const std::size_t bytes = detail::Bytes(moments.view()).size();
  plan.executor.state().copy(moments.data(), plan.moments, bytes);
  plan.executor.state().copy(solved.currents.data(), plan.currents, bytes);
  plan.executor.state().wait();
  plan.incident = std::move(incident);
  plan.loss = solved.loss;
  return solved.convergence;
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
  for_each_entry(plan.context, kernels::vie::SwapAxes<double, double>{
                                   n0 * n1, n2, n1, 1, plan.solution().currents, plan.grid.parts,
                                   scalars_of(values), 2});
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
  const bool sampled = plan.grid.parts == 1;
  auto* const samples = memory.allocate<Scalar>(sampled ? plan.size : 0);
  if (sampled) plan.system->cell_fields(solution, plan.moments, samples);
  for (Index first = 0; first < count; first += step) {
    detail::report_progress(plan.options.progress,
                            static_cast<double>(first) / static_cast<double>(count));
    const Index now = std::min(step, count - first);
    kernels::kernels_for<kernels::vie::Kernels>(plan.context)
        .radiate(plan.context,
                 {now, all + first, plan.grid, side, solution.currents, rules, slabs});
    for_each_entry(plan.context, kernels::vie::PointField{
                                     now, 3, solution, all + first, slabs, plan.incident->source,
                                     incident == nullptr ? nullptr : incident + 3 * first, samples,
                                     part == Part::total, scalars_of(values) + 3 * first});
  }
  plan.executor.state().wait();
}

void Scatterer::far_field(std::span<const Point> directions, const View<Complex>& values) {
  const Plan& plan = *plan_;
  const detail::DeviceScope scope(plan.executor);
  plan.require_rows(values, directions.size());
  Directions units;
  for (const Point& direction : directions)
    units.add(plan.grid,
              unit_direction(direction, fmt::format("directions[{}]", units.scales.size())));
  far_fields(plan.executor, plan.solution(), units, scalars_of(values));
}

CrossSections Scatterer::cross_sections() {
  const Plan& plan = *plan_;
  const detail::DeviceScope scope(plan.executor);
  const kernels::vie::Solution solution = plan.solution();
  return powers_of(plan.executor, plan.system->slab, solution, plan.loss, *plan.incident,
                   plan.options.wavelength)
      .sections;
}

Vector Scatterer::dipole_moment() {
  const detail::DeviceScope scope(plan_->executor);
  return total_current(plan_->executor, plan_->system->slab, plan_->solution());
}

const std::string& Scatterer::warning() const { return plan_->warning; }
ScattererReport Scatterer::report() const { return {plan_->size, plan_->warning, plan_->method}; }
std::size_t Scatterer::bytes() const { return plan_->bytes(); }

}  // namespace kernfold::vie
