// A model's result with its error, on the given mesh or on one that is refined to an accuracy.
#pragma once

#include "host/pfft/solvers/solution.hpp"

namespace kernfold::pfft::detail {

struct Answer {
  Scalars matrix;    ///< Symmetric.
  Scalars errors;    ///< An estimate of `matrix` less the truth.
  double error = 0;  ///< The largest of those, over the geometric mean of its two diagonal entries.
  Solution solution;
  std::vector<Patch> mesh;  ///< That of the solution, if it is not the given one.
  std::vector<std::string> warnings;
};

void validate(const SolverOptions& options);

Answer answer(const Executor& executor, const Model& model, const std::vector<Patch>& patches,
              const SolverOptions& options);

}  // namespace kernfold::pfft::detail
