// Models whose curved interfaces are solved as flat facets.
#pragma once

#include "host/pfft/solvers/adapt.hpp"

namespace kernfold::pfft::detail {

/// A surface, its model and the answer for that.
struct SolvedSurface {
  Surface surface;
  Model model;
  Answer answer;
};

/// Solves with each side of a curved panel divided into so many parts.
using FacetSolver = std::function<SolvedSurface(int divisions, const SolverOptions&)>;

/// Doubles the divisions until the accuracy is met. The errors include that of the facets.
SolvedSurface solve_faceted(const FacetSolver& solve, int divisions, const SolverOptions& options);

}  // namespace kernfold::pfft::detail
