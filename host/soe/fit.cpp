// The fits that users call for kernels and for samples in time.
#include <algorithm>
#include <cmath>
#include <iterator>
#include <set>
#include <utility>

#include "host/core/validate.hpp"
#include "host/soe/fitter.hpp"
#include "host/soe/model.hpp"
#include "host/soe/record.hpp"
#include "kernfold/detail/traps.hpp"

namespace kernfold::soe {

using kernfold::detail::reject;

namespace {

ComplexFit fit_kernel(const Kernel& kernel, const detail::Request& request) {
  const kernfold::detail::MaskTraps traps;
  for (const detail::Summand& summand : kernel.state().summands) {
    if (summand.part->order > 0)
      reject(
          "kernel holds a Caputo derivative, which is no sum of exponentials; fit power(1 - "
          "alpha)");
  }
  detail::Model model = detail::Modeller(request).model_of(kernel);
  if (request.first_step)
    std::ranges::copy(detail::first_step_terms(model, request), std::back_inserter(model.terms));
  return detail::fit_of(model.terms, model.error);
}

Fit as_real(const ComplexFit& fit) {
  Fit result{{}, {}, fit.error};
  for (std::size_t i = 0; i < fit.rates.size(); ++i) {
    if (fit.rates[i].imag() != 0) reject("kernel has complex terms, so use fit_complex");
    result.rates.push_back(fit.rates[i].real());
    result.weights.push_back(fit.weights[i].real());
  }
  return result;
}

/// The values in the order of their times, whose first is made positive by `sign`.
detail::Samples in_order(std::span<const double> times, std::span<const double> values,
                         double& sign) {
  if (values.size() != times.size())
    reject("values has {} entries; expected {}, one a time", values.size(), times.size());
  std::vector<std::pair<double, double>> rows;
  for (std::size_t i = 0; i < times.size(); ++i) {
    if (!std::isfinite(times[i]) || times[i] < 0)
      reject("times[{}] is {}; it must be finite and at least 0", i, times[i]);
    if (!std::isfinite(values[i])) reject("values[{}] is {}; it must be finite", i, values[i]);
    rows.emplace_back(times[i], values[i]);
  }
  std::ranges::sort(rows);
  if (rows.empty() || rows.front().first == rows.back().first)
    reject("times has {} entries; it needs at least 2 that differ", times.size());
  sign = rows[0].second < 0 ? -1 : 1;
  detail::Samples samples;
  for (const auto& [time, value] : rows)
    samples.times.push_back(time), samples.values.push_back(sign * value);
  return samples;
}

/// The samples to fit, and those that only check the fit. Repeats of a time are fitted by their
/// mean. Of a long record, 300 samples to each factor of e in time are plenty. If it `holds_out`,
/// the fit must predict the first sample from the later ones, and every fourth from its neighbours.
std::pair<detail::Samples, detail::Samples> split(const detail::Samples& all, bool holds_out) {
  detail::Samples fitted;
  detail::Samples checked;
  const Index count = std::ssize(all.times);
  const Index distinct = std::ssize(std::set(all.times.begin(), all.times.end()));
  for (Index first = 0, end = 0, number = 0; first < count; first = end, ++number) {
    const double t = all.times[first];
    while (end < count && all.times[end] == t) ++end;
    const bool crowded = count > 4000 && !fitted.times.empty() &&
                         t < 1.0033 * fitted.times.back() &&
                         t < fitted.times.back() + (all.times.back() - all.times[0]) / 300;
    const bool is_test = number == 0 ? distinct >= 8 && t > 0 : distinct >= 24 && number % 4 == 3;
    const bool held_out = end < count && ((holds_out && is_test) || crowded);
    double sum = 0;
    for (Index i = first; i < end; ++i) {
      sum += all.values[i];
      if (held_out || end > first + 1)
        checked.times.push_back(t), checked.values.push_back(all.values[i]);
    }
    if (!held_out)
      fitted.times.push_back(t), fitted.values.push_back(sum / static_cast<double>(end - first));
  }
  return {fitted, checked};
}

// Positive weights cannot swing between the samples, and come first. Weights of both signs, and
// then pairs, could follow the noise. So they must meet samples that they have not seen.
ComplexFit fit_values(std::span<const double> times, std::span<const double> values,
                      const SampleFitOptions& options, bool pairs) {
  const kernfold::detail::MaskTraps traps;
  if (options.instantaneous) reject("instantaneous is only for a permittivity");
  detail::Goal goal = detail::goal_of(options);
  double sign = 1;
  const detail::Samples all = in_order(times, values, sign);
  const auto [fitted, checked] = split(all, false);
  const detail::Record record(fitted, options.absolute);
  goal.record = &record;

  ComplexFit best = fit_exponentials(fitted, checked, goal, detail::Signs::positive);
  if (goal.terms == 0 && best.error > goal.tolerance)
    best = std::ranges::min(best, fit_spectrum(fitted, checked, goal), {}, &ComplexFit::error);

  const auto [seen, unseen] = split(all, true);
  challenge(best, goal, [&, &a = seen, &b = unseen](const detail::Goal& own) {
    return fit_exponentials(a, b, own, detail::Signs::any);
  });
  if (pairs && may_need_pairs(best, all, goal)) {
    challenge(best, goal, [&, &a = seen, &b = unseen](const detail::Goal& own) {
      return fit_pairs(a, b, own);
    });
  }

  if (goal.terms == 0 || !std::isfinite(best.error)) {
    const double worst = worst_sample(best, all, options.absolute).time;
    detail::require_reached(
        best, options.tolerance, options.absolute,
        fmt::format(
            ". It is worst at t = {:.6g}. The values may be noisy{}", worst,
            worst < 3 * all.times[0]
                ? ", or begin in the loading or at the end of a process that they do not show"
                : ""));
  }
  for (std::complex<double>& weight : best.weights) weight *= sign;
  return best;
}

}  // namespace

Fit fit(const Kernel& kernel, const FitOptions& options) {
  return as_real(fit_kernel(kernel, {options, false}));
}

ComplexFit fit_complex(const Kernel& kernel, const FitOptions& options) {
  return fit_kernel(kernel, {options, true});
}

Fit fit_samples(std::span<const double> times, std::span<const double> values,
                const SampleFitOptions& options) {
  return as_real(fit_values(times, values, options, false));
}

ComplexFit fit_complex_samples(std::span<const double> times, std::span<const double> values,
                               const SampleFitOptions& options) {
  return fit_values(times, values, options, true);
}

}  // namespace kernfold::soe
