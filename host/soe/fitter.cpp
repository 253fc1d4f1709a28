// Sums of exponentials by least squares, with the logarithms of the rates as parameters.
//
// The best n + 1 rates are spaced much as the best n are, so each fit starts the next and needs
// only a few iterations. Near the tolerance, reweighting the samples levels the error, which
// usually saves a term.
#include "host/soe/fitter.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "host/core/validate.hpp"
#include "host/linalg/separable.hpp"
#include "host/soe/kernel.hpp"

namespace kernfold::soe::detail {
namespace {

using kernfold::detail::reject;
using Solution = linalg::SeparableProblem::Solution;

constexpr std::size_t most_terms = 160;

class Fitter {
 public:
  Fitter(const Samples& fitted, const Samples& checked, const Goal& goal)
      : fitted_(fitted), checked_(checked), goal_(goal) {
    for (const Samples* samples : {&fitted, &checked}) require_usable(*samples);
    // A rate beyond these is a constant, or is gone by the first sample after 0.
    const double first = fitted.times[fitted.times[0] > 0 ? 0 : 1];
    const double last = fitted.times.back();
    problem_.lowest = std::log(1e-17 / last);
    problem_.highest = std::log(40 / first);
    const int count = static_cast<int>(2.5 * std::log(2000 * last / first));
    for (int i = 0; i <= count; ++i) candidates_.push_back(std::log(0.01 / last) + 0.4 * i);
    problem_.column = [this](double log_rate, std::span<double> value, std::span<double> slope) {
      const double rate = std::exp(log_rate);
      for (std::size_t i = 0; i < value.size(); ++i) {
        const double x = rate * fitted_.times[i];
        // Far tails are dropped, which keeps subnormal numbers out of the QR.
        value[i] = x - rate * fitted_.times[0] < reach_ ? emphasis_[i] * std::exp(-x) : 0;
        slope[i] = -x * value[i];
      }
    };
  }

  /// Positive weights are tried first: a completely monotone kernel needs no others, and with them
  /// terms cannot pair up to cancel.
  Fit run() {
    if (search()) return best_;
    const Fit positive = best_;
    positive_ = false;
    if (!goal_.positive) search();
    // For a given number of terms, weights that cancel are not worth a small gain.
    return goal_.terms > 0 && best_.error > positive.error / 2 ? positive : best_;
  }

  /// Non-negative least squares, with Lawson's weights moving it towards the least maximum error.
  Fit run_on_grid() {
    constexpr int rounds = 24;
    std::vector<double> grid{problem_.lowest};
    for (const double candidate : candidates_)
      grid.insert(grid.end(), {candidate, candidate + 0.2});
    std::vector<double> factors(fitted_.times.size(), 1.0);
    Solution solution{};
    for (int round = 0; round < rounds; ++round) {
      kernfold::detail::report_progress(goal_.progress, static_cast<double>(round) / rounds);
      emphasize(factors);
      solution = problem_.nonnegative(grid, solution);
      if (solution.parameters.empty()) break;
      if (accept(solution)) return merged(solution);
      std::vector<double> errors(factors.size());
      for (std::size_t i = 0; i < errors.size(); ++i)
        errors[i] = std::abs(solution.residual[i]) / factors[i];
      const double worst = std::ranges::max(errors);
      if (worst == 0) break;
      for (std::size_t i = 0; i < errors.size(); ++i)
        factors[i] *= std::pow(std::max(errors[i] / worst, 0.05), 0.3);
      const double most = std::ranges::max(factors);
      for (double& factor : factors) factor = std::max(factor / most, 0.01);
    }
    return best_;
  }

 private:
  /// A rate between two of the grid's comes out as a pair. This joins the closest for as long as
  /// the goal is still met.
  Fit merged(Solution solution) {
    for (Fit kept = best_;; kept = best_) {
      std::vector<double> rates = solution.parameters;
      if (rates.size() < 2) return kept;
      std::size_t closest = 1;
      for (std::size_t i = 2; i < rates.size(); ++i) {
        if (rates[i] - rates[i - 1] < rates[closest] - rates[closest - 1]) closest = i;
      }
      const double share = solution.coefficients[closest] /
                           (solution.coefficients[closest - 1] + solution.coefficients[closest]);
      rates[closest - 1] = std::lerp(rates[closest - 1], rates[closest], share);
      rates.erase(rates.begin() + static_cast<Index>(closest));
      solution = refine(rates);
      best_.error = HUGE_VAL;
      if (!accept(solution)) return kept;
    }
  }

  /// Adds terms until the goal is met, or they stop helping.
  bool search() {
    constexpr std::size_t patience = 8;
    const double root_count = std::sqrt(static_cast<double>(fitted_.times.size()));
    std::vector<double> norms;
    const std::size_t most =
        std::min(goal_.terms > 0 ? static_cast<std::size_t>(goal_.terms) : most_terms,
                 fitted_.times.size() / 2);
    Solution current{};
    while (current.parameters.size() < most) {
      emphasize(std::vector(fitted_.times.size(), 1.0));
      current = with_another_term(current);
      norms.push_back(current.norm);
      const double typical = current.norm / root_count;
      if (!std::isfinite(typical)) break;
      if (accept(current) || (typical < 0.82 * tolerance() && level(current))) return true;

      const double done = std::log(std::min(typical, 1.0)) / std::log(std::min(tolerance(), 0.5));
      if (goal_.progress && !goal_.progress(std::min(done, 1.0)))
        throw Cancelled("the fit was cancelled");
      if (norms.size() > patience &&
          current.norm >= (typical < 0.1 ? 0.7 : 0.99) * norms[norms.size() - 1 - patience])
        break;
    }
    return goal_.terms > 0 && !current.parameters.empty() && level(current);
  }

  void require_usable(const Samples& samples) {
    for (std::size_t i = 0; i < samples.times.size(); ++i) {
      const double value = samples.values[i];
      if (!std::isfinite(value))
        reject("the kernel is {} at t = {}; it must be finite", value, samples.times[i]);
      if (!goal_.absolute && (std::abs(value) < 1e-300 || (value > 0) != (fitted_.values[0] > 0))) {
        reject(
            "the kernel vanishes or changes sign by t = {}, so it has no relative error; use an "
            "absolute tolerance",
            samples.times[i]);
      }
      largest_ = std::max(largest_, std::abs(value));
    }
  }

  /// Errors are measured in this, so that they are of order 1 in any units.
  [[nodiscard]] double unit(double value) const {
    return goal_.absolute ? largest_ : std::abs(value);
  }
  [[nodiscard]] double tolerance() const {
    return goal_.absolute ? goal_.tolerance / largest_ : goal_.tolerance;
  }

  /// Makes each sample's error count `factors` times as much.
  void emphasize(const std::vector<double>& factors) {
    emphasis_.clear();
    problem_.target.clear();
    for (std::size_t i = 0; i < factors.size(); ++i) {
      emphasis_.push_back(factors[i] / unit(fitted_.values[i]));
      problem_.target.push_back(emphasis_.back() * fitted_.values[i]);
    }
    reach_ = 60 + std::log(std::ranges::max(emphasis_) / emphasis_[0]);
  }

  [[nodiscard]] bool has_allowed_signs(const Solution& solution) const {
    return !positive_ || std::ranges::min(solution.coefficients) > 0;
  }

  /// Refines a guess, dropping terms for as long as a weight has the wrong sign.
  [[nodiscard]] Solution refine(std::vector<double> guess) const {
    for (;;) {
      Solution solution = problem_.refine(guess, 30, 0.03);
      if (has_allowed_signs(solution)) return solution;
      if (guess.size() == 1 || !std::isfinite(solution.norm)) return {{}, {}, {}, HUGE_VAL};
      guess = solution.parameters;
      guess.erase(guess.begin() + (std::ranges::min_element(solution.coefficients) -
                                   solution.coefficients.begin()));
    }
  }

  /// Where the spacing is no guide, as for a few distinct rates, the new one goes where it helps
  /// most.
  [[nodiscard]] Solution with_another_term(const Solution& known) const {
    const auto greedy = [&] {
      return refine(problem_.extend(known.parameters, candidates_, positive_));
    };
    if (known.parameters.size() < 2) return greedy();
    const Solution spaced = refine(linalg::stretch(known.parameters));
    return spaced.norm < 0.75 * known.norm
               ? spaced
               : std::ranges::min(spaced, greedy(), {}, &Solution::norm);
  }

  /// Lawson's iteration, on the error's envelope: moves from least squares towards the least
  /// maximum.
  bool level(Solution solution) {
    const Index count = std::ssize(fitted_.times);
    const Index window = std::max<Index>(3, count / std::ssize(solution.parameters) / 2 + 1);
    std::vector<double> factors(fitted_.times.size(), 1.0);
    for (int round = 0; round < 8 && solution.norm > 0 && std::isfinite(solution.norm); ++round) {
      std::vector<double> envelope(factors.size());
      for (Index i = 0; i < count; ++i) {
        for (Index j = std::max<Index>(0, i - window); j <= std::min(count - 1, i + window); ++j) {
          envelope[i] = std::max(envelope[i], std::abs(solution.residual[j]) / factors[j]);
        }
      }
      const double mean =
          std::reduce(envelope.begin(), envelope.end()) / static_cast<double>(count);
      for (Index i = 0; i < count; ++i)
        factors[i] *= std::pow(std::max(envelope[i] / mean, 0.1), 0.7);
      emphasize(factors);
      solution = problem_.refine(solution.parameters, 4, 0.001);
      if (accept(solution)) return true;
    }
    return false;
  }

  /// Keeps the solution if it is the best so far, and says whether it meets the goal.
  bool accept(const Solution& solution) {
    if (!std::isfinite(solution.norm) || !has_allowed_signs(solution)) return false;
    Fit fit{solution.parameters, solution.coefficients};
    for (double& rate : fit.rates) rate = std::exp(rate);
    fit.error = error_at(fitted_, fit);
    if (fit.error < best_.error) fit.error = std::max(fit.error, error_at(checked_, fit));
    if (fit.error < best_.error) best_ = fit;
    return best_.error <= goal_.tolerance;
  }

  [[nodiscard]] double error_at(const Samples& samples, const Fit& fit) const {
    double worst = 0;
    for (std::size_t i = 0; i < samples.times.size(); ++i) {
      long double error = -samples.values[i];
      double size = 0;
      for (std::size_t j = 0; j < fit.rates.size(); ++j) {
        const double term = fit.weights[j] * std::exp(-fit.rates[j] * samples.times[i]);
        error += term;
        size += std::abs(term);
      }
      // Large terms that cancel would lose these digits again when they are used.
      const double bound = static_cast<double>(std::abs(error)) + 2e-16 * size;
      worst = std::max(worst, goal_.absolute ? bound : bound / std::abs(samples.values[i]));
    }
    return worst;
  }

  const Samples& fitted_;
  const Samples& checked_;
  const Goal& goal_;
  double largest_ = 1e-300;
  linalg::SeparableProblem problem_{};
  std::vector<double> candidates_;
  std::vector<double> emphasis_;
  double reach_ = 0;
  bool positive_ = true;
  Fit best_{{}, {}, HUGE_VAL};
};

}  // namespace

void require_tolerance(double tolerance, bool absolute) {
  require_positive("tolerance", tolerance);
  if (!absolute && tolerance >= 1)
    reject("tolerance is {}; a relative one must be below 1", tolerance);
}

Goal goal_of(const SampleFitOptions& options) {
  require_tolerance(options.tolerance, options.absolute);
  kernfold::detail::require_range("terms", options.terms, 0, most_terms);
  const double rounding = options.absolute ? 0 : 1e-12;
  return {options.terms > 0 ? rounding : options.tolerance, options.absolute, false,
          options.progress, options.terms};
}

void require_reached(const ComplexFit& fit, double tolerance, bool absolute, std::string_view why,
                     double cancelling) {
  const double error = cancelling * fit.error;
  if (error <= tolerance) return;
  const double digit = std::pow(10, std::floor(std::log10(error)) - 2);
  reject("tolerance {} is out of reach: the best {} error is {:.2e}, with {} terms{}", tolerance,
         absolute ? "absolute" : "relative",
         std::isfinite(error) ? std::ceil(error / digit) * digit : error, fit.rates.size(), why);
}

ComplexFit as_complex(const Fit& fit) {
  return {
      {fit.rates.begin(), fit.rates.end()}, {fit.weights.begin(), fit.weights.end()}, fit.error};
}

Fit fit_exponentials(const Samples& fitted, const Samples& checked, const Goal& goal) {
  return Fitter(fitted, checked, goal).run();
}

Fit fit_spectrum(const Samples& fitted, const Samples& checked, const Goal& goal) {
  return Fitter(fitted, checked, goal).run_on_grid();
}

}  // namespace kernfold::soe::detail
