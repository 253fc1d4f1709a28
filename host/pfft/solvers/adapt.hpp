// A model's result with its errors, on the given mesh or on one that is refined to an accuracy.
#pragma once

#include "host/pfft/solvers/solution.hpp"

namespace kernfold::pfft::detail {

struct Answer {
  Scalars matrix;  ///< Symmetric.
  /// Upper estimates for the entries and then for the rows' sums. Each part is that of its own.
  Scalars errors;
  double error = 0;  ///< What the accuracy bounds.
  Solution solution;
  /// What the solution's readings are of, if not the given patches. Each lies in its origin.
  std::vector<Patch> mesh;
  std::vector<std::string> warnings;
};

void validate(const SolverOptions& options);

Answer answer(const Executor& executor, const Model& model, const std::vector<Patch>& patches,
              const SolverOptions& options);

/// Sets the warning of a mesh that was used as given.
void warn_if_coarse(Answer& result, double accuracy);

}  // namespace kernfold::pfft::detail
