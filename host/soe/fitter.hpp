#pragma once

#include <vector>

#include "kernfold/soe/kernel.hpp"

namespace kernfold::soe::detail {

struct Samples {
  std::vector<double> times;  ///< Increasing.
  std::vector<double> values;
};

struct Goal {
  double tolerance;
  bool absolute;
  bool positive;  ///< Whether to give up if positive weights will not do.
  const Progress& progress;
};

/// Fits `fitted` with ever more exponentials, until they meet the goal there and at `checked`.
/// Both of these return the best that they found if they cannot.
Fit fit_exponentials(const Samples& fitted, const Samples& checked, const Goal& goal);

/// The same with positive weights on a fine grid of rates. That problem is convex, so unlike a
/// search among free rates it cannot stall on noisy samples.
Fit fit_spectrum(const Samples& fitted, const Samples& checked, const Goal& goal);

}  // namespace kernfold::soe::detail
