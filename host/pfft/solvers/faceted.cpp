// Cutting a facet brings it no nearer to its curved surface, so the facets' own error is found by
// comparing two divisions. It falls at least as the square of their size.
#include "host/pfft/solvers/faceted.hpp"

#include <optional>

#include "host/core/pacer.hpp"
#include "host/core/refinement.hpp"
#include "host/pfft/solvers/outputs.hpp"
#include "host/pfft/tuning.hpp"

namespace kernfold::pfft::detail {
namespace {

/// Adds `factor` times the difference from another division's matrix to the errors.
void add_difference(SolvedSurface& own, const Scalars& other, double factor, bool relative) {
  Answer& answer = own.answer;
  const Outputs outputs(own.model, answer.matrix, false);
  const Scalars values = outputs.of(answer.matrix);
  const Scalars others = outputs.of(other);
  for (std::size_t k = 0; k < values.size(); ++k)
    answer.errors[k] += factor * sizes_of(values[k] - others[k]);
  answer.error = worst_share(answer.errors, outputs.scales(values, answer.errors, relative));
}

}  // namespace

SolvedSurface solve_faceted(const FacetSolver& solve, int divisions, const SolverOptions& options) {
  SolverOptions inner = options;
  double done = 0;
  const auto next = [&](int count, double share) {
    const double until = std::lerp(done, 1, share);
    inner.progress = kernfold::detail::part_of(options.progress, std::exchange(done, until), until);
    return solve(count, inner);
  };
  // Facets can cross where their surfaces do not, so a refusal stands only if finer ones share it.
  const auto first = [&] {
    for (const int most = 4 * divisions;; divisions *= 2) {
      try {
        return next(divisions, 0.2);
      } catch (const CannotRefine&) {
        throw;
      } catch (const InvalidArgument&) {
        if (divisions == most) throw;
      }
    }
  };
  divisions = options.as_given ? 1 : (divisions + 1) / 2;
  if (options.as_given) {
    SolvedSurface given = first();
    add_difference(given, next(2 * divisions, 1).answer.matrix, 4.0 / 3, options.relative);
    warn_if_coarse(given.answer, options.accuracy);
    return given;
  }

  inner.accuracy = std::max((1 - tuning::facet_share) * options.accuracy, 1e-6);
  SolvedSurface best = first();
  bool is_compared = false;
  std::vector<std::string> warnings = kernfold::detail::refine_to(options.accuracy, [&] {
    if (is_compared && !best.answer.warnings.empty())
      throw CannotRefine(
          "the facets of the curved interfaces could not be solved on finely enough");
    SolvedSurface finer = next(divisions *= 2, 0.8);
    add_difference(finer, best.answer.matrix, 1.0 / 3, options.relative);
    best = std::move(finer);
    is_compared = true;
    return kernfold::detail::Estimate{best.answer.error};
  });
  best.answer.warnings = std::move(warnings);
  return best;
}

}  // namespace kernfold::pfft::detail
