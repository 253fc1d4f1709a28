// In units of dt, a term's history obeys H(k) = e H(k-1) + newer sigma(k) + older sigma(k-1), e =
// exp(-s). The state that is kept is z, defined by
//
//     whole z(k) = e H(k) + older sigma(k),    whole = e newer + older,
//
// for which a step of dt is just z(k) = e z(k-1) + sigma(k). A longer step recovers e H(k) from z
// and the last sample. A shorter one would have to divide by e, which is why dt is the shortest.
//
// A term of a derivative is convolved with the slope, which is constant over a step. Its history is
// mean z, where mean = newer + older and z(k) = e z(k-1) + sigma(k) - sigma(k-1).
#include "host/soe/scheme.hpp"

#include <algorithm>
#include <cmath>

#include "host/core/validate.hpp"
#include "host/soe/moments.hpp"

namespace kernfold::soe::detail {

Scheme::Scheme(const Model& model, double dt, double largest)
    : on_value_(model.on_value), on_slope_(model.on_slope / dt), table_(model.terms.size()) {
  const auto narrow = [](long double value) { return static_cast<double>(value); };
  long double on_sample = on_value_;
  long double on_rise = on_slope_;
  for (const Exponential& exponential : model.terms) {
    // Beyond this a term is a multiple of the sample, and its moments would underflow.
    const long double rate = std::min(static_cast<long double>(exponential.rate) * dt, 1e150L);
    const bool plain = !exponential.derivative;
    const long double weight = static_cast<long double>(exponential.weight) *
                               (rate < 1e150L ? dt : rate / exponential.rate) / (plain ? 1 : dt);
    const long double decay = std::exp(-rate);
    const auto [newer, older] = hat_moments(rate);
    const long double whole = plain ? decay * newer + older : newer + older;
    (plain ? on_sample : on_rise) += weight * (plain ? newer : whole);
    if (!(std::abs(weight * whole) + std::abs(on_sample) + std::abs(on_rise) <= largest)) {
      kernfold::detail::reject("weights[{}] is {}, which overflows with dt = {}", term.size(),
                               exponential.weight, dt);
    }
    plain_terms += plain ? 1 : 0;
    term.push_back({narrow(std::expm1(-rate)), narrow(weight * whole * (plain ? 1 : decay))});
    start.push_back(plain ? narrow(older / whole) : 0);
    chunk_decrement.push_back(narrow(std::expm1(-rate * kernels::soe::chunk_steps)));
    scaled_.push_back({narrow(rate), narrow(weight), narrow(decay), narrow(older), narrow(whole)});
  }
  local = {narrow(on_sample), narrow(on_rise)};

  for (int m = 0; m <= kernels::soe::leap_steps; ++m) {
    std::array<long double, 2> sums{};
    for (Index i = 0; i < std::ssize(term); ++i) {
      const long double exponent = -static_cast<long double>(scaled_[i].rate) * m;
      leap_decrements.push_back(narrow(std::expm1(exponent)));
      sums[i < plain_terms ? 0 : 1] += term[i].weight * std::exp(exponent);
    }
    for (int kind = 0; kind < 2 && m < kernels::soe::leap_steps; ++kind)
      leap_response[kind][m] = narrow(sums[kind]);
  }
}

const kernels::soe::LongStep& Scheme::long_step(double ratio) {
  if (ratio == long_step_.ratio) return long_step_;
  long_step_ = {ratio, {on_value_, on_slope_ / ratio}, table_.data()};
  for (Index i = 0; i < std::ssize(scaled_); ++i) {
    const Scaled& own = scaled_[i];
    const auto [newer, older] = hat_moments(own.rate * ratio);
    const double decrement = std::expm1(-own.rate * ratio);
    if (i >= plain_terms) {
      long_step_.local.on_rise += own.weight * (newer + older);
      table_[i] = {{decrement, own.weight * std::exp(-own.rate * ratio) * own.whole},
                   0,
                   (newer + older) / own.whole};
      continue;
    }
    // A ratio may be below 1 by a rounding, which must not blow up the fastest terms.
    const double further = std::exp(std::min(own.rate * (1 - ratio), 1.0));
    const double on_older = ratio * older - further * own.older;
    const double on_both = ratio * newer + on_older;
    long_step_.local.on_sample += own.weight * on_both;
    long_step_.local.on_rise -= own.weight * on_older;
    table_[i] = {{decrement, own.weight * further * own.whole},
                 (own.decay * on_both + own.older) / own.whole,
                 -own.decay * on_older / own.whole};
  }
  return long_step_;
}

}  // namespace kernfold::soe::detail
