#pragma once

#include <algorithm>
#include <cmath>
#include <string_view>
#include <vector>

#include "host/soe/kernel.hpp"

namespace kernfold::soe::detail {

struct Samples {
  std::vector<double> times;  ///< Those that are fitted increase.
  std::vector<double> values;
  /// Under its floor a value is too noisy to have a relative error of its own. This may be empty.
  std::vector<double> floors{};

  /// What the relative error at a sample refers to.
  [[nodiscard]] double size(std::size_t i) const {
    return std::max(std::abs(values[i]), floors.empty() ? 0 : floors[i]);
  }
};

double largest_of(std::span<const double> values);

class Record;

struct Goal {
  double tolerance;
  bool absolute;
  Progress progress;
  Index terms = 0;  ///< If positive, the most that a fit may have. The tolerance is then rounding.
  const Record* record = nullptr;  ///< Null if the samples are those of a known function.
};

/// These check the user's options.
void require_tolerance(double tolerance, bool absolute);
Goal goal_of(const SampleFitOptions& options);

/// Refuses a fit that is not within the tolerance, and ends the message with `why`. `cancelling` is
/// the factor by which the fit's error counts.
void require_reached(const ComplexFit& fit, double tolerance, bool absolute,
                     std::string_view why = "", double cancelling = 1);

struct Worst {
  double error = 0;
  double time = 0;
};

/// The fit's largest error at these samples, or the first that is at least `enough`.
Worst worst_sample(const ComplexFit& fit, const Samples& samples, bool absolute,
                   double enough = HUGE_VAL);

/// The same at both sets of samples, and for measured values between them too.
double error_in_time(ComplexFit fit, const Samples& fitted, const Samples& checked,
                     const Goal& goal, double enough);

/// Whether Lawson's iteration should go on. Its weighted mean error is a lower bound on the
/// largest. It converges slowly, and it is given long only if the tolerance may still be met.
inline bool is_worth_levelling(int round, double weighted_mean, double tolerance) {
  return round < (weighted_mean < tolerance ? 200 : 20);
}

enum class Signs { positive, any, positive_first };

/// Fits `fitted` with ever more exponentials, until they meet the goal there and at `checked`.
/// All of these return the best that they found if they cannot.
ComplexFit fit_exponentials(const Samples& fitted, const Samples& checked, const Goal& goal,
                            Signs signs);

/// The same with positive weights on a fine grid of rates. That problem is convex, so unlike a
/// search among free rates it cannot stall on noisy samples.
ComplexFit fit_spectrum(const Samples& fitted, const Samples& checked, const Goal& goal);

/// The same with real terms and conjugate pairs.
ComplexFit fit_pairs(const Samples& fitted, const Samples& checked, const Goal& goal);

/// Tries a freer method, if `best` misses the goal. Such a method could follow the noise, so its
/// fit is taken only if it halves the error.
template <class Method>
void challenge(ComplexFit& best, const Goal& goal, const Method& method) {
  if (best.error <= goal.tolerance) return;
  const double needed = best.error / 2;
  Goal harder = goal;
  harder.tolerance = std::min(goal.tolerance, needed);
  if (const ComplexFit rival = method(harder); rival.error <= needed) best = rival;
}

/// Whether a real fit has stopped short of both the goal and rounding.
bool may_need_pairs(const ComplexFit& fit, const Samples& samples, const Goal& goal);

/// The times at which a kernel is fitted, and those at which the fit is checked.
struct Grid {
  std::vector<double> fitted;
  std::vector<double> checked;
};

/// Times on [first, last] that follow every oscillation of the kernel that matters.
Grid resolve(const Function<double(double)>& kernel, double first, double last, const Goal& goal);

}  // namespace kernfold::soe::detail
