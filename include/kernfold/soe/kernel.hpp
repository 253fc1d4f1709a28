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

/// A convolution kernel K(t), for t > 0. Copies are cheap. If you build one from a function, that
/// is called only while a fit or a plan is being made, and on the thread that makes it.
class KERNFOLD_API Kernel {
 public:
  /// \cond Not part of the API.
  explicit Kernel(std::shared_ptr<const detail::KernelState> state);
  [[nodiscard]] const detail::KernelState& state() const { return *state_; }
  /// \endcond

 private:
  std::shared_ptr<const detail::KernelState> state_;
};

/// The sum of two kernels. Their parts share one set of exponentials.
KERNFOLD_API Kernel operator+(const Kernel& a, const Kernel& b);
/// A kernel times a finite number.
KERNFOLD_API Kernel operator*(double scale, const Kernel& kernel);

/// The kernel K(t) = the sum of weights[i] exp(-rates[i] t), which needs no fit. All the numbers
/// must be finite, and no rate may be negative.
KERNFOLD_API Kernel terms(std::span<const double> rates, std::span<const double> weights);

/// The parameters of a Havriliak-Negami relaxation. With beta = 1 it is Cole-Cole's, with alpha = 1
/// it is Cole-Davidson's, and with both it is Debye's.
struct HavriliakNegami {
  double alpha = 1;  ///< The inner exponent, above 0 and at most 1.
  double beta = 1;   ///< The outer exponent, above 0 and at most 1.
  double tau = 1;    ///< The relaxation time.
};

/// The kernel whose Laplace transform is (1 + (s tau)^alpha)^-beta.
KERNFOLD_API Kernel havriliak_negami(const HavriliakNegami& parameters);

/// The kernel K(t) = t^(alpha - 1) / Gamma(alpha), which gives the fractional integral. The order
/// alpha is above 0 and at most 1.
KERNFOLD_API Kernel power(double alpha);

/// The Caputo derivative of an order between 0 and 1. This is power(1 - alpha) acting on the
/// signal's slope, but you still give a Convolution the signal itself.
KERNFOLD_API Kernel caputo(double alpha);

/// The rates at which a spectral density may be nonzero.
struct Support {
  double lowest = 0;                                         ///< The least rate.
  double highest = std::numeric_limits<double>::infinity();  ///< The greatest rate.
};

/// The kernel K(t) = the integral of density(s) exp(-s t) over the rates s of the support.
KERNFOLD_API Kernel from_density(std::function<double(double)> density,
                                 const Support& support = {});

/// The kernel with these values. At 0 it may have an integrable power or logarithmic singularity.
KERNFOLD_API Kernel from_function(std::function<double(double)> kernel);

/// The kernel with this Laplace transform, which must be analytic except at 0 and on the negative
/// real axis. A fit searches for other poles, and refuses one that would spoil it.
KERNFOLD_API Kernel
from_laplace(std::function<std::complex<double>(std::complex<double>)> transform);

/// A sum of exponentials: the sum of weights[i] exp(-rates[i] t).
struct Fit {
  std::vector<double> rates;    ///< One per term.
  std::vector<double> weights;  ///< One per term.
  /// The largest error, relative or absolute as the tolerance was. It includes points that the fit
  /// did not use.
  double error = 0;
};

/// Where a fit must hold, and how well.
struct FitOptions {
  /// The fit holds from this time on.
  double dt = 0;
  /// The fit holds up to this time, which is at most 1e12 dt.
  double t_max = 0;
  /// The largest error allowed at any time in that range.
  double tolerance = 1e-9;
  /// Whether the tolerance is in the units of K, rather than relative to |K(t)|.
  bool absolute = false;
  /// Called as terms are added.
  Progress progress{};
  /// Adds a fast term, or rarely two, for what the others miss on [0, dt], where K may be singular.
  /// Given to `terms`, the result then convolves as the kernel does, in steps of at least dt.
  bool first_step = false;
};

/// Finds as few exponentials as will meet the tolerance. For a completely monotone kernel the
/// weights are positive. If the tolerance is out of reach, an InvalidArgument gives the best error
/// reached.
KERNFOLD_API Fit fit(const Kernel& kernel, const FitOptions& options);

/// How well a fit must follow measured values.
struct SampleFitOptions {
  /// The largest error allowed at any sample. It must be above the samples' noise.
  double tolerance = 1e-3;
  /// Whether the tolerance is in the units of the values, rather than relative to each.
  bool absolute = false;
  /// Called as the fit improves.
  Progress progress{};
};

/// Fits a Prony series to measured values, whose times must increase and must not be negative. Pass
/// the result to `terms`. If the tolerance is out of reach, an InvalidArgument gives one that is
/// not.
KERNFOLD_API Fit fit_samples(std::span<const double> times, std::span<const double> values,
                             const SampleFitOptions& options = {});

}  // namespace kernfold::soe
