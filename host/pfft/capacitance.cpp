// The unknowns are the panels' total charges, free and bound, over eps0. On a conductor their
// potential is given. Across an interface the normal flux is continuous, which with the field's
// jump gives
//
//     d(potential)/dn - (front + behind) / (2 (front - behind)) density = 0.
//
// A conductor's free charge is its total one times the permittivity around it.
#include "host/core/validate.hpp"
#include "host/pfft/surface.hpp"

namespace kernfold::pfft {
namespace {

using kernfold::detail::reject;

constexpr double vacuum_permittivity = 8.8541878128e-12;

/// An interface between equal permittivities is none.
std::vector<Element> elements_of(std::span<const Panel> panels) {
  std::vector<Element> elements;
  for (const Panel& panel : panels) {
    const bool idle = panel.conductor < 0 && panel.permittivity == panel.permittivity_behind;
    elements.push_back(idle ? triangle({}, {}, {}) : panel.element);
  }
  return elements;
}

Index count_conductors(std::span<const Panel> panels, const detail::Surface& surface) {
  std::vector<bool> present;
  for (Index i = 0; i < std::ssize(panels); ++i) {
    const Panel& panel = panels[i];
    if (panel.conductor < -1 || panel.conductor >= std::ssize(panels)) {
      reject("{}: has the conductor {}; they count from 0, and -1 is an interface",
             surface.name_of(i), panel.conductor);
    }
    for (const double permittivity : {panel.permittivity, panel.permittivity_behind}) {
      if (!(permittivity > 0 && permittivity < 1e30))
        reject("{}: has the permittivity {}; it must be finite and positive", surface.name_of(i),
               permittivity);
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

}  // namespace

Capacitance capacitance(const Executor& executor, std::span<const Panel> panels,
                        const SolverOptions& options) {
  const detail::Surface surface(elements_of(panels), options);
  const Index conductors = count_conductors(panels, surface);
  surface.require_no_overlap([&](Index a, Index b) {
    return std::min(panels[a].conductor, panels[b].conductor) >= 0 &&
           panels[a].conductor != panels[b].conductor;
  });

  const Index size = std::ssize(surface.elements);
  const auto panel_of = [&](Index element) -> const Panel& {
    return panels[surface.parent[element]];
  };
  // GMRES holds its basis for each conductor of a batch.
  Options settings{.batch =
                       std::clamp<Index>(2'000'000 / size, 1, std::min<Index>(conductors, 16))};
  for (Index i = 0; i < size; ++i) {
    const auto& [element, conductor, front, behind] = panel_of(i);
    settings.normal_derivative.push_back(conductor < 0);
    settings.diagonal.push_back(
        conductor < 0 ? -(front + behind) / (2 * (front - behind) * surface.patches[i].area) : 0);
  }
  const Index batch = settings.batch;
  Capacitance result{conductors,
                     std::vector<double>(conductors * conductors),
                     std::vector<double>(conductors * panels.size()),
                     0,
                     {}};
  detail::Solver solver(executor, laplace(), surface, std::move(settings), options, conductors);

  for (Index first = 0; first < conductors; first += batch) {
    std::vector<double> volts(std::min(batch, conductors - first) * size);
    for (Index i = 0; i < std::ssize(volts); ++i)
      volts[i] = panel_of(i % size).conductor == first + i / size ? 1 : 0;
    const std::vector<double> charges = solver.solve(volts);
    for (Index i = 0; i < std::ssize(charges); ++i) {
      const Index driven = first + i / size;
      const Panel& panel = panel_of(i % size);
      const double charge =
          vacuum_permittivity * charges[i] * (panel.conductor < 0 ? 1 : panel.permittivity);
      result.coulombs[driven * std::ssize(panels) + surface.parent[i % size]] += charge;
      if (panel.conductor < 0) continue;
      result.farads[driven * conductors + panel.conductor] += charge / 2;
      result.farads[panel.conductor * conductors + driven] += charge / 2;
    }
  }
  result.iterations = solver.iterations;
  result.summary = solver.matrix.summary();
  return result;
}

}  // namespace kernfold::pfft
