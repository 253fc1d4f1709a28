// In units of dt, a term's history obeys H(k) = e H(k-1) + newer sigma(k) + older sigma(k-1), e =
// exp(-s). The state that is kept is z, defined by
//
//     whole z(k) = e H(k) + older sigma(k),    whole = e newer + older,
//
// for which a step of dt is just z(k) = e z(k-1) + sigma(k). A longer step recovers e H(k) from z
// and the last sample. A shorter one would have to divide by e, which is why dt is the shortest.
#include "host/soe/scheme.hpp"

#include <algorithm>
#include <cmath>

#include "host/core/validate.hpp"
#include "host/soe/moments.hpp"

namespace kernfold::soe::detail {

Scheme::Scheme(const Model& model, double dt, double largest)
    : on_value_(model.on_value), on_slope_(model.on_slope / dt), table_(model.terms.size()) {
  long double on_newer = static_cast<long double>(on_value_) + on_slope_;
  for (const Exponential& exponential : model.terms) {
    // Beyond this a term is a multiple of the sample, and its moments would underflow.
    const long double rate = std::min(static_cast<long double>(exponential.rate) * dt, 1e150L);
    const long double weight = static_cast<long double>(exponential.weight) *
                               (rate < 1e150L ? dt : rate / exponential.rate);
    const long double decay = std::exp(-rate);
    const auto [newer, older] = hat_moments(rate);
    const long double whole = decay * newer + older;
    on_newer += weight * newer;
    if (!(std::abs(weight * whole) + std::abs(on_newer) <= largest)) {
      kernfold::detail::reject("weights[{}] is {}, which overflows with dt = {}", term.size(),
                               exponential.weight, dt);
    }
    const auto narrow = [](long double value) { return static_cast<double>(value); };
    term.push_back({narrow(std::expm1(-rate)), narrow(weight * whole)});
    start.push_back(narrow(((exponential.primed ? decay / rate : 0) + older) / whole));
    chunk_decrement.push_back(narrow(std::expm1(-rate * kernels::soe::chunk_steps)));
    scaled_.push_back({narrow(rate), narrow(weight), narrow(decay), narrow(older), narrow(whole)});
  }
  local = {static_cast<double>(on_newer), -on_slope_};
  // The last sample is kept as a term that decays at once.
  start.push_back(1);
  chunk_decrement.push_back(-1);
}

const kernels::soe::LongStep& Scheme::long_step(double ratio) {
  if (ratio == long_step_.ratio) return long_step_;
  long_step_ = {ratio, {on_value_ + on_slope_ / ratio, -on_slope_ / ratio}, table_.data()};
  for (std::size_t i = 0; i < scaled_.size(); ++i) {
    const Scaled& own = scaled_[i];
    const auto [newer, older] = hat_moments(own.rate * ratio);
    // A ratio may be below 1 by a rounding, which must not blow up the fastest terms.
    const double further = std::exp(std::min(own.rate * (1 - ratio), 1.0));
    const double on_older = ratio * older - further * own.older;
    long_step_.local.on_newer += own.weight * ratio * newer;
    long_step_.local.on_older += own.weight * on_older;
    table_[i] = {{std::expm1(-own.rate * ratio), own.weight * further * own.whole},
                 (own.decay * ratio * newer + own.older) / own.whole,
                 own.decay * on_older / own.whole};
  }
  return long_step_;
}

}  // namespace kernfold::soe::detail
