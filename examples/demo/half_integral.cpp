// The fractional integral of order 1/2, whose kernel is 1 / sqrt(pi t), of the signal t.
#include <cmath>
#include <numbers>

#include "demo.hpp"

namespace {

constexpr kf::Index steps = 30'000;
constexpr double dt = 1.0 / steps;
using std::numbers::pi;

/// The trapezoidal rule, in log s, for 1 / sqrt(pi t) = integral of exp(-s t) / (pi sqrt s) ds.
/// Rates too slow to decay by t = 1 are gathered in one term of rate 0.
kf::soe::Kernel kernel() {
  constexpr double h = 0.5;
  constexpr int first = -28;
  std::vector<double> rates{0};
  std::vector<double> weights{h / pi * std::exp(first * h / 2) / std::expm1(h / 2)};
  for (int k = first; k <= 100; ++k) {
    rates.push_back(std::exp(k * h));
    weights.push_back(h / pi * std::exp(k * h / 2));
  }
  return kf::soe::terms(rates, weights);
}

/// Every past sample against its hat's integral with the kernel. sigma[k] is at t = (k + 1) dt.
std::vector<double> whole_history(const std::vector<double>& sigma) {
  const auto twice_integrated = [](kf::Index age) { return age > 0 ? std::pow(age, 1.5) : 0; };
  std::vector<double> out(steps);
  for (kf::Index age = 0; age < steps; ++age) {
    const double weight =
        (twice_integrated(age + 1) - 2 * twice_integrated(age) + twice_integrated(age - 1)) *
        std::sqrt(dt) / std::tgamma(2.5);
    for (kf::Index k = age; k < steps; ++k) out[k] += weight * sigma[k - age];
  }
  return out;
}

double error_of(const std::vector<double>& out) {
  double worst = 0;
  for (kf::Index k = 0; k < steps; ++k) {
    const double t = static_cast<double>(k + 1) * dt;
    worst = std::max(worst, std::abs(out[k] * std::tgamma(2.5) / std::pow(t, 1.5) - 1));
  }
  return worst;
}

}  // namespace

Outcome half_integral(const kf::Executor& executor) {
  std::vector<double> ramp;
  for (kf::Index k = 1; k <= steps; ++k) ramp.push_back(static_cast<double>(k) * dt);
  const auto zero = upload(executor, {0}, {});
  const auto sigma = upload(executor, ramp, {steps});
  kf::Array<double> out(executor, {steps});
  kf::soe::Convolution<double> convolution(executor, kernel(), {.dt = dt});

  std::vector<double> fast;
  std::vector<double> plain;
  const double fast_seconds = seconds(3, [&] {
    convolution.start(zero);
    convolution.advance(sigma, out);
    fast = out.to_host();
  });
  const double plain_seconds = seconds(1, [&] { plain = whole_history(ramp); });
  // The trapezoidal rule leaves about 3 exp(-pi^2 / h) = 8e-9.
  return {"History convolution: the half-integral of t over 30,000 steps, with 130 exponentials",
          "t^(3/2) / Gamma(5/2)",
          error_of(fast),
          2e-8,
          fast_seconds,
          "whole-history sum",
          error_of(plain),
          plain_seconds};
}
