// From a kernel's parts to one model of it.
#include "host/soe/model.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <numbers>
#include <optional>
#include <tuple>
#include <utility>

#include "host/core/validate.hpp"
#include "host/quadrature/legendre.hpp"
#include "host/soe/abrupt.hpp"
#include "host/soe/fitter.hpp"
#include "kernels/soe/recurrence/moments.hpp"

namespace kernfold::soe::detail {

using kernfold::detail::reject;

/// Parts that are fitted as one: they have one sign, and are of one kind. Its values are their
/// sizes.
class Group {
 public:
  Group(const std::vector<Summand>& members, const Request& request)
      : scale(std::abs(members[0].scale)), times_t_(members[0].part->times_t), request_(request) {
    for (const Summand& member : members) {
      const double size = std::abs(member.scale);
      Request own = request;
      own.t_max = std::max(own.t_max, 2 * own.dt);
      if (own.absolute) own.tolerance /= size;
      const Sampled sampled = member.part->sample(own);
      if (!std::isfinite(sampled.area + sampled.moment))
        reject("the kernel has no finite integral over [0, dt]");
      bias = request.absolute ? bias + size * sampled.bias : std::max(bias, sampled.bias);
      area += size * sampled.area;
      moment += size * sampled.moment;
      for (const Exponential& term : sampled.terms)
        exact.push_back({term.rate, size * term.weight});
      if (sampled.value) members_.push_back({member.part, size, sampled});
    }
  }

  /// Materials that share the group ask for the same times.
  double value(double t) {
    const auto [entry, added] = values_.try_emplace(t);
    if (added) entry->second = shifted_values({&t, 1}, 0)[0] * (times_t_ ? t : 1);
    return entry->second;
  }

  const ComplexFit& fit(double tolerance) {
    if (fit_ && fit_->error <= 0.98 * tolerance) return *fit_;
    const double left = bias < tolerance ? tolerance - bias : bias / 100;
    fit_ = times_t_ ? fit_over_t(left) : fit_values(left);
    fit_->error += bias;
    return *fit_;
  }

  const double scale;  ///< Of the first part.
  std::vector<Exponential> exact;
  long double area = 0;
  long double moment = 0;
  double bias = 0;                   ///< As in Sampled.
  std::optional<double> worst_time;  ///< Of a fit that failed, if the kernel changes abruptly.

 private:
  struct Member {
    std::shared_ptr<const Part> part;
    double size;
    Sampled sampled;
  };

  /// The sum times exp(shift t).
  [[nodiscard]] std::vector<double> shifted_values(
      std::span<const double> times, double shift,
      Function<double(double)> Sampled::* which = &Sampled::value) const {
    std::vector<double> sums(times.size());
    for (const auto& [part, size, sampled] : members_) {
      if (!(sampled.*which)) continue;
      const std::vector<double> values = (sampled.*which).at(times);
      for (std::size_t i = 0; i < times.size(); ++i)
        sums[i] += size * values[i] * std::exp((shift - part->decay) * times[i]);
    }
    return sums;
  }

  /// t exp(-s t) is a pair that turns by only 1e-9 before t_max.
  [[nodiscard]] ComplexFit fit_over_t(double tolerance) {
    const double lever = request_.absolute ? request_.t_max : 1;
    ComplexFit result = fit_values(tolerance / lever);
    result.error *= lever;
    const double turn = 1e-9 / request_.t_max;
    for (Complex& rate : result.rates) rate.imag(turn);
    for (Complex& weight : result.weights) weight *= Complex(0, 1 / turn);
    return result;
  }

  [[nodiscard]] ComplexFit fit_values(double tolerance) {
    if (members_.empty()) return {};
    double decay = HUGE_VAL;
    bool monotone = true;
    for (const Member& member : members_)
      decay = std::min(decay, member.part->decay), monotone = monotone && member.part->monotone;
    // The common decay is taken out, and put back into the rates. K is zero once that underflows.
    const double dt = request_.dt;
    const double shift = request_.absolute ? 0 : decay;
    const double span = std::log(std::max(2.0, std::min(request_.t_max, 800 / decay) / dt));
    const double last = dt * std::exp(span);
    const auto kernel = Function<double(double)>::on_arrays(
        [&](std::span<const double> times, std::span<double> values) {
          std::ranges::copy(shifted_values(times, shift), values.begin());
        });

    std::vector<double> abrupt;
    for (const auto& [part, size, sampled] : members_) {
      if (!part->arbitrary) continue;
      const double allowed = 0.1 * tolerance;
      std::ranges::copy(
          abrupt_times(sampled.value, part->arbitrary->smooth, request_,
                       request_.absolute ? 0 : allowed, request_.absolute ? allowed / size : 0),
          std::back_inserter(abrupt));
    }
    const auto samples_at = [&](std::vector<double> times) {
      Samples samples{times, kernel.at(times), shifted_values(times, shift, &Sampled::noise)};
      for (double& floor : samples.floors) floor /= tolerance;
      return samples;
    };

    // About six samples a term, closer together at the ends as the error's extremes are.
    const double digits =
        std::log(request_.absolute ? std::abs(kernel(dt)) / tolerance : 1 / tolerance);
    const int count =
        40 + static_cast<int>(0.55 * (span + 3) * ((digits > 0 ? std::min(digits, 32.0) : 0) + 2));
    constexpr int checks = 5;
    Grid grid;
    for (int i = 0; i <= checks * count; ++i) {
      const double turn = 2 * std::numbers::pi * i / (checks * count);
      (i % checks == 0 ? grid.fitted : grid.checked)
          .push_back(dt * std::exp(span * (turn - 0.8 * std::sin(turn)) / (2 * std::numbers::pi)));
    }
    // The margin covers what the error can rise by between the points that are checked.
    const Goal goal{0.98 * tolerance, request_.absolute, request_.progress};
    std::ranges::copy(abrupt, std::back_inserter(grid.checked));
    const Samples fitted = samples_at(grid.fitted);
    const Samples checked = samples_at(grid.checked);
    ComplexFit result =
        fit_exponentials(fitted, checked, goal, monotone ? Signs::positive : Signs::positive_first);
    if (request_.pairs && !monotone && may_need_pairs(result, fitted, goal)) {
      grid = resolve(kernel, dt, last, goal);
      std::ranges::copy(abrupt, std::back_inserter(grid.checked));
      result = std::ranges::min(result,
                                fit_pairs(samples_at(grid.fitted), samples_at(grid.checked), goal),
                                {}, &ComplexFit::error);
    }
    if (!abrupt.empty() && result.error > goal.tolerance)
      worst_time = worst_sample(result, checked, request_.absolute).time;
    for (Complex& rate : result.rates) rate += shift;
    return result;
  }

  bool times_t_;
  Request request_;
  std::vector<Member> members_;
  std::map<double, double> values_;
  std::optional<ComplexFit> fit_;
};

namespace {

/// A group as one kernel has it.
struct Use {
  Group& group;
  double factor;
  int order;
};

/// The integrals of a term, and of t times it, over [0, dt].
std::pair<long double, long double> moments_of(const Exponential& term, double dt) {
  const auto integrate = [&](auto rate, auto weight) {
    const auto [newer, older] = kernels::soe::hat_moments(rate);
    return std::pair(kernels::soe::real_part(weight * (newer + older) * dt),
                     kernels::soe::real_part(weight * older * dt * dt));
  };
  using Wide = kernels::soe::Planar<long double>;
  const Complex x = term.rate * dt;
  if (!term.is_pair()) return integrate(static_cast<long double>(x.real()), term.weight.real());
  return integrate(Wide(x.real(), x.imag()), Wide(term.weight.real(), term.weight.imag()));
}

/// Adds the group's fit, and what that misses of the first step.
void add_fit(Model& model, const Use& use, const ComplexFit& fit, double dt) {
  long double area = use.group.area;
  long double moment = use.group.moment;
  for (std::size_t i = 0; i < fit.rates.size(); ++i) {
    const auto [own_area, own_moment] = moments_of({fit.rates[i], fit.weights[i]}, dt);
    area -= own_area, moment -= own_moment;
    model.terms.push_back({fit.rates[i], use.factor * fit.weights[i], use.order});
  }
  model.local[use.order] += use.factor * static_cast<double>(area);
  if (use.order == 0) model.local[1] -= use.factor * static_cast<double>(moment);
}

/// How many times larger than K its fitted parts are, at most. Their errors add where they cancel.
/// A K that changes sign has no relative error, and its tolerance is then that of its parts. Exact
/// pairs are left out of K.
double cancellation(std::span<const Use> uses, std::span<const Exponential> given, int order,
                    const FitOptions& options) {
  constexpr int probes = 200;
  double most = 1;
  double previous = 0;
  for (int i = 0; i <= probes && !options.absolute && uses.size() + given.size() > 1; ++i) {
    const double t =
        options.dt * std::pow(options.t_max / options.dt, static_cast<double>(i) / probes);
    double size = 0;
    double sum = 0;
    for (const Use& use : uses) {
      const double value = use.order == order ? use.factor * use.group.value(t) : 0;
      size += std::abs(value), sum += value;
    }
    for (const Exponential& term : given) sum += order > 0 || term.is_pair() ? 0 : term.at(t);
    if (size < 1e-280) break;
    if (sum == 0 || (i > 0 && (sum > 0) != (previous > 0))) return 1;
    previous = sum;
    most = std::max(most, size / std::abs(sum));
  }
  return most;
}

/// Time i of a signature, from 1 to 7.
double signed_time(int i, double dt, double horizon) {
  return dt * std::pow(std::min(horizon / dt, 1e12), (i - 1) / 6.0);
}

/// It is called while the model has only its exact terms.
void sign(Model& model, std::span<const Use> uses, double dt) {
  model.signature = signature_of(model.terms, dt, model.horizon);
  for (const Use& use : uses) {
    for (int i = 0; i < 8; ++i) {
      model.signature[8 * use.order + i] +=
          use.factor * (i == 0 ? static_cast<double>(use.group.area)
                               : use.group.value(signed_time(i, dt, model.horizon)));
    }
  }
}

}  // namespace

// Slow terms may cancel, and they are smooth enough on [0, dt] for Gauss's rule.
Signature signature_of(std::span<const Exponential> terms, double dt, double horizon) {
  static const quadrature::Rule rule = quadrature::gauss_legendre(3);
  Signature signature{};
  std::vector<Exponential> slow;
  for (const Exponential& term : terms) {
    if (std::abs(term.rate) * dt < 1e-3) {
      slow.push_back(term);
    } else {
      signature[0] += static_cast<double>(moments_of(term, dt).first);
    }
  }
  for (std::size_t k = 0; k < rule.nodes.size(); ++k)
    signature[0] += dt * rule.weights[k] * sum_at(slow, dt * rule.nodes[k]);
  for (int i = 1; i < 8; ++i) signature[i] = sum_at(terms, signed_time(i, dt, horizon));
  return signature;
}

Modeller::Modeller(const Request& request) : request_(request) {
  require_positive("dt", request.dt);
  require_tolerance(request.tolerance, request.absolute);
}

Group& Modeller::group_of(const std::vector<Summand>& members) {
  // An absolute tolerance does not scale with the kernel.
  const double unit = request_.absolute ? 1 : members[0].scale;
  std::vector<std::pair<std::shared_ptr<const Part>, double>> key;
  key.reserve(members.size());
  for (const Summand& member : members) key.emplace_back(member.part, member.scale / unit);
  std::shared_ptr<Group>& group = groups_[key];
  if (!group) group = std::make_shared<Group>(members, request_);
  return *group;
}

Model Modeller::model_of(const Kernel& kernel) {
  const KernelState& state = kernel.state();
  const double dt = request_.dt;
  const double t_max = request_.t_max;
  if (!(t_max >= dt && t_max <= longest_range * dt) && !(state.summands.empty() && t_max >= 0))
    reject("t_max is {}; it must be from dt = {} to 1e18 dt", t_max, dt);

  std::map<std::tuple<int, bool, bool>, std::vector<Summand>> alike;
  for (const Summand& summand : state.summands)
    alike[{summand.part->order, summand.part->times_t, summand.scale > 0}].push_back(summand);
  Model model{.terms = state.terms, .horizon = state.summands.empty() ? HUGE_VAL : t_max};
  std::vector<Use> uses;
  for (const auto& [key, members] : alike) {
    Group& group = group_of(members);
    const Use& use =
        uses.emplace_back(Use{group, members[0].scale / group.scale, std::get<0>(key)});
    for (const Exponential& term : group.exact)
      model.terms.push_back({term.rate, use.factor * term.weight});
  }
  sign(model, uses, dt);

  const bool absolute = request_.absolute;
  for (const Use& use : uses) {
    const double cancelling = cancellation(uses, state.terms, use.order, request_);
    const double tolerance = request_.tolerance / (absolute ? static_cast<double>(uses.size()) : 1);
    const ComplexFit& fit = use.group.fit(tolerance / cancelling);
    std::string why;
    if (cancelling > 2)
      why = fmt::format(", since the kernel's parts cancel by a factor of {:.1e}", cancelling);
    if (use.group.bias > fit.error / 2)
      why +=
          ". The rounding of s blurs the density at an end of its support, or at a narrow line. "
          "Give such a line to terms";
    if (use.group.worst_time)
      why += fmt::format(
          ". It is worst near t = {:.4g}, where the kernel may change too abruptly for a sum of "
          "exponentials",
          *use.group.worst_time);
    require_reached(fit, tolerance, absolute, why, cancelling);
    add_fit(model, use, fit, dt);
    model.error =
        absolute ? model.error + fit.error : std::max(model.error, cancelling * fit.error);
  }
  std::ranges::stable_sort(model.terms, {}, rank_of);
  return model;
}

std::vector<Exponential> first_step_terms(const Model& model, const FitOptions& options) {
  const double dt = options.dt;
  const double area = model.local[0];
  const double moment = -model.local[1];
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

}  // namespace kernfold::soe::detail
