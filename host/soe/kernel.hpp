// What a Kernel is made of.
#pragma once

#include <complex>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "kernfold/soe/fit.hpp"

namespace kernfold::soe::detail {

using Complex = std::complex<double>;

/// The real part of weight exp(-rate t).
struct Exponential {
  Complex rate;
  Complex weight;
  int order = 0;  ///< Of the signal's derivative that it is convolved with. A pair's is 0.

  [[nodiscard]] bool is_pair() const { return rate.imag() != 0; }
  [[nodiscard]] double at(double t) const;
  /// The Laplace transform at i omega.
  [[nodiscard]] Complex response(double omega) const;

  bool operator==(const Exponential&) const = default;
};

/// The sum of terms at t, and its Laplace transform at i omega. Slow terms may cancel, as Drude's
/// do, and these keep the digits of what is left.
double sum_at(std::span<const Exponential> terms, double t);
Complex response_at(std::span<const Exponential> terms, double omega);

/// The kernel with each two terms that would cancel past the tolerance made into a part to fit.
Kernel without_cancellation(const Kernel& kernel, const FitOptions& options);

/// Appends the terms whose transform is (b1 s + b0) / (s^2 + damping s + frequency^2).
void add_oscillator(double b1, double b0, double damping, double frequency,
                    std::vector<Exponential>& terms);

/// A part on the range of one fit.
struct Sampled {
  /// K(t) exp(Part::decay t), for t in the range. It is empty if `terms` are the whole part.
  Function<double(double)> value;
  /// The integrals of that K(t) and of t K(t) over [0, dt].
  double area;
  double moment;
  /// Terms that were found exactly, and are left out of all the above.
  std::vector<Exponential> terms{};
  /// A bound on the error of `value`, if that can be far more than its own rounding.
  Function<double(double)> noise{};
  /// A smooth error of `value`, which no fit could notice. It is relative or absolute as was asked.
  double bias = 0;
};

/// What a part is sampled for.
struct Request : FitOptions {
  bool pairs;  ///< Whether the result may have complex terms.
};

/// A summand that needs fitting.
struct Part {
  std::function<Sampled(const Request& request)> sample;
  /// Prepares the Laplace transform for these angular frequencies. It is empty if that is not
  /// known.
  std::function<Function<Complex(Complex)>(std::span<const double> omegas)> transform{};
  /// Whether it is known to be completely monotone.
  bool monotone = false;
  /// A rate that all of it decays at, at least. Without it, K can be fitted past its underflow.
  double decay = 0;
  /// As in Exponential.
  int order = 0;
  /// Whether K is t times Sampled::value. The fit of that value then gives terms t exp(-s t).
  bool times_t = false;
  /// What its user declared, if it may change abruptly, as no mixture of exponentials can.
  std::optional<FunctionOptions> arbitrary{};
};

struct Summand {
  std::shared_ptr<const Part> part;  ///< Shared by its multiples, which can then share a fit.
  double scale = 1;
};

struct KernelState {
  std::vector<Exponential> terms{};  ///< Those that were given outright.
  std::vector<Summand> summands{};
};

Kernel kernel_of(Part part);

/// Part::transform for one that needs no preparation.
inline auto ready(Function<Complex(Complex)> transform) {
  return [own = std::move(transform)](std::span<const double> /*omegas*/) { return own; };
}

/// K on [first, last].
Function<double(double)> values_of(const Kernel& kernel, double first, double last);

/// The integral of K^2 over [0, dt], to about 1e-4 or better.
double square_integral(const Kernel& kernel, double dt);

ComplexFit fit_of(std::span<const Exponential> terms, double error);

void require_positive(const char* name, double value);

}  // namespace kernfold::soe::detail
