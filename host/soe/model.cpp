// From a kernel's parts to one model of it.
#include "host/soe/model.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numbers>
#include <utility>

#include "host/core/validate.hpp"
#include "host/soe/fitter.hpp"
#include "host/soe/kernel.hpp"
#include "host/soe/moments.hpp"

namespace kernfold::soe {
namespace detail {
namespace {

using kernfold::detail::reject;

/// Parts that are fitted as one: they have one sign, and act alike on the signal or on its slope.
class Group {
 public:
  void add(const Part& part, double dt, double t_max) {
    const Sampled& sampled = members_.emplace_back(&part, part.sample(dt, t_max)).second;
    if (!std::isfinite(sampled.area + sampled.moment))
      reject("the kernel has no finite integral over [0, dt]");
    area += std::abs(part.scale) * sampled.area;
    moment += std::abs(part.scale) * sampled.moment;
  }

  /// The sum's size times exp(shift t).
  [[nodiscard]] double value(double t, double shift) const {
    double sum = 0;
    for (const auto& [part, sampled] : members_)
      sum += std::abs(part->scale) * sampled.value(t) * std::exp((shift - part->decay) * t);
    return sum;
  }

  [[nodiscard]] Fit fit(const FitOptions& options, double tolerance) const {
    double decay = HUGE_VAL;
    bool monotone = true;
    for (const auto& [part, sampled] : members_)
      decay = std::min(decay, part->decay), monotone = monotone && part->monotone;
    // The common decay is taken out, and put back into the rates. K is zero once that underflows.
    const double shift = options.absolute ? 0 : decay;
    const double span = std::log(std::max(2.0, std::min(options.t_max, 800 / decay) / options.dt));

    // About six samples a term, closer together at the ends as the error's extremes are.
    const double digits =
        std::log(options.absolute ? std::abs(value(options.dt, 0)) / tolerance : 1 / tolerance);
    const int count =
        40 + static_cast<int>(0.55 * (span + 3) * ((digits > 0 ? std::min(digits, 32.0) : 0) + 2));
    constexpr int checks = 5;
    Samples fitted;
    Samples checked;
    for (int i = 0; i <= checks * count; ++i) {
      const double turn = 2 * std::numbers::pi * i / (checks * count);
      const double t =
          options.dt * std::exp(span * (turn - 0.8 * std::sin(turn)) / (2 * std::numbers::pi));
      Samples& samples = i % checks == 0 ? fitted : checked;
      samples.times.push_back(t);
      samples.values.push_back(value(t, shift));
    }
    Fit result = fit_exponentials(fitted, checked,
                                  {tolerance, options.absolute, monotone, options.progress});
    for (double& rate : result.rates) rate += shift;
    return result;
  }

  long double area = 0;
  long double moment = 0;

 private:
  std::vector<std::pair<const Part*, Sampled>> members_;
};

/// Adds sign times the group's fit. On the slope, a term w exp(-s t) gives w (sigma - a running
/// mean of sigma).
void add_fit(Model& model, const Group& group, const Fit& fit, bool derivative, double sign,
             double dt) {
  long double area = group.area;
  long double moment = group.moment;
  long double total_weight = 0;
  for (std::size_t i = 0; i < fit.rates.size(); ++i) {
    const double rate = fit.rates[i];
    const double weight = fit.weights[i];
    const auto [newer, older] = hat_moments<long double>(rate * dt);
    area -= weight * (newer + older) * dt;
    moment -= weight * older * dt * dt;
    total_weight += weight;
    model.terms.push_back({rate, sign * (derivative ? -weight * rate : weight), derivative});
  }
  model.on_value += sign * static_cast<double>(derivative ? total_weight : area);
  model.on_slope += sign * static_cast<double>(derivative ? area : -moment);
}

void require_tolerance(double tolerance, bool absolute) {
  require_positive("tolerance", tolerance);
  if (!absolute && tolerance >= 1)
    reject("tolerance is {}; a relative one must be below 1", tolerance);
}

}  // namespace

Model make_model(const Kernel& kernel, const FitOptions& options) {
  const KernelState& state = kernel.state();
  const double dt = options.dt;
  require_positive("dt", dt);
  require_tolerance(options.tolerance, options.absolute);
  if (!(options.t_max >= dt && options.t_max <= 1e12 * dt) &&
      !(state.parts.empty() && options.t_max >= 0)) {
    reject("t_max is {}; it must be from dt = {} to 1e12 dt", options.t_max, dt);
  }

  Model model{.horizon = state.parts.empty() ? HUGE_VAL : options.t_max};
  for (std::size_t i = 0; i < state.rates.size(); ++i)
    model.terms.push_back({state.rates[i], state.weights[i]});
  std::map<std::pair<bool, double>, Group> groups;  // By `derivative` and sign.
  for (const Part& part : state.parts) {
    groups[{part.derivative, std::copysign(1.0, part.scale)}].add(part, dt,
                                                                  std::max(options.t_max, 2 * dt));
  }

  // Two halves, for what acts on the signal and on its slope: the area over [0, dt], and K at 7
  // times.
  const auto probe_time = [&](int i) {
    return dt * std::pow(std::min(model.horizon / dt, 1e12), (i - 1) / 6.0);
  };
  for (const Exponential& term : model.terms) {
    const auto [newer, older] = hat_moments(term.rate * dt);
    model.signature[0] += term.weight * (newer + older) * dt;
    for (int i = 1; i < 8; ++i)
      model.signature[i] += term.weight * std::exp(-term.rate * probe_time(i));
  }
  for (const auto& [key, group] : groups) {
    const auto [derivative, sign] = key;
    double* const signature = &model.signature[derivative ? 8 : 0];
    signature[0] += sign * static_cast<double>(group.area);
    for (int i = 1; i < 8; ++i) signature[i] += sign * group.value(probe_time(i), 0);

    const Fit fit =
        group.fit(options, options.absolute ? options.tolerance / static_cast<double>(groups.size())
                                            : options.tolerance);
    add_fit(model, group, fit, derivative, sign, dt);
    model.error = options.absolute ? model.error + fit.error : std::max(model.error, fit.error);
  }
  return model;
}

}  // namespace detail

Fit fit(const Kernel& kernel, const FitOptions& options) {
  if (std::ranges::any_of(kernel.state().parts, &detail::Part::derivative)) {
    kernfold::detail::reject(
        "kernel holds a Caputo derivative, which is no sum of exponentials; fit power(1 - alpha)");
  }
  const detail::Model model = detail::make_model(kernel, options);
  Fit result{{}, {}, model.error};
  for (const detail::Exponential& term : model.terms) {
    result.rates.push_back(term.rate);
    result.weights.push_back(term.weight);
  }
  return result;
}

Fit fit_samples(std::span<const double> times, std::span<const double> values,
                const SampleFitOptions& options) {
  using kernfold::detail::reject;
  detail::require_tolerance(options.tolerance, options.absolute);
  if (times.size() < 2) reject("times has {} entries; it needs at least 2", times.size());
  if (values.size() != times.size())
    reject("values has {} entries; expected {}, one a time", values.size(), times.size());

  // Every fourth of enough samples only checks the fit. So do those that crowd a long record, where
  // 300 to each factor of e in time are plenty.
  detail::Samples fitted;
  detail::Samples checked;
  for (std::size_t i = 0; i < times.size(); ++i) {
    if (!std::isfinite(times[i]) || times[i] < 0 || (i > 0 && times[i] <= times[i - 1])) {
      reject("times[{}] is {}; they must be finite, at least 0 and increasing", i, times[i]);
    }
    const bool crowded = times.size() > 4000 && i > 0 && times[i] < 1.0033 * fitted.times.back();
    const bool held_out = i + 1 < times.size() && ((times.size() >= 24 && i % 4 == 2) || crowded);
    (held_out ? checked : fitted).times.push_back(times[i]);
    (held_out ? checked : fitted).values.push_back(values[i]);
  }
  return detail::fit_exponentials(fitted, checked,
                                  {options.tolerance, options.absolute, false, options.progress});
}

}  // namespace kernfold::soe
