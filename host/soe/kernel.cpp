// Given terms, power laws, and the algebra of kernels.
#include "host/soe/kernel.hpp"

#include <array>
#include <cmath>
#include <utility>

#include "host/core/validate.hpp"

namespace kernfold::soe {

using kernfold::detail::reject;

namespace {

Kernel make(detail::KernelState state) {
  kernfold::detail::require_range("the number of rates", std::ssize(state.rates), 0, 65536);
  return Kernel(std::make_shared<detail::KernelState>(std::move(state)));
}

detail::Part power_part(double alpha) {
  return {.sample = [=](const FitOptions& options) -> detail::Sampled {
            const double dt = options.dt;
            const double gamma = std::tgamma(alpha);
            const double scale = std::pow(dt, alpha) / gamma;
            return {[=](double t) { return std::pow(t, alpha) / (t * gamma); }, scale / alpha,
                    scale * dt / (alpha + 1)};
          },
          .monotone = true};
}

}  // namespace

Kernel::Kernel(std::shared_ptr<const detail::KernelState> state) : state_(std::move(state)) {}

Kernel detail::kernel_of(Part part) { return make({.parts = {std::move(part)}}); }

void detail::require_positive(const char* name, double value) {
  if (!std::isfinite(value) || value <= 0)
    reject("{} is {}; it must be finite and positive", name, value);
}

Kernel operator+(const Kernel& a, const Kernel& b) {
  detail::KernelState sum = a.state();
  const auto append = [](auto& to, const auto& from) {
    to.insert(to.end(), from.begin(), from.end());
  };
  append(sum.rates, b.state().rates);
  append(sum.weights, b.state().weights);
  append(sum.parts, b.state().parts);
  return make(std::move(sum));
}

Kernel operator*(double scale, const Kernel& kernel) {
  if (!std::isfinite(scale)) reject("scale is {}; it must be finite", scale);
  detail::KernelState scaled = scale == 0 ? detail::KernelState{} : kernel.state();
  for (double& weight : scaled.weights) weight *= scale;
  for (detail::Part& part : scaled.parts) part.scale *= scale;
  return make(std::move(scaled));
}

Kernel terms(std::span<const double> rates, std::span<const double> weights) {
  if (weights.size() != rates.size()) {
    reject("weights has {} entries; expected {}, one a rate", weights.size(), rates.size());
  }
  for (std::size_t i = 0; i < rates.size(); ++i) {
    if (!std::isfinite(rates[i]) || rates[i] < 0) {
      reject("rates[{}] is {}; it must be finite and at least 0", i, rates[i]);
    }
    if (!std::isfinite(weights[i])) reject("weights[{}] is {}; it must be finite", i, weights[i]);
  }
  return make({{rates.begin(), rates.end()}, {weights.begin(), weights.end()}});
}

Kernel power(double alpha) {
  if (!(alpha > 0 && alpha <= 1)) reject("alpha is {}; it must be above 0 and at most 1", alpha);
  return alpha == 1 ? terms(std::array{0.0}, std::array{1.0}) : kernel_of(power_part(alpha));
}

Kernel caputo(double alpha) {
  if (!(alpha > 0 && alpha < 1)) reject("alpha is {}; it must be between 0 and 1", alpha);
  detail::Part part = power_part(1 - alpha);
  part.derivative = true;
  return kernel_of(std::move(part));
}

}  // namespace kernfold::soe
