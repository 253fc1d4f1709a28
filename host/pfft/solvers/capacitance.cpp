// The unknowns are the panels' total charges, free and bound, over eps0. On a conductor their
// potential is given. No free charge lies on an interface, so with f the flux of the potential's
// gradient through a panel, and q its charge,
//
//     f - (front + behind) / (2 (front - behind)) q = 0.
//
// The fluxes that leave a conductor's panel are q / 2 - f in front and q / 2 + f behind, and its
// free charge is their sum, each times the permittivity on that side. Inside a conductor they add
// up to nothing, so any permittivity will do there. The least that it touches magnifies the small
// false field least, and leaves no f to compute where a conductor is in one medium.
#include <map>

#include "host/core/capacity.hpp"
#include "host/core/refinement.hpp"
#include "host/core/team.hpp"
#include "host/core/validate.hpp"
#include "host/pfft/solvers/faceted.hpp"
#include "host/pfft/solvers/facets.hpp"
#include "host/pfft/solvers/media.hpp"
#include "kernfold/detail/traps.hpp"

namespace kernfold::pfft {
namespace {

using detail::behind_of, detail::front_of, detail::Scalar;
using kernfold::detail::reject;

constexpr double vacuum_permittivity = 8.8541878128e-12;

Index count_conductors(std::span<const Panel> panels, const detail::Surface& surface) {
  std::vector<bool> present;
  for (Index i = 0; i < std::ssize(panels); ++i) {
    const Panel& panel = panels[i];
    if (panel.conductor < -1 || panel.conductor >= std::ssize(panels)) {
      reject("{}: has the conductor {}; they count from 0, and -1 is an interface",
             surface.name_of(i), panel.conductor);
    }
    for (const Scalar permittivity : {front_of(panel), behind_of(panel)}) {
      if (!(permittivity.real() > 0 && permittivity.real() < 1e30))
        reject("{}: has the permittivity {}; it must be finite and positive", surface.name_of(i),
               permittivity.real());
      if (!(std::abs(permittivity.imag()) < 1e30))
        reject("{}: has a permittivity whose imaginary part is not finite", surface.name_of(i));
    }
    present.resize(std::max(std::ssize(present), panel.conductor + 1));
  }
  for (const Index panel : surface.parent) {
    if (panels[panel].conductor >= 0) present[panels[panel].conductor] = true;
  }
  if (present.empty()) reject("there are no conductors, only interfaces");
  const Index absent = std::ranges::find(present, false) - present.begin();
  if (absent < std::ssize(present)) {
    const auto named = std::ranges::find(panels, absent, &Panel::conductor);
    reject("{}conductor {} has no panels with any area",
           named == panels.end() ? "" : surface.name_of(named - panels.begin()) + ": ", absent);
  }
  return std::ssize(present);
}

detail::Material interface_between(Scalar front, Scalar behind) {
  return {.body = -1,
          .diagonal = -(front + behind) / (2.0 * (front - behind)),
          .contrast =
              std::max(1.0, std::abs(front - behind) / std::min(std::abs(front), std::abs(behind))),
          .jump = front - behind};
}

detail::Material metal_between(Index conductor, const detail::Media& media, Scalar inside) {
  const Scalar front = media[0].value_or(inside);
  const Scalar behind = media[1].value_or(inside);
  return {.body = conductor, .inner = (front + behind) / 2.0, .outer = behind - front};
}

detail::Model model_of(std::span<const Panel> panels, detail::Surface& surface, Index conductors) {
  const std::vector<detail::Media> media = detail::find_media(panels, surface);
  detail::Model model{1, conductors, {}};
  model.curved = surface.curved_elements();
  std::vector<std::optional<Scalar>> least(conductors);
  for (std::size_t i = 0; i < media.size(); ++i) {
    const Index conductor = panels[surface.parent[i]].conductor;
    for (const std::optional<Scalar>& medium : media[i]) {
      if (!medium) continue;
      model.is_lossy = model.is_lossy || medium->imag() != 0;
      if (conductor >= 0 && (!least[conductor] || std::abs(*medium) < std::abs(*least[conductor])))
        least[conductor] = medium;
    }
  }
  model.materials.reserve(media.size());
  for (std::size_t i = 0; i < media.size(); ++i) {
    const Panel& panel = panels[surface.parent[i]];
    model.materials.push_back(
        panel.conductor < 0 ? interface_between(front_of(panel), behind_of(panel))
                            : metal_between(panel.conductor, media[i],
                                            least[panel.conductor].value_or(front_of(panel))));
  }
  return model;
}

/// From (conductors, patches) to (conductors, panels), in coulombs.
std::vector<double> per_panel(const std::vector<double>& readings, const std::vector<Patch>& mesh,
                              const detail::Surface& surface, Index panels) {
  std::vector<double> sums(readings.size() / mesh.size() * panels);
  for (std::size_t first = 0, row = 0; first < readings.size();
       first += mesh.size(), row += panels) {
    for (std::size_t i = 0; i < mesh.size(); ++i)
      sums[row + surface.parent[mesh[i].origin]] +=
          vacuum_permittivity * surface.scale * readings[first + i];
  }
  return sums;
}

detail::SolvedSurface solve(const Executor& executor, std::span<const Panel> panels,
                            detail::Surface whole, Index conductors, const SolverOptions& options) {
  const auto solve_on = [&](detail::Surface surface, const SolverOptions& own) {
    detail::Model model = model_of(panels, surface, conductors);
    detail::Answer answer = detail::answer(executor, model, surface.patches, own);
    return detail::SolvedSurface{std::move(surface), std::move(model), std::move(answer)};
  };
  int divisions = 0;
  for (const Index i : whole.parent) {
    if (panels[i].conductor < 0 && detail::is_curved(panels[i].element))
      divisions = std::max(divisions, detail::divisions_for(panels[i].element, options.accuracy));
  }
  if (divisions == 0) {
    detail::SolvedSurface solved = solve_on(std::move(whole), options);
    detail::warn_of_facets(solved.model, solved.surface.patches, options.accuracy, solved.answer);
    return solved;
  }
  const auto solve_divided = [&](int count, const SolverOptions& own) {
    // A facet takes at least 1 kB before its matrix can be priced.
    kernfold::detail::require_room(
        "dividing the curved interfaces",
        1e3 * count * count * static_cast<double>(whole.patches.size()),
        kernfold::detail::allowed_bytes(own.team, executor, own.max_bytes));
    detail::Surface surface = whole;
    surface.facet_interfaces([&](Index i) { return panels[i].conductor; }, count);
    return solve_on(std::move(surface), own);
  };
  return detail::solve_faceted(solve_divided, divisions, options);
}

Capacitance capacitance_of(const Executor& executor, std::span<const Panel> panels,
                           const SolverOptions& options) {
  detail::validate(options);
  // An interface between equal permittivities is none.
  detail::Surface whole(
      std::ssize(panels),
      [&](Index i) {
        const bool idle = panels[i].conductor < 0 && front_of(panels[i]) == behind_of(panels[i]);
        return idle ? triangle({}, {}, {}) : panels[i].element;
      },
      options);
  const Index m = count_conductors(panels, whole);
  const double charge_bytes = 16 * static_cast<double>(m) * static_cast<double>(panels.size());
  if (charge_bytes > static_cast<double>(kernfold::detail::host_capacity())) {
    reject(
        "the charges of {} panels for {} conductors need {}; this machine has {}", panels.size(), m,
        kernfold::detail::describe_bytes(charge_bytes),
        kernfold::detail::describe_bytes(static_cast<double>(kernfold::detail::host_capacity())));
  }
  whole.resolve_overlaps([&](Index i, Index j) {
    const Panel& a = panels[i];
    const Panel& b = panels[j];
    if (std::min(a.conductor, b.conductor) < 0) return detail::Contact::beside;
    return a.conductor == b.conductor ? detail::Contact::merged : detail::Contact::apart;
  });
  auto [surface, model, found] = solve(executor, panels, std::move(whole), m, options);

  const double unit = vacuum_permittivity * surface.scale;
  const std::vector<Patch>& mesh = found.mesh.empty() ? surface.patches : found.mesh;
  Capacitance result;
  result.conductors = m;
  result.coulombs = per_panel(found.solution.readings, mesh, surface, std::ssize(panels));
  result.coulombs_imaginary =
      per_panel(found.solution.imaginary_readings, mesh, surface, std::ssize(panels));
  for (Index i = 0; i < m * m; ++i) {
    result.farads.push_back(unit * found.matrix[i].real());
    if (model.is_lossy) result.farads_imaginary.push_back(unit * found.matrix[i].imag());
    result.entry_errors.push_back(unit * found.errors[i].real());
    if (model.is_lossy) result.imaginary_errors.push_back(unit * found.errors[i].imag());
  }
  for (Index i = 0; i < m; ++i)
    result.row_sum_errors.push_back(unit * found.errors[m * m + i].real());
  result.iterations = found.solution.iterations;
  result.summary = found.solution.summary;
  result.error = found.error;
  result.solved_panels = found.solution.patches;
  result.warnings = std::move(found.warnings);
  if (!options.keep_mesh) return result;
  for (const Patch& patch : mesh) {
    result.mesh.elements.push_back(surface.restored(model.fitted(patch)));
    result.mesh.panels.push_back(surface.parent[patch.origin]);
  }
  result.mesh.coulombs = std::move(found.solution.readings);
  for (double& charge : result.mesh.coulombs) charge *= unit;
  return result;
}

}  // namespace

Capacitance capacitance(const Executor& executor, std::span<const Panel> panels,
                        const SolverOptions& options) {
  const kernfold::detail::MaskTraps traps;
  return kernfold::detail::together(options.team,
                                    [&] { return capacitance_of(executor, panels, options); });
}

}  // namespace kernfold::pfft
