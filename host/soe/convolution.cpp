#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>
#include <vector>

#include "host/core/files.hpp"
#include "host/core/pacer.hpp"
#include "host/core/plan.hpp"
#include "host/core/validate.hpp"
#include "host/soe/checkpoint.hpp"
#include "host/soe/scheme.hpp"
#include "kernels/soe/recurrence/interface.hpp"
#include "kernfold/soe/convolution.hpp"

namespace kernfold::soe {

namespace core = kernfold::detail;
using kernels::soe::chunk_steps;
using kernels::soe::state_size;

namespace {

constexpr Index max_channels = Index{1} << 36;
constexpr Index max_scan_states = Index{4} << 20;  // 32 MB
constexpr Index least_scan_chunks = 3;             // Fewer are faster one after another.
/// How far a step may be short of dt, or the time past t_max, by the caller's rounding.
constexpr double slack = 1e-9;

std::string past_horizon(Index /*unused*/) {
  return "a replayed convolution has stepped past t_max, where its fit ends";
}

}  // namespace

template <class T>
struct Convolution<T>::Plan : core::PlanBase {
  Plan(const Executor& owner, detail::Model fitted, double step, Index count, bool may_scan)
      : PlanBase(owner),
        kernels(kernels::kernels_for<kernels::soe::Kernels<T>>(context)),
        model(std::move(fitted)),
        scheme(model, step, std::numeric_limits<T>::max()),
        dt(step),
        channels(count),
        scan(may_scan),
        state(allocate<double>(state_size(terms(), channels))) {
    recurrence = {terms(),
                  scheme.plain_terms,
                  upload(scheme.term),
                  scheme.local,
                  upload(scheme.start) + 1,
                  upload(scheme.chunk_decrement) + 1,
                  allocate<kernels::soe::LongTerm>(terms()),
                  {allocate<double>(1), model.horizon / dt * (1 + slack),
                   context.faults ? context.faults->alarm(past_horizon) : kernels::Alarm{}},
                  {scan ? upload(scheme.leap_decrements) : nullptr, scheme.leap_response}};
    if (scan && channels > 0 && terms() > 0) {
      const Index series =
          std::min(kernels.scan_series(context, channels), max_scan_states / (terms() + 1));
      if (series / channels >= least_scan_chunks) window = series / channels;
      chunk_states = allocate<double>(state_size(terms(), window * channels));
    }
    executor.state().zero(state,
                          static_cast<std::size_t>(state_size(terms(), channels)) * sizeof(double));
    executor.state().zero(recurrence.clock.steps, sizeof(double));
    executor.state().wait();
  }

  [[nodiscard]] Index terms() const { return std::ssize(model.terms); }

  void require_channels(const core::Argument& argument) const {
    core::require_shape(argument, {channels});
    core::require_in(executor, executor.space(), argument);
  }

  void require_within_horizon(double more) const {
    if (steps + more <= recurrence.clock.horizon) return;
    core::reject("the step would end at t = {}, past t_max = {}, where the fit ends",
                 (steps + more) * dt, model.horizon);
  }

  /// With no `sigma` it only looks ahead. Returns the coefficient of the new sample.
  double step(const View<const T>* sigma, const View<T>* out, std::optional<double> length) {
    const core::DeviceScope scope(executor);
    if (sigma) require_channels({"sigma", *sigma});
    if (out) require_channels({"out", *out});
    if (sigma && out) core::require_distinct({"out", *out}, {"sigma", *sigma});
    const double ratio = length.value_or(dt) / dt;
    if (!(ratio >= 1 - slack && ratio <= 1e100))
      core::reject("length is {}; it must be finite and at least dt = {}", *length, dt);
    require_within_horizon(ratio);

    const kernels::soe::LongStep* const long_step = ratio == 1 ? nullptr : &scheme.long_step(ratio);
    if (channels > 0) {
      kernels.step(
          context, recurrence,
          {1, 1, channels, sigma ? sigma->data() : nullptr, out ? out->data() : nullptr, state},
          long_step);
    }
    if (sigma) steps += ratio;
    const auto [on_sample, on_rise] = long_step ? long_step->local : scheme.local;
    return on_sample + on_rise;
  }

  void advance(const T* sigma, T* out, Index count) const {
    while (window > 0 && count >= least_scan_chunks * chunk_steps) {
      const Index chunks = std::min(window, count / chunk_steps);
      const kernels::soe::Block<T> block{chunks, chunk_steps, channels, sigma, out, chunk_states};
      kernels.summarize(context, recurrence, block, state);
      kernels.carry(context, recurrence, block, state);
      kernels.advance(context, recurrence, block);
      count -= chunks * chunk_steps;
      sigma += chunks * chunk_steps * channels;
      out += chunks * chunk_steps * channels;
    }
    if (count > 0) kernels.advance(context, recurrence, {1, count, channels, sigma, out, state});
  }

  /// The same in parts, which are whole windows so that they give the same bits.
  void advance(const T* sigma, T* out, Index count, const Progress& progress) const {
    const double work = static_cast<double>(count) * static_cast<double>(terms() + 4) *
                        static_cast<double>(window > 0 ? channels : kernels::round_up(channels, 8));
    core::Pacer pacer(executor, progress, work);
    if (!pacer.reports()) return advance(sigma, out, count);

    const View<double> states(state, {state_size(terms(), channels)}, executor.space());
    const View<double> clock(recurrence.clock.steps, {}, executor.space());
    const Array<double> old_states(executor, states);
    const Array<double> old_clock(executor, clock);
    const Index unit = std::max<Index>(window, 1) * chunk_steps;
    try {
      pacer.run(kernels::ceil_div(count, unit), 1, work, [&](Index first, Index units) {
        const Index offset = first * unit * channels;
        advance(sigma + offset, out + offset, std::min(units * unit, count - first * unit));
      });
    } catch (...) {
      copy(executor, old_states, states);
      copy(executor, old_clock, clock);
      executor.state().wait();
      throw;
    }
  }

  /// Where entry i of a checkpoint's states is among the plan's.
  [[nodiscard]] Index place(Index i) const {
    const Index entry = i % (terms() + 1);
    return kernels::soe::state_offset(terms(), i / (terms() + 1)) +
           (entry < terms() ? entry : kernels::soe::last_sample) * kernels::soe::tile_channels;
  }

  [[nodiscard]] detail::Checkpoint checkpoint() const {
    std::vector<double> tiled(static_cast<std::size_t>(state_size(terms(), channels)));
    detail::Checkpoint result{channels, dt, steps, model,
                              std::vector<double>(channels * (terms() + 1))};
    executor.state().copy(state, tiled.data(), tiled.size() * sizeof(double));
    if (channels > 0) executor.state().copy(recurrence.clock.steps, &result.steps, sizeof(double));
    executor.synchronize();
    for (Index i = 0; i < std::ssize(result.states); ++i) result.states[i] = tiled[place(i)];
    return result;
  }

  void load(const detail::Checkpoint& saved) {
    std::vector<double> tiled(static_cast<std::size_t>(state_size(terms(), channels)));
    for (Index i = 0; i < std::ssize(saved.states); ++i) tiled[place(i)] = saved.states[i];
    executor.state().copy(tiled.data(), state, tiled.size() * sizeof(double));
    executor.state().copy(&saved.steps, recurrence.clock.steps, sizeof(double));
    executor.state().wait();
    steps = saved.steps;
  }

  static std::unique_ptr<Plan> continuing(const Executor& owner, const detail::Checkpoint& saved,
                                          bool may_scan) {
    auto plan = std::make_unique<Plan>(owner, saved.model, saved.dt, saved.channels, may_scan);
    plan->load(saved);
    return plan;
  }

  const kernels::soe::Kernels<T>& kernels;
  detail::Model model;
  detail::Scheme scheme;
  double dt;
  Index channels;
  bool scan;
  double* state;
  kernels::soe::Recurrence recurrence{};
  double steps = 0;  ///< The time over dt, as far as the host knows.
  Index window = 0;  ///< The chunks that are scanned together, or 0 for no scan.
  double* chunk_states = nullptr;
};

template <class T>
Convolution<T>::Convolution(const Executor& executor, const Kernel& kernel,
                            const ConvolutionOptions& options) {
  constexpr bool single = std::is_same_v<T, float>;
  core::require_range("channels", options.channels, 0, max_channels);
  const double tolerance = options.tolerance.value_or(single ? 1e-5 : 1e-9);
  if (single && !options.absolute && tolerance > 0 && tolerance < 1e-6) {
    core::reject("tolerance {} is out of reach: the best in float is 1e-6", tolerance);
  }
  detail::Model model = detail::make_model(
      kernel, {options.dt, options.t_max, tolerance, options.absolute, options.progress});
  const core::DeviceScope scope(executor);
  plan_ = std::make_unique<Plan>(executor, std::move(model), options.dt, options.channels,
                                 options.scan);
}

template <class T>
Convolution<T>::Convolution(const Executor& executor, const detail::Snapshot& snapshot, bool scan) {
  const core::DeviceScope scope(executor);
  plan_ =
      Plan::continuing(executor, detail::decode(snapshot.bytes, "the copy of a convolution"), scan);
}

template <class T>
Convolution<T>::Convolution(Convolution&&) noexcept = default;
template <class T>
Convolution<T>& Convolution<T>::operator=(Convolution&&) noexcept = default;
template <class T>
Convolution<T>::~Convolution() = default;

template <class T>
void Convolution<T>::start(const View<const T>& sigma) {
  Plan& plan = *plan_;
  const core::DeviceScope scope(plan.executor);
  plan.require_channels({"sigma", sigma});
  if (plan.channels > 0)
    plan.kernels.start(plan.context, plan.recurrence,
                       {1, 1, plan.channels, sigma.data(), nullptr, plan.state});
  plan.steps = 0;
}

template <class T>
void Convolution<T>::step(const View<const T>& sigma, const View<T>& out,
                          std::optional<double> length) {
  plan_->step(&sigma, &out, length);
}

template <class T>
double Convolution<T>::history(const View<T>& out, std::optional<double> length) {
  return plan_->step(nullptr, &out, length);
}

template <class T>
void Convolution<T>::commit(const View<const T>& sigma, std::optional<double> length) {
  plan_->step(&sigma, nullptr, length);
}

template <class T>
void Convolution<T>::advance(const View<const T>& sigma, const View<T>& out) {
  advance(sigma, out, {});
}

template <class T>
void Convolution<T>::advance(const View<const T>& sigma, const View<T>& out,
                             const Progress& progress) {
  Plan& plan = *plan_;
  const core::DeviceScope scope(plan.executor);
  const Index count = core::require_batch({"sigma", sigma}, {plan.channels});
  core::require_shape({"out", out}, {count, plan.channels});
  core::require_operands(plan.executor, {{"sigma", sigma}}, {"out", out});
  plan.require_within_horizon(static_cast<double>(count));
  if (plan.channels > 0) plan.advance(sigma.data(), out.data(), count, progress);
  plan.steps += static_cast<double>(count);
}

template <class T>
detail::Snapshot Convolution<T>::snapshot() const {
  const core::DeviceScope scope(plan_->executor);
  return {detail::encode(plan_->checkpoint())};
}

template <class T>
void Convolution<T>::save(const std::string& path) const {
  io::OutputFile file(path);
  file.write(snapshot().bytes);
  file.commit();
}

template <class T>
void Convolution<T>::restore(const std::string& path) {
  const Executor executor = plan_->executor;
  const core::DeviceScope scope(executor);
  const detail::Checkpoint saved = detail::decode(io::read_file(path), path);
  detail::require_same_run(path, saved, {plan_->channels, plan_->dt, 0, plan_->model});
  if (saved.model == plan_->model) return plan_->load(saved);
  plan_ = Plan::continuing(executor, saved, plan_->scan);
}

template <class T>
double Convolution<T>::time() const {
  return plan_->steps * plan_->dt;
}

template <class T>
Index Convolution<T>::terms() const {
  return plan_->terms();
}

template <class T>
double Convolution<T>::error() const {
  return plan_->model.error;
}

template <class T>
ConvolutionReport Convolution<T>::report() const {
  return {terms(), error(), plan_->model.horizon, plan_->window > 0};
}

template <class T>
std::size_t Convolution<T>::bytes() const {
  return plan_->bytes();
}

template class Convolution<float>;
template class Convolution<double>;

}  // namespace kernfold::soe
