// The forces that the panels put on the fluid are Stokeslets whose flow is the body's own motion on
// its surface. That leaves a uniform pressure undetermined, which adds no force or torque.
#include "host/core/team.hpp"
#include "host/core/validate.hpp"
#include "host/pfft/solvers/adapt.hpp"
#include "host/pfft/solvers/contact.hpp"
#include "host/pfft/solvers/facets.hpp"
#include "kernfold/detail/traps.hpp"

namespace kernfold::pfft {
namespace {

Drag drag_of(const Executor& executor, std::span<const Element> surface, double viscosity,
             const SolverOptions& options) {
  if (!(viscosity > 0 && std::isfinite(viscosity)))
    kernfold::detail::reject("viscosity is {}; it must be finite and positive", viscosity);
  detail::validate(options);
  detail::Surface body(std::ssize(surface), [&](Index i) { return surface[i]; }, options);
  body.resolve_overlaps([](Index, Index) { return detail::Contact::merged; });

  detail::Model model{3, 6, {{}}};
  model.curved = body.curved_elements();
  model.enclosures = detail::closed_surfaces(body.patches);
  double area = 0;
  for (const Patch& given : body.patches) {
    const Patch patch = model.fitted(given);
    area += patch.area;
    model.centre = model.centre + (patch.area / area) * (patch.centroid - model.centre);
  }
  detail::Answer found = detail::answer(executor, model, body.patches, options);
  detail::warn_of_facets(model, body.patches, options.accuracy, found);

  Drag result{
      {},          body.restored(model.centre), found.solution.iterations, found.solution.summary,
      found.error, found.solution.patches,      std::move(found.warnings)};
  // A force grows as the length, and each rotation or torque brings one more.
  for (int i = 0; i < 36; ++i)
    result.resistance[i] =
        viscosity * found.matrix[i].real() * std::pow(body.scale, 1 + i / 18 + i % 6 / 3);
  return result;
}

}  // namespace

Drag drag(const Executor& executor, std::span<const Element> surface, double viscosity,
          const SolverOptions& options) {
  const kernfold::detail::MaskTraps traps;
  return kernfold::detail::together(options.team,
                                    [&] { return drag_of(executor, surface, viscosity, options); });
}

}  // namespace kernfold::pfft
