#include "host/soe/kernel.hpp"

#include <cmath>
#include <utility>

#include "host/core/validate.hpp"

namespace kernfold::soe {

using kernfold::detail::reject;

Kernel::Kernel(std::shared_ptr<const detail::KernelState> state) : state_(std::move(state)) {}

Kernel terms(std::span<const double> rates, std::span<const double> weights) {
  constexpr Index max_terms = 65536;
  kernfold::detail::require_range("the number of rates", std::ssize(rates), 0, max_terms);
  if (weights.size() != rates.size()) {
    reject("weights has {} entries; expected {}, one a rate", weights.size(), rates.size());
  }
  for (std::size_t i = 0; i < rates.size(); ++i) {
    if (!std::isfinite(rates[i]) || rates[i] < 0) {
      reject("rates[{}] is {}; it must be finite and at least 0", i, rates[i]);
    }
    if (!std::isfinite(weights[i])) reject("weights[{}] is {}; it must be finite", i, weights[i]);
  }
  return Kernel(std::make_shared<detail::KernelState>(
      detail::KernelState{{rates.begin(), rates.end()}, {weights.begin(), weights.end()}}));
}

}  // namespace kernfold::soe
