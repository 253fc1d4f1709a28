// A kernel that is known only by its values, and the integrals of values over the first step.
#include <algorithm>
#include <cmath>
#include <utility>

#include "host/core/validate.hpp"
#include "host/quadrature/legendre.hpp"
#include "host/soe/kernel.hpp"

namespace kernfold::soe {
namespace {

using Values = Function<double(double)>;

struct Moments {
  long double area = 0;
  long double moment = 0;
  long double size = 0;  ///< The integral of |K|.

  void add(const Values& kernel, const quadrature::Rule& rule, double from, double width) {
    std::vector<double> times = rule.nodes;
    for (double& t : times) t = from + width * t;
    const std::vector<double> values = kernel.at(times);
    for (std::size_t i = 0; i < times.size(); ++i) {
      const long double part = static_cast<long double>(width) * rule.weights[i] * values[i];
      area += part;
      moment += part * times[i];
      size += std::abs(part);
    }
  }

  void operator+=(const Moments& other) {
    area += other.area, moment += other.moment, size += other.size;
  }
};

/// Integrates K away from 0, halving a panel for as long as that changes its area. No fit looks at
/// [0, dt], so nothing else would notice a kink or a fast ringing there.
class Panels {
 public:
  Panels(const Values& kernel, double tolerance) : kernel_(kernel), tolerance_(tolerance) {}

  void add(double from, double width) {
    Moments whole;
    whole.add(kernel_, rule, from, width);
    refine(from, width, whole, tolerance_ * (total.size + whole.size));
  }

  const quadrature::Rule rule = quadrature::gauss_legendre(16);
  Moments total;

 private:
  void refine(double from, double width, const Moments& whole, long double allowed) {
    Moments left;
    Moments right;
    left.add(kernel_, rule, from, width / 2);
    right.add(kernel_, rule, from + width / 2, width / 2);
    allowed = std::max(allowed, tolerance_ * (left.size + right.size));
    if (!(std::abs(left.area + right.area - whole.area) > allowed)) {
      total += left;
      total += right;
      return;
    }
    if (++splits_ > 20'000)
      kernfold::detail::reject("kernel is too rough or noisy to integrate near t = {:.3g}", from);
    refine(from, width / 2, left, allowed);
    refine(from + width / 2, width / 2, right, allowed);
  }

  const Values& kernel_;
  double tolerance_;
  int splits_ = 0;
};

/// Gauss-Legendre on panels that halve towards 0, and on the last a generalized Gaussian rule for
/// the power that K shows there. One such rule on the whole step would miss K's other powers, and
/// be off by 1e-5 or so.
Moments first_step(const Values& kernel, const FitOptions& options) {
  const double dt = options.dt;
  constexpr int halvings = 8;  // Between two estimates.
  Panels outer(kernel, std::max(1e-14, (options.absolute ? 1e-9 : options.tolerance) / 1000));
  Moments previous;
  for (double rest = dt; rest > 1e-280;) {
    for (int i = 0; i < halvings; ++i) {
      rest /= 2;
      outer.add(rest, rest);
    }
    const double exponent = std::log(kernel(rest) / kernel(rest / 256)) / std::log(256);
    Moments whole = outer.total;
    whole.add(
        kernel,
        exponent > -0.999 && exponent < 0.9 ? quadrature::power_rule(2, exponent) : outer.rule, 0,
        rest);
    if (!std::isfinite(whole.size)) break;
    if (rest < 1e-9 * dt && std::abs(whole.area - previous.area) <= 1e-14L * whole.size)
      return whole;
    previous = whole;
  }
  kernfold::detail::reject(
      "kernel has no integral over [0, dt] that converges; it must be finite for t > 0, and grow "
      "slower than 1 / t");
}

}  // namespace

// The rest, under 1e-12 dt, is taken as the power that K^2 shows there.
double detail::square_integral(const Kernel& kernel, double dt) {
  constexpr int halvings = 40;
  const double rest = std::ldexp(dt, -halvings);
  const Values value = values_of(kernel, rest, dt);
  const auto square =
      Values::on_arrays([&](std::span<const double> times, std::span<double> squares) {
        std::ranges::transform(value.at(times), squares.begin(), [](double x) { return x * x; });
      });
  Panels panels(square, 1e-9);
  for (int i = 1; i <= halvings; ++i) panels.add(std::ldexp(dt, -i), std::ldexp(dt, -i));
  const double edge = square(rest) * rest;
  if (edge < 1e-9 * panels.total.area || edge == 0) return static_cast<double>(panels.total.area);
  const double exponent = std::log2(square(2 * rest) / square(rest));
  if (!(exponent > -0.9999)) {
    kernfold::detail::reject(
        "kernel grows as t^{:.3g} at 0, so noise would have no finite variance; it must grow "
        "slower "
        "than t^-0.5",
        exponent / 2);
  }
  return static_cast<double>(panels.total.area) + edge / (exponent + 1);
}

Kernel from_function(Values kernel, const FunctionOptions& options) {
  if (!kernel) kernfold::detail::reject("kernel is empty");
  return detail::kernel_of(
      {.sample = [given = std::move(kernel)](const FitOptions& range) -> detail::Sampled {
         const Moments moments = first_step(given, range);
         return {given, static_cast<double>(moments.area), static_cast<double>(moments.moment)};
       },
       .arbitrary = options});
}

}  // namespace kernfold::soe
