// From a kernel's parts to one model of it.
#include "host/soe/model.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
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
  void add(const Part& part, FitOptions options) {
    options.t_max = std::max(options.t_max, 2 * options.dt);
    if (options.absolute) options.tolerance /= std::abs(part.scale);
    const Sampled& sampled = members_.emplace_back(&part, part.sample(options)).second;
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
    // The margin covers what the error can rise by between the points that are checked.
    Fit result = fit_exponentials(fitted, checked,
                                  {0.98 * tolerance, options.absolute, monotone, options.progress});
    for (double& rate : result.rates) rate += shift;
    return result;
  }

  long double area = 0;
  long double moment = 0;

 private:
  std::vector<std::pair<const Part*, Sampled>> members_;
};

/// By `derivative` and sign.
using Groups = std::map<std::pair<bool, double>, Group>;

/// Adds sign times the group's fit, and what that misses of the first step.
void add_fit(Model& model, const Group& group, const Fit& fit, bool derivative, double sign,
             double dt) {
  long double area = group.area;
  long double moment = group.moment;
  for (std::size_t i = 0; i < fit.rates.size(); ++i) {
    const auto [newer, older] = hat_moments<long double>(fit.rates[i] * dt);
    area -= fit.weights[i] * (newer + older) * dt;
    moment -= fit.weights[i] * older * dt * dt;
    model.terms.push_back({fit.rates[i], sign * fit.weights[i], derivative});
  }
  if (!derivative) model.on_value += sign * static_cast<double>(area);
  model.on_slope += sign * static_cast<double>(derivative ? area : -moment);
}

/// How many times larger than K its fitted parts are, at most. Their errors add where they cancel.
/// A K that changes sign has no relative error, and its tolerance is then that of its parts.
double cancellation(const Groups& groups, std::span<const Exponential> given, bool derivative,
                    const FitOptions& options) {
  constexpr int probes = 200;
  double most = 1;
  double previous = 0;
  for (int i = 0; i <= probes && !options.absolute && groups.size() + given.size() > 1; ++i) {
    const double t =
        options.dt * std::pow(options.t_max / options.dt, static_cast<double>(i) / probes);
    double size = 0;
    double sum = 0;
    for (const auto& [key, group] : groups) {
      const double value = key.first == derivative ? key.second * group.value(t, 0) : 0;
      size += std::abs(value), sum += value;
    }
    for (const Exponential& term : given)
      sum += derivative ? 0 : term.weight * std::exp(-term.rate * t);
    if (size < 1e-280) break;
    if (sum == 0 || (i > 0 && (sum > 0) != (previous > 0))) return 1;
    previous = sum;
    most = std::max(most, size / std::abs(sum));
  }
  return most;
}

/// `cancelling` is the factor by which the fit's error counts in K.
void require_reached(const Fit& fit, double tolerance, bool absolute, double cancelling = 1) {
  const double error = cancelling * fit.error;
  if (error <= tolerance) return;
  const double digit = std::pow(10, std::floor(std::log10(error)) - 2);
  reject("tolerance {} is out of reach: the best {} error is {:.2e}, with {} terms{}", tolerance,
         absolute ? "absolute" : "relative",
         std::isfinite(error) ? std::ceil(error / digit) * digit : error, fit.rates.size(),
         cancelling > 2
             ? fmt::format(", since the kernel's parts cancel by a factor of {:.1e}", cancelling)
             : "");
}

/// Exponentials that are gone by dt, and have the area and the moment that the model keeps apart.
std::vector<Exponential> first_step_terms(const Model& model, const FitOptions& options) {
  const double dt = options.dt;
  const double area = model.on_value;
  const double moment = -model.on_slope;
  const double allowed = 0.01 * options.tolerance;
  if (std::abs(area) + std::abs(moment) / dt <=
      allowed * (options.absolute ? dt : std::abs(model.signature[0])))
    return {};
  const double rate = area / moment;
  const double left_at_dt = std::abs(area * rate) * std::exp(-rate * dt);
  if (rate * dt > 20 &&
      left_at_dt <= allowed * (options.absolute ? 1 : std::abs(model.signature[1])))
    return {{rate, area * rate}};
  // One term would linger. Two that underflow at dt can have any area and moment.
  const double fast = 800 / dt;
  const double share = 2 * fast * moment - area;
  return {{fast, share * fast}, {2 * fast, (area - share) * 2 * fast}};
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
  Groups groups;
  for (const Part& part : state.parts)
    groups[{part.derivative, std::copysign(1.0, part.scale)}].add(part, options);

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

    const double cancelling =
        cancellation(groups, {model.terms.data(), state.rates.size()}, derivative, options);
    const double tolerance =
        options.tolerance / (options.absolute ? static_cast<double>(groups.size()) : 1);
    const Fit fit = group.fit(options, tolerance / cancelling);
    require_reached(fit, tolerance, options.absolute, cancelling);
    add_fit(model, group, fit, derivative, sign, dt);
    model.error =
        options.absolute ? model.error + fit.error : std::max(model.error, cancelling * fit.error);
  }
  return model;
}

}  // namespace detail

Fit fit(const Kernel& kernel, const FitOptions& options) {
  if (std::ranges::any_of(kernel.state().parts, &detail::Part::derivative)) {
    kernfold::detail::reject(
        "kernel holds a Caputo derivative, which is no sum of exponentials; fit power(1 - alpha)");
  }
  detail::Model model = detail::make_model(kernel, options);
  if (options.first_step)
    std::ranges::copy(detail::first_step_terms(model, options), std::back_inserter(model.terms));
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

  for (std::size_t i = 0; i < times.size(); ++i) {
    if (!std::isfinite(times[i]) || times[i] < 0 || (i > 0 && times[i] <= times[i - 1])) {
      reject("times[{}] is {}; they must be finite, at least 0 and increasing", i, times[i]);
    }
  }

  // Samples that crowd a long record only check a fit: 300 to each factor of e in time are plenty.
  const auto fit_by = [&](const auto& method, bool hold_out_a_quarter) {
    detail::Samples fitted;
    detail::Samples checked;
    for (std::size_t i = 0; i < times.size(); ++i) {
      const bool crowded = times.size() > 4000 && i > 0 && times[i] < 1.0033 * fitted.times.back();
      const bool held_out = i + 1 < times.size() && ((hold_out_a_quarter && i % 4 == 2) || crowded);
      (held_out ? checked : fitted).times.push_back(times[i]);
      (held_out ? checked : fitted).values.push_back(values[i]);
    }
    return method(fitted, checked, {options.tolerance, options.absolute, false, options.progress});
  };
  // Free rates and signs could follow the noise, so they must also meet samples they have not seen.
  // Positive weights cannot swing between samples, and may use them all.
  Fit best = fit_by(detail::fit_exponentials, times.size() >= 24);
  if (best.error > options.tolerance)
    best = std::ranges::min(best, fit_by(detail::fit_spectrum, false), {}, &Fit::error);
  detail::require_reached(best, options.tolerance, options.absolute);
  return best;
}

}  // namespace kernfold::soe
