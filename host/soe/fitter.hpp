#pragma once

#include <functional>
#include <string_view>
#include <vector>

#include "kernfold/soe/fit.hpp"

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
  Index terms = 0;  ///< If positive, the most that a fit may have. The tolerance is then rounding.
};

/// These check the user's options.
void require_tolerance(double tolerance, bool absolute);
Goal goal_of(const SampleFitOptions& options);

/// Refuses a fit that is not within the tolerance, and ends the message with `why`. `cancelling` is
/// the factor by which the fit's error counts.
void require_reached(const ComplexFit& fit, double tolerance, bool absolute,
                     std::string_view why = "", double cancelling = 1);

ComplexFit as_complex(const Fit& fit);

/// Fits `fitted` with ever more exponentials, until they meet the goal there and at `checked`.
/// Both of these return the best that they found if they cannot.
Fit fit_exponentials(const Samples& fitted, const Samples& checked, const Goal& goal);

/// The same with positive weights on a fine grid of rates. That problem is convex, so unlike a
/// search among free rates it cannot stall on noisy samples.
Fit fit_spectrum(const Samples& fitted, const Samples& checked, const Goal& goal);

/// Whether a real fit has stopped short of both the goal and rounding.
bool may_need_pairs(const ComplexFit& fit, const Samples& samples, const Goal& goal);

/// Samples a kernel on [first, last], closely enough to follow every oscillation that matters.
void resolve(const std::function<double(double)>& kernel, double first, double last,
             const Goal& goal, Samples& fitted, Samples& checked);

/// As fit_exponentials, with real terms and conjugate pairs.
ComplexFit fit_pairs(const Samples& fitted, const Samples& checked, const Goal& goal);

}  // namespace kernfold::soe::detail
