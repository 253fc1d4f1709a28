#include <algorithm>
#include <optional>
#include <utility>

#include "host/core/team.hpp"
#include "host/core/validate.hpp"
#include "host/vie/error_model.hpp"
#include "host/vie/excitation.hpp"
#include "host/vie/far_field.hpp"
#include "host/vie/grid.hpp"
#include "host/vie/near_field.hpp"
#include "host/vie/system.hpp"
#include "host/vie/tuning.hpp"
#include "kernels/core/each.hpp"
#include "kernels/vie/fields/system.hpp"

namespace kernfold::vie {
namespace {

using kernels::vie::Scalar;

Scalar* scalars_of(const View<Complex>& view) { return reinterpret_cast<Scalar*>(view.data()); }

/// Rooftops can take a lone box only if it fills the grid.
Options fitted_to(const Specimen& specimen, Options options) {
  for (int a = 0; a < 3 && specimen.geometry; ++a) {
    const double width = static_cast<double>(options.cells[a]) * options.sides[a];
    if (width > specimen.bounds.extent(a) + options.sides[a] / 2) options.corrected = false;
  }
  return options;
}

}  // namespace

struct Scatterer::Plan : detail::PlanBase {
  Plan(const Executor& owner, const Specimen& specimen, const Options& given)
      : PlanBase(owner),
        options(given),
        method(specimen.method(given.corrected)),
        system(make_system(*this, specimen, given, given.team)),
        grid(system->grid),
        size(grid.size() * grid.width()),
        warning(ErrorModel(specimen, given.background).warning(given)),
        error(ErrorModel(specimen, given.background).likely(given)),
        moments(allocate<Scalar>(size)),
        currents(allocate<Scalar>(size)) {
    if (method == Method::band_limited) interfaces.emplace(specimen, given.background);
    specimen.for_each_permittivity(
        [&](Complex eps) { has_ties = has_ties || (specimen.geometry && eps.real() < 0); });
  }

  /// The field that returns to a source gives its decay rate. That is a small imaginary part, which
  /// the blur of a surface or the loss in a metal's ties can swamp.
  void require_clear_of_source(std::span<const Point> points, const Incident& source) const {
    if (!interfaces || !(source.function || source.is_emitter())) return;
    const double cell = std::ranges::max(grid.sides);
    const double cells = has_ties ? tuning::cells_to_a_metal : tuning::clear_cells;
    for (std::size_t i = 0; i < points.size(); ++i) {
      const Point x = swapped(points[i]);
      if (interfaces->distance(x) >= cells * cell || !source.is_singular_at(x) ||
          (!has_ties &&
           interfaces->around(executor, {&x, 1}, cells * cell)[0].distance >= cells * cell))
        continue;
      detail::reject(
          "points[{}] is at the source, which is within {} cells of the body, so the field that "
          "returns there would be wrong. For the decay rate, give scatter an ElectricDipole as its "
          "source",
          i, cells);
    }
  }

  [[nodiscard]] kernels::vie::Solution solution() const {
    if (!incident) detail::reject("there is no solution yet; call solve first");
    return system->solution(currents);
  }

  /// Runs a call's work on the executor's device, and fails on all the ranks or on none.
  template <class Work>
  auto run(const char* name, const Work& work) const {
    const detail::DeviceScope scope(executor, name);
    return detail::together(options.team, work);
  }

  /// (this rank's cells, 3, parts)
  void require_cells(const detail::Argument& argument, Index parts) const {
    detail::require_shape(argument, {options.team.share(options.cells[0]).size(), options.cells[1],
                                     options.cells[2], 3, parts});
    detail::require_operands(executor, {}, argument);
  }

  /// Calls fill(array) for an array of the slab's cells, whose owned planes then go to `values`.
  template <class Fill>
  void fill_owned(const View<Complex>& values, Index width, const Fill& fill) const {
    if (options.team.size() == 1) return fill(scalars_of(values));
    detail::Scratch<Scalar> kept(executor, {grid.size(), width});
    fill(kept.data());
    executor.state().copy(kept.data() + system->slab.first_owned() * width, values.data(),
                          detail::Bytes(values).size());
    executor.state().wait();
  }

  void require_rows(const View<Complex>& values, std::size_t rows) const {
    detail::require_same(options.team, "the number of rows", std::array{static_cast<Index>(rows)});
    detail::require_shape({"values", values}, {static_cast<Index>(rows), 3});
    detail::require_operands(executor, {}, {"values", values});
  }

  Options options;
  Method method;
  std::unique_ptr<System> system;
  kernels::vie::Cells grid;
  Index size;
  std::string warning;
  double error;
  std::optional<Interfaces> interfaces;
  bool has_ties = false;
  std::optional<Incident> incident;
  Scalar* moments;  ///< Of the incident field.
  Scalar* currents;
  double loss = 0;
};

Scatterer::Scatterer(const Executor& executor, const View<const Complex>& permittivity,
                     const Options& options) {
  const detail::DeviceScope scope(executor, "vie::Scatterer");
  options.team.together([&] {
    // A grid that is too large is not even read.
    make_grid(executor, options, Method::galerkin, options.team.size());
    plan_ = detail::make_plan<Plan>(executor, Specimen(executor, permittivity, options), options);
  });
}

Scatterer::Scatterer(const Executor& executor, const Body& body, const Options& options) {
  const detail::DeviceScope scope(executor, "vie::Scatterer");
  options.team.together([&] {
    checked_wavenumber(options.wavelength, options.background);
    const Specimen specimen(body, geometry_of(executor, body), options.wavelength,
                            options.background);
    plan_ = detail::make_plan<Plan>(executor, specimen, fitted_to(specimen, options));
  });
}

Scatterer::Scatterer(Scatterer&&) noexcept = default;
Scatterer& Scatterer::operator=(Scatterer&&) noexcept = default;
Scatterer::~Scatterer() = default;

linalg::Convergence Scatterer::solve(const Excitation& excitation) {
  Plan& plan = *plan_;
  return plan.run("vie::Scatterer::solve", [&] {
    Incident incident(plan.grid, excitation);
    detail::Scratch<Scalar> moments(plan.executor, {plan.size});
    const Solved solved = plan.system->solve(incident, std::nullopt, moments.data());
    const std::size_t bytes = detail::Bytes(moments.view()).size();
    plan.executor.state().copy(moments.data(), plan.moments, bytes);
    plan.executor.state().copy(solved.currents.data(), plan.currents, bytes);
    plan.executor.state().wait();
    plan.incident = std::move(incident);
    plan.loss = solved.loss;
    return solved.convergence;
  });
}

void Scatterer::field(const View<Complex>& values) {
  const Plan& plan = *plan_;
  plan.run("vie::Scatterer::field", [&] {
    plan.require_cells({"values", values}, 1);
    plan.fill_owned(values, 3, [&](Scalar* fields) {
      plan.system->cell_fields(plan.solution(), plan.moments, fields);
    });
  });
}

void Scatterer::currents(const View<Complex>& values) {
  const Plan& plan = *plan_;
  plan.run("vie::Scatterer::currents", [&] {
    plan.require_cells({"values", values}, 2);
    plan.fill_owned(values, 6, [&](Scalar* swapped) {
      const auto [n0, n2, n1] = plan.grid.counts;
      for_each_entry(plan.context, kernels::vie::SwapAxes<double, double>{
                                       n0 * n1, n2, n1, 1, plan.solution().currents,
                                       plan.grid.parts, swapped, 2});
    });
  });
}

void Scatterer::radiate(const View<const Complex>& currents, const View<Complex>& moments) {
  const Plan& plan = *plan_;
  plan.run("vie::Scatterer::radiate", [&] {
    plan.require_cells({"currents", currents}, 2);
    plan.require_cells({"moments", moments}, 2);
    plan.fill_owned(moments, 6, [&](Scalar* kept) {
      const auto* given = reinterpret_cast<const Scalar*>(currents.data());
      if (plan.options.team.size() > 1) {
        plan.executor.state().zero(kept,
                                   static_cast<std::size_t>(6 * plan.grid.size()) * sizeof(Scalar));
        plan.executor.state().copy(given, kept + 6 * plan.system->slab.first_owned(),
                                   detail::Bytes(currents).size());
        given = kept;
      }
      plan.system->radiate(given, kept);
    });
  });
}

void Scatterer::field_at(std::span<const Point> points, const View<Complex>& values, Part part) {
  const Plan& plan = *plan_;
  plan.run("vie::Scatterer::field_at", [&] {
    const kernels::vie::Solution solution = plan.solution();
    plan.require_rows(values, points.size());
    check_points(points);
    plan.require_clear_of_source(points, *plan.incident);
    near_fields(plan.executor, {*plan.system, solution, *plan.incident, plan.moments},
                plan.interfaces, points, part, plan.options.progress, scalars_of(values));
  });
}

void Scatterer::far_field(std::span<const Point> directions, const View<Complex>& values) {
  const Plan& plan = *plan_;
  plan.run("vie::Scatterer::far_field", [&] {
    plan.require_rows(values, directions.size());
    const Directions units = unit_directions(plan.grid, directions);
    if (plan.options.team.size() == 1)
      return far_fields(plan.executor, plan.solution(), units, scalars_of(values));
    const std::vector<Complex> sums =
        far_fields_on_host(plan.executor, plan.system->slab, {plan.solution()}, units);
    plan.executor.state().copy(sums.data(), values.data(), detail::Bytes(values).size());
    plan.executor.state().wait();
  });
}

CrossSections Scatterer::cross_sections() {
  const Plan& plan = *plan_;
  return plan.run("vie::Scatterer::cross_sections", [&] {
    const kernels::vie::Solution solution = plan.solution();
    return powers_of(plan.executor, plan.system->slab, {solution}, plan.loss, *plan.incident,
                     plan.options.wavelength)
        .sections;
  });
}

Vector Scatterer::dipole_moment() {
  const Plan& plan = *plan_;
  return plan.run("vie::Scatterer::dipole_moment", [&] {
    return total_current(plan.executor, plan.system->slab, {plan.solution()});
  });
}

const std::string& Scatterer::warning() const { return plan_->warning; }

ScattererReport Scatterer::report() const {
  const kernels::vie::Cells& whole = plan_->system->slab.whole;
  return {whole.size() * whole.width(), plan_->warning, plan_->method, plan_->error};
}

std::size_t Scatterer::bytes() const {
  return plan_->bytes() + (plan_->interfaces ? plan_->interfaces->bytes() : 0);
}

}  // namespace kernfold::vie
