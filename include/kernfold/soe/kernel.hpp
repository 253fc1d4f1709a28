#pragma once

#include <complex>
#include <limits>
#include <memory>
#include <span>
#include <vector>

#include "kernfold/error.hpp"
#include "kernfold/export.hpp"
#include "kernfold/function.hpp"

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

/// The real part of that sum, for complex numbers. So one entry stands for a conjugate pair; if
/// both are given, they become one term. No rate may have a negative real part.
KERNFOLD_API Kernel complex_terms(std::span<const std::complex<double>> rates,
                                  std::span<const std::complex<double>> weights);

/// The parameters of a Lorentz resonance.
struct Lorentz {
  double frequency = 0;  ///< The angular frequency w, which must be positive.
  double damping = 0;    ///< The damping rate g, which is critical at 2 w.
};

/// The kernel whose Laplace transform is w^2 / (s^2 + g s + w^2), for any damping. Multiply it by
/// the strength of the resonance. It needs no fit.
KERNFOLD_API Kernel lorentz(const Lorentz& parameters);

/// The parameters of a Drude metal or plasma.
struct Drude {
  double frequency = 0;  ///< The angular plasma frequency w, which must be positive.
  double damping = 0;    ///< The collision rate g.
};

/// The kernel whose Laplace transform is w^2 / (s^2 + g s). It needs no fit.
KERNFOLD_API Kernel drude(const Drude& parameters);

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
/// alpha is above 0 and at most 2.
KERNFOLD_API Kernel power(double alpha);

/// The Caputo derivative of an order between 0 and 1, or between 1 and 2. This is a fractional
/// integral of the signal's first or second derivative, but you still give a Convolution the signal
/// itself. Above 1, Convolution::start also takes the first slope.
KERNFOLD_API Kernel caputo(double alpha);

/// The rates at which a spectral density may be nonzero.
struct Support {
  double lowest = 0;                                         ///< The least rate.
  double highest = std::numeric_limits<double>::infinity();  ///< The greatest rate.
};

/// The kernel K(t) = the integral of density(s) exp(-s t) over the rates s of the support. The
/// density is a function that its samples show. Give a discrete line to `terms`, or name a narrow
/// line's place by ending the support there.
KERNFOLD_API Kernel from_density(Function<double(double)> density, const Support& support = {});

/// What you know about a kernel that is given by its values.
struct FunctionOptions {
  /// Declares that no feature of K, such as an echo, is narrower than 1e-5 of the time at which it
  /// comes. A fit then takes a few million values at most, however long its range is.
  bool smooth = false;
};

/// The kernel with these values. At 0 it may have an integrable power or logarithmic singularity.
/// Unless it is declared smooth, a fit looks at every multiple of dt, and refuses a range of over
/// 1e9 of them.
KERNFOLD_API Kernel from_function(Function<double(double)> kernel,
                                  const FunctionOptions& options = {});

/// The real kernel with this Laplace transform, which may have any singularity at 0 and on the
/// negative real axis. A fit searches the rest of the plane. It makes a term of each simple pole
/// that is stable, and refuses anything else that would spoil it.
KERNFOLD_API Kernel from_laplace(Function<std::complex<double>(std::complex<double>)> transform);

/// K at these times. They must be positive, or at least 0 for a kernel that needs no fit. A Caputo
/// derivative has no such values, and is refused.
KERNFOLD_API std::vector<double> evaluate(const Kernel& kernel, std::span<const double> times);

/// The kernel's Laplace transform at s = i omega, for these angular frequencies. A signal
/// exp(i omega t) is multiplied by that, so a loss is a negative imaginary part. A kernel made by
/// `from_function` is refused: fit it, and take the response of its terms.
KERNFOLD_API std::vector<std::complex<double>> frequency_response(const Kernel& kernel,
                                                                  std::span<const double> omegas);

}  // namespace kernfold::soe
