#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "host/core/plan.hpp"
#include "host/core/validate.hpp"
#include "host/soe/kernel.hpp"
#include "host/soe/moments.hpp"
#include "kernels/soe/kernels.hpp"
#include "kernfold/soe.hpp"

namespace kernfold::soe {

namespace core = kernfold::detail;
using kernels::soe::chunk_steps;
using kernels::soe::state_size;

namespace {

constexpr Index max_channels = Index{1} << 36;
constexpr Index max_scan_states = Index{4} << 20;  // 32 MB
constexpr Index least_scan_chunks = 3;             // Fewer are faster one after another.

/// The host's copy of a kernels::soe::Recurrence.
struct Coefficients {
  std::vector<kernels::soe::Term> term;
  std::vector<double> start;
  std::vector<double> chunk_decrement;
  double local = 0;
};

// A term's history is h(k) = e h(k-1) + w dt (newer sigma(k) + older sigma(k-1)), e = exp(-s dt).
// Less its part from sigma(k), that is a multiple of z(k) = e z(k-1) + sigma(k-1). The sample at
// t = 0 has only one half of its hat, and so enters z with a weight below 1.
template <class T>
Coefficients discretize(const detail::KernelState& kernel, double dt) {
  Coefficients result;
  long double local = 0;
  for (std::size_t i = 0; i < kernel.rates.size(); ++i) {
    const long double x = static_cast<long double>(kernel.rates[i]) * dt;
    const long double scale = static_cast<long double>(kernel.weights[i]) * dt;
    const auto [newer, older] = hat_moments(x);
    const long double whole = std::exp(-x) * newer + older;
    local += scale * newer;
    if (std::max(std::abs(scale * whole), std::abs(local)) > std::numeric_limits<T>::max()) {
      core::reject("weights[{}] is {}, which overflows with dt = {}", i, kernel.weights[i], dt);
    }
    result.term.push_back(
        {static_cast<double>(std::expm1(-x)), static_cast<double>(scale * whole)});
    result.start.push_back(whole > 0 ? static_cast<double>(older / whole) : 1);
    result.chunk_decrement.push_back(static_cast<double>(std::expm1(-x * chunk_steps)));
  }
  result.local = static_cast<double>(local);
  return result;
}

}  // namespace

template <class T>
struct Convolution<T>::Plan : core::PlanBase {
  Plan(const Executor& owner, const Coefficients& coefficients, const ConvolutionOptions& options)
      : PlanBase(owner),
        kernels(kernels::kernels_for<kernels::soe::Kernels<T>>(context)),
        channels(options.channels),
        recurrence{std::ssize(coefficients.term), upload(coefficients.term), coefficients.local,
                   upload(coefficients.start), upload(coefficients.chunk_decrement)},
        state(allocate<double>(state_size(recurrence.terms, channels))) {
    if (options.scan && channels > 0 && recurrence.terms > 0) {
      const Index series =
          std::min(kernels.scan_series(context, channels), max_scan_states / recurrence.terms);
      if (series / channels >= least_scan_chunks) window = series / channels;
      chunk_states = allocate<double>(state_size(recurrence.terms, window * channels));
    }
    const auto size = static_cast<std::size_t>(state_size(recurrence.terms, channels));
    executor.state().zero(state, size * sizeof(double));
    executor.state().wait();
  }

  /// Checks a call's operands, and settles it if it has no samples or the kernel no terms.
  [[nodiscard]] bool has_work(const View<const T>& sigma, const View<T>& out) const {
    core::require_operands(executor, {{"sigma", sigma}}, {"out", out});
    if (recurrence.terms == 0) executor.state().zero(out.data(), core::Bytes(out).size());
    return recurrence.terms > 0 && out.size() > 0;
  }

  void advance(const T* sigma, T* out, Index steps) const {
    while (window > 0 && steps >= least_scan_chunks * chunk_steps) {
      const Index chunks = std::min(window, steps / chunk_steps);
      const kernels::soe::Block<T> block{chunks, chunk_steps, channels, sigma, out, chunk_states};
      kernels.summarize(context, recurrence, block);
      kernels.carry(context, recurrence, block, state);
      kernels.advance(context, recurrence, block);
      steps -= chunks * chunk_steps;
      sigma += chunks * chunk_steps * channels;
      out += chunks * chunk_steps * channels;
    }
    if (steps > 0) kernels.advance(context, recurrence, {1, steps, channels, sigma, out, state});
  }

  const kernels::soe::Kernels<T>& kernels;
  Index channels;
  kernels::soe::Recurrence recurrence;
  double* state;
  Index window = 0;  ///< The chunks that are scanned together, or 0 for no scan.
  double* chunk_states = nullptr;
};

template <class T>
Convolution<T>::Convolution(const Executor& executor, const Kernel& kernel,
                            const ConvolutionOptions& options) {
  if (!std::isfinite(options.dt) || options.dt <= 0) {
    core::reject("dt is {}; it must be finite and positive", options.dt);
  }
  core::require_range("channels", options.channels, 0, max_channels);
  const Coefficients coefficients = discretize<T>(kernel.state(), options.dt);
  const core::DeviceScope scope(executor);
  plan_ = std::make_unique<Plan>(executor, coefficients, options);
}

template <class T>
Convolution<T>::Convolution(Convolution&&) noexcept = default;
template <class T>
Convolution<T>& Convolution<T>::operator=(Convolution&&) noexcept = default;
template <class T>
Convolution<T>::~Convolution() = default;

template <class T>
void Convolution<T>::start(const View<const T>& sigma) {
  const Plan& plan = *plan_;
  const core::DeviceScope scope(plan.executor);
  core::require_shape({"sigma", sigma}, {plan.channels});
  core::require_in(plan.executor, plan.executor.space(), {"sigma", sigma});
  if (plan.recurrence.terms == 0 || plan.channels == 0) return;
  plan.kernels.start(plan.context, plan.recurrence,
                     {1, 1, plan.channels, sigma.data(), nullptr, plan.state});
}

template <class T>
void Convolution<T>::step(const View<const T>& sigma, const View<T>& out) {
  const Plan& plan = *plan_;
  const core::DeviceScope scope(plan.executor);
  core::require_shape({"sigma", sigma}, {plan.channels});
  core::require_shape({"out", out}, {plan.channels});
  if (!plan.has_work(sigma, out)) return;
  plan.kernels.step(plan.context, plan.recurrence,
                    {1, 1, plan.channels, sigma.data(), out.data(), plan.state});
}

template <class T>
void Convolution<T>::advance(const View<const T>& sigma, const View<T>& out) {
  const Plan& plan = *plan_;
  const core::DeviceScope scope(plan.executor);
  const Index steps = core::require_batch({"sigma", sigma}, {plan.channels});
  core::require_shape({"out", out}, {steps, plan.channels});
  if (plan.has_work(sigma, out)) plan.advance(sigma.data(), out.data(), steps);
}

template <class T>
Index Convolution<T>::terms() const {
  return plan_->recurrence.terms;
}

template <class T>
std::size_t Convolution<T>::bytes() const {
  return plan_->bytes();
}

template class Convolution<float>;
template class Convolution<double>;

}  // namespace kernfold::soe
