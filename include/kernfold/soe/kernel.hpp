#pragma once

#include <complex>
#include <functional>
#include <limits>
#include <memory>
#include <span>
#include <vector>

#include "kernfold/error.hpp"
#include "kernfold/export.hpp"

namespace kernfold::soe {

namespace detail {
struct KernelState;
}

/// A convolution kernel K(t), t > 0. Copies are cheap. A function given to it is called only while
/// a fit or a plan is being built, on that thread.
class KERNFOLD_API Kernel {
 public:
  /// Not part of the API.
  explicit Kernel(std::shared_ptr<const detail::KernelState> state);
  [[nodiscard]] const detail::KernelState& state() const { return *state_; }

 private:
  std::shared_ptr<const detail::KernelState> state_;
};

KERNFOLD_API Kernel operator+(const Kernel& a, const Kernel& b);
KERNFOLD_API Kernel operator*(double scale, const Kernel& kernel);

/// K(t) = sum_i weights[i] exp(-rates[i] t), with finite weights and finite rates >= 0. It needs no
/// fit.
KERNFOLD_API Kernel terms(std::span<const double> rates, std::span<const double> weights);

struct HavriliakNegami {
  /// Both in (0, 1]. beta = 1 is Cole-Cole, alpha = 1 is Cole-Davidson, and both are Debye.
  double alpha = 1;
  double beta = 1;
  double tau = 1;
};

/// The kernel whose Laplace transform is (1 + (s tau)^alpha)^-beta.
KERNFOLD_API Kernel havriliak_negami(const HavriliakNegami& parameters);

/// K(t) = t^(alpha - 1) / Gamma(alpha), which gives the fractional integral of order 0 < alpha
/// <= 1.
KERNFOLD_API Kernel power(double alpha);

/// The Caputo derivative of order 0 < alpha < 1: power(1 - alpha), acting on the signal's slope. A
/// Convolution is still given the signal itself.
KERNFOLD_API Kernel caputo(double alpha);

/// Where a spectral density may be nonzero.
struct Support {
  double lowest = 0;
  double highest = std::numeric_limits<double>::infinity();
};

/// K(t) = integral of density(s) exp(-s t) ds over the support.
KERNFOLD_API Kernel from_density(std::function<double(double)> density,
                                 const Support& support = {});

/// K itself. It may have an integrable power or log singularity at 0.
KERNFOLD_API Kernel from_function(std::function<double(double)> kernel);

/// K's Laplace transform, which must be analytic but for the negative real axis and 0. A fit looks
/// for other poles, and refuses one that would spoil it.
KERNFOLD_API Kernel
from_laplace(std::function<std::complex<double>(std::complex<double>)> transform);

/// sum_i weights[i] exp(-rates[i] t)
struct Fit {
  std::vector<double> rates;
  std::vector<double> weights;
  /// The largest error, in the tolerance's sense, including at points that the fit did not use.
  double error = 0;
};

struct FitOptions {
  /// The fit holds on [dt, t_max], with t_max / dt at most 1e12.
  double dt = 0;
  double t_max = 0;
  double tolerance = 1e-9;
  /// Whether the tolerance is in K's units, rather than relative to |K(t)|.
  bool absolute = false;
  Progress progress{};
  /// Adds a fast term, or rarely two, for what the others miss on [0, dt], where K may be singular.
  /// Given to `terms`, the result then convolves as the kernel does, in steps of at least dt.
  bool first_step = false;
};

/// As few exponentials as meet the tolerance. The weights of a completely monotone kernel are
/// positive. A tolerance out of reach throws an InvalidArgument that gives the best reached.
KERNFOLD_API Fit fit(const Kernel& kernel, const FitOptions& options);

struct SampleFitOptions {
  /// Of the largest error at a sample, so it must be above their noise.
  double tolerance = 1e-3;
  bool absolute = false;
  Progress progress{};
};

/// A Prony series for measured values, at increasing times >= 0. Pass the result to `terms`. A
/// tolerance out of reach throws an InvalidArgument that gives one which can be reached.
KERNFOLD_API Fit fit_samples(std::span<const double> times, std::span<const double> values,
                             const SampleFitOptions& options = {});

}  // namespace kernfold::soe
