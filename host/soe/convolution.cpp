#include <algorithm>
#include <cmath>
#include <limits>
#include <unordered_map>
#include <utility>
#include <vector>

#include "host/core/files.hpp"
#include "host/core/pacer.hpp"
#include "host/core/team.hpp"
#include "host/core/validate.hpp"
#include "host/soe/memory.hpp"
#include "host/soe/noise.hpp"
#include "kernels/core/each.hpp"
#include "kernfold/soe/convolution.hpp"

namespace kernfold::soe {

namespace core = kernfold::detail;
using kernels::soe::chunk_steps;
using kernels::soe::slack;
using kernels::soe::tile_channels;

namespace {

constexpr Index max_channels = Index{1} << 36;
constexpr Index max_indexed_channels = (Index{1} << 31) - (Index{1} << 24);  // Slots are padded.
constexpr Index max_scan_states = Index{4} << 20;                            // 32 MB
constexpr Index least_scan_chunks = 3;  // Fewer are faster one after another.

/// Fits the kernels that some channel uses. With no `materials`, all use the first.
detail::Run fitted_run(std::span<const Kernel> kernels, std::span<const Index> materials,
                       Index channels, const ConvolutionOptions& options, bool single) {
  const double tolerance = options.tolerance.value_or(single ? 1e-5 : 1e-9);
  if (single && !options.absolute && tolerance > 0 && tolerance < 1e-6)
    core::reject("tolerance {} is out of reach: the best in float is 1e-6", tolerance);
  core::require_range("signal", static_cast<Index>(options.signal), 0, 2);
  std::vector<int> model_of(kernels.size(), materials.empty() ? 0 : -1);
  for (std::size_t c = 0; c < materials.size(); ++c) {
    if (materials[c] < 0 || materials[c] >= std::ssize(kernels)) {
      core::reject("materials[{}] is {}; it must be at least 0, and under the {} kernels", c,
                   materials[c], kernels.size());
    }
    model_of[materials[c]] = 0;
  }

  detail::Run run{channels, options.dt, options.signal};
  const double t_max = options.t_max == 0 ? detail::longest_range * options.dt : options.t_max;
  const FitOptions wanted{options.dt, t_max, tolerance, options.absolute, options.progress};
  detail::Modeller modeller({wanted, true});
  const auto add_model = [&](const Kernel& kernel) {
    if (options.t_max == 0 && !kernel.state().summands.empty())
      core::reject("t_max is 0; a kernel that is fitted needs one from dt to 1e18 dt");
    detail::Model& model =
        run.models.emplace_back(modeller.model_of(detail::without_cancellation(kernel, wanted)));
    if (options.signal != Signal::linear && !model.terms.empty() && model.terms.back().order > 0)
      core::reject(
          "kernel holds a Caputo derivative, which needs a signal that is linear between samples");
    if (options.signal == Signal::noise) model.square = detail::square_integral(kernel, options.dt);
  };
  std::unordered_map<const detail::KernelState*, int> known;
  for (std::size_t k = 0; k < kernels.size(); ++k) {
    if (model_of[k] < 0) continue;
    const auto [entry, added] = known.try_emplace(&kernels[k].state(), run.models.size());
    model_of[k] = entry->second;
    if (k % 256 == 255)
      core::report_progress(options.progress,
                            static_cast<double>(k) / static_cast<double>(kernels.size()));
    try {
      if (added) add_model(kernels[k]);
    } catch (const InvalidArgument& error) {
      if (kernels.size() == 1) throw;
      core::reject("kernels[{}]: {}", k, error.what());
    }
  }
  if (run.models.size() == 1) return run;
  for (const Index material : materials) run.materials.push_back(model_of[material]);
  return run;
}

/// Why a step under dt cannot be taken, or else null. Its rounding is that of a whole step's terms.
const char* objection_to(const detail::Run& run, double length) {
  constexpr double most_error = 1e-9;  // The default tolerance.
  for (const detail::Model& model : run.models) {
    if (std::isfinite(model.horizon)) return "the kernel is fitted only from dt on";
    double size = 0;
    for (const detail::Exponential& term : model.terms) {
      if (run.signal == Signal::linear &&
          term.rate.real() * (run.dt - length) > kernels::soe::most_undone)
        return "the fastest term forgets too much in a step of dt";
      size += std::max(std::abs(term.weight.real()), std::abs(term.at(run.dt)));
    }
    const double value = std::max(std::abs(detail::sum_at(model.terms, 0)),
                                  std::abs(detail::sum_at(model.terms, length)));
    if (std::numeric_limits<double>::epsilon() * size * run.dt > most_error * value * length)
      return "so short a step would be lost in rounding";
  }
  return nullptr;
}

}  // namespace

template <class T>
struct Convolution<T>::Plan : detail::Memory {
  Plan(const Executor& owner, detail::Run fitted, bool may_scan)
      : Memory(owner, std::move(fitted), std::numeric_limits<T>::max()),
        kernels(kernels::kernels_for<kernels::soe::Kernels<T>>(context)),
        scan(may_scan),
        longest(run.signal == Signal::noise ? detail::longest_noise_step(run.models, run.dt)
                                            : HUGE_VAL),
        windows(bands.size()) {
    Index scratch = 0;
    for (std::size_t b = 0; scan && b < bands.size(); ++b) {
      allow_regrouping(b);
      const Index rows = bands[b].kinds.rows();
      const Index channels = bands[b].channels;
      const Index series =
          std::min(kernels.scan_series(context, channels), max_scan_states / (rows + 1));
      if (bands[b].material != nullptr || rows == 0 || series / channels < least_scan_chunks)
        continue;
      windows[b] = series / channels;
      scratch = std::max(scratch, kernels::soe::state_size(rows, windows[b] * channels));
    }
    chunk_states = allocate<double>(scratch);
  }

  void require_channels(const core::Argument& argument) const {
    core::require_shape(argument, {run.channels});
    core::require_in(executor, executor.space(), argument);
  }

  void require_within_horizon(double more) const {
    if (steps + more <= clock.horizon) return;
    core::reject("the step would end at t = {}, past t_max = {}, where the fit ends",
                 (steps + more) * run.dt, horizon);
  }

  [[nodiscard]] double ratio_of(std::optional<double> length) {
    const double ratio = length.value_or(run.dt) / run.dt;
    if (!(ratio > 0 && ratio <= 1e100))
      core::reject("length is {}; it must be finite and positive", *length);
    if (ratio < shortest) {
      if (const char* const objection = objection_to(run, *length))
        core::reject("length is {}, which is under dt = {}, and {}. Make dt the shortest step",
                     *length, run.dt, objection);
      shortest = ratio;
    }
    if (ratio <= longest) return ratio;
    if (std::abs(ratio - 1) <= slack) return 1;
    core::reject(
        "length is {}; with noise it must be dt, or at most {:.3g}, since a step that spans more "
        "of the kernel's ringing would lose variance",
        *length, longest * run.dt);
  }

  /// The same for a call that completes the step which `history` began.
  [[nodiscard]] double pending_or(std::optional<double> length) {
    return length ? ratio_of(length) : pending;
  }

  void count_steps(double more, double last) {
    steps += more;
    last_ratio = last;
    pending = 1;
  }

  void tick(double more) const { for_each_entry(context, kernels::soe::Tick{1, 1, clock, more}); }

  void start(const T* sigma, const T* slopes) {
    for (std::size_t b = 0; b < bands.size(); ++b) {
      for_each_entry(context, kernels::soe::Start<T>{
                                  kernels::ceil_div(bands[b].channels, tile_channels),
                                  tile_channels, bands[b], scaled[b], sigma, slopes, run.dt});
    }
    clear(clock.steps, 1);
    count_steps(-steps, 0);
  }

  /// With no `sigma` it only looks ahead.
  void step(const View<const T>* sigma, const View<T>* out, double ratio) {
    const core::DeviceScope scope(executor, "soe::Convolution::step");
    if (sigma) require_channels({"sigma", *sigma});
    if (out) require_channels({"out", *out});
    if (sigma && out) core::require_distinct({"out", *out}, {"sigma", *sigma});
    require_within_horizon(ratio);
    if (out && has_gaps) clear(out->data(), out->size());
    if (!bands.empty()) {
      kernels.step(context, bands, prepare(ratio), sigma ? sigma->data() : nullptr,
                   out ? out->data() : nullptr);
    } else if (sigma) {
      tick(ratio);
    }
    sigma ? count_steps(ratio, ratio) : void(pending = ratio);
  }

  void advance_band(std::size_t b, const T* sigma, T* out, Index count) const {
    using Block = kernels::soe::Block<T>;
    const kernels::soe::Recurrence& band = bands[b];
    // The next `chunks` of `length` steps each.
    const auto take = [&](Index chunks, Index length, double* state) {
      const Block block{chunks,       length, band.channels, run.channels,
                        band.channel, sigma,  out,           state};
      count -= chunks * length;
      sigma += chunks * length * run.channels;
      out += chunks * length * run.channels;
      return block;
    };
    while (windows[b] > 0 && count >= least_scan_chunks * chunk_steps) {
      const auto chunks =
          take(std::min(windows[b], count / chunk_steps), chunk_steps, chunk_states);
      const auto rest = take(count > 0 && count < chunk_steps ? 1 : 0, count, band.state);
      kernels.summarize(context, band, chunks);
      kernels.carry(context, band, chunks);
      kernels.finish_scan(context, band, chunks, rest);
    }
    while (count > 0)
      kernels.advance(context, band, take(1, std::min(count, Block::most_steps), band.state));
  }

  /// A call that reports goes in parts, which are whole windows so that they give the same bits.
  void advance(const T* sigma, T* out, Index count, const Progress& progress) const {
    if (has_gaps) clear(out, count * run.channels);
    if (bands.empty()) return tick(static_cast<double>(count));
    const auto work = [&](std::size_t b) {
      const Index lanes =
          windows[b] > 0 ? bands[b].channels : kernels::round_up(bands[b].channels, 8);
      return static_cast<double>(count) * (bands[b].kinds.terms() + 4) * static_cast<double>(lanes);
    };
    double total = 0;
    for (std::size_t b = 0; b < bands.size(); ++b) total += work(b);
    core::Pacer pacer(executor, progress, total);
    const auto queue = [&] {
      for (std::size_t b = 0; b < bands.size(); ++b) {
        const Index unit = std::max<Index>(windows[b], 1) * chunk_steps;
        pacer.run(kernels::ceil_div(count, unit), 1, work(b), [&](Index first, Index units) {
          const Index offset = first * unit * run.channels;
          advance_band(b, sigma + offset, out + offset,
                       std::min(units * unit, count - first * unit));
        });
      }
    };
    if (!pacer.reports()) return queue();

    const View<double> time(clock.steps, {}, executor.space());
    const core::Scratch<double> old_states(executor, states);
    const core::Scratch<double> old_time(executor, time);
    try {
      queue();
    } catch (...) {
      copy(executor, old_states, states);
      copy(executor, old_time, time);
      executor.state().wait();
      throw;
    }
  }

  static std::unique_ptr<Plan> continuing(const Executor& owner, const detail::Checkpoint& saved,
                                          bool may_scan) {
    auto plan = core::make_plan<Plan>(owner, saved.run, may_scan);
    plan->load(saved);
    return plan;
  }

  const kernels::soe::Kernels<T>& kernels;
  bool scan;
  // Steps, in units of dt.
  double shortest = 1 - slack;  ///< The shortest that has been found safe so far.
  double longest;
  double pending = 1;          ///< The one that `history` last looked at, until any is taken.
  std::vector<Index> windows;  ///< For each band, the chunks that are scanned together, or 0.
  double* chunk_states = nullptr;
};

template <class T>
Convolution<T>::Convolution(const Executor& executor, const Kernel& kernel,
                            const ConvolutionOptions& options) {
  core::require_range("channels", options.channels, 0, max_channels);
  const core::DeviceScope scope(executor, "soe::Convolution");
  detail::Run run =
      fitted_run({&kernel, 1}, {}, options.channels, options, std::is_same_v<T, float>);
  plan_ = core::make_plan<Plan>(executor, std::move(run), options.scan);
}

template <class T>
Convolution<T>::Convolution(const Executor& executor, std::span<const Kernel> kernels,
                            std::span<const Index> materials, const ConvolutionOptions& options) {
  const Index channels = std::ssize(materials);
  core::require_range("the number of kernels", std::ssize(kernels), 1, max_indexed_channels);
  core::require_range("the number of materials", channels, 0, max_indexed_channels);
  if (options.channels != channels && options.channels != 1)
    core::reject("materials has {} entries; expected {}, one per channel", channels,
                 options.channels);
  const core::DeviceScope scope(executor, "soe::Convolution");
  detail::Run run = fitted_run(channels == 0 ? kernels.first(1) : kernels, materials, channels,
                               options, std::is_same_v<T, float>);
  plan_ = core::make_plan<Plan>(executor, std::move(run), options.scan);
}

template <class T>
Convolution<T>::Convolution(const Executor& executor, const detail::Snapshot& snapshot, bool scan) {
  const core::DeviceScope scope(executor, "soe::Convolution");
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
  const core::DeviceScope scope(plan_->executor, "soe::Convolution::start");
  plan_->require_channels({"sigma", sigma});
  plan_->start(sigma.data(), nullptr);
}

template <class T>
void Convolution<T>::start(const View<const T>& sigma, const View<const T>& slopes) {
  const core::DeviceScope scope(plan_->executor, "soe::Convolution::start");
  plan_->require_channels({"sigma", sigma});
  plan_->require_channels({"slopes", slopes});
  plan_->start(sigma.data(), slopes.data());
}

template <class T>
void Convolution<T>::step(const View<const T>& sigma, const View<T>& out,
                          std::optional<double> length) {
  plan_->step(&sigma, &out, plan_->ratio_of(length));
}

template <class T>
double Convolution<T>::history(const View<T>& out, std::optional<double> length) {
  const double ratio = plan_->ratio_of(length);
  plan_->step(nullptr, &out, ratio);
  return plan_->coefficient(ratio);
}

template <class T>
void Convolution<T>::coefficients(const View<T>& values, std::optional<double> length) {
  Plan& plan = *plan_;
  const core::DeviceScope scope(plan.executor, "soe::Convolution::coefficients");
  plan.require_channels({"values", values});
  const kernels::soe::Step step = plan.prepare(plan.pending_or(length));
  if (plan.has_gaps) plan.clear(values.data(), values.size());
  for_each_entry(plan.context, kernels::soe::SampleWeights<T>{step.slots / tile_channels,
                                                              tile_channels, step, values.data()});
}

template <class T>
void Convolution<T>::commit(const View<const T>& sigma, std::optional<double> length) {
  plan_->step(&sigma, nullptr, plan_->pending_or(length));
}

template <class T>
DeviceStep<T> Convolution<T>::device_step(std::optional<double> length) {
  Plan& plan = *plan_;
  if (plan.executor.backend() != Backend::cuda)
    core::reject("device_step needs a cuda executor, not {}", plan.executor.description());
  const core::DeviceScope scope(plan.executor, "soe::Convolution::device_step");
  const double ratio = plan.ratio_of(length);
  plan.require_within_horizon(ratio);
  const kernels::soe::Step step = plan.prepare(ratio);
  plan.tick(ratio);
  plan.count_steps(ratio, ratio);
  return {step};
}

template <class T>
void Convolution<T>::advance(const View<const T>& sigma, const View<T>& out) {
  advance(sigma, out, {});
}

template <class T>
void Convolution<T>::advance(const View<const T>& sigma, const View<T>& out,
                             const Progress& progress) {
  Plan& plan = *plan_;
  const core::DeviceScope scope(plan.executor, "soe::Convolution::advance");
  const Index count = core::require_batch({"sigma", sigma}, {plan.run.channels});
  core::require_shape({"out", out}, {count, plan.run.channels});
  core::require_operands(plan.executor, {{"sigma", sigma}}, {"out", out});
  plan.require_within_horizon(static_cast<double>(count));
  if (count == 0) return;
  plan.advance(sigma.data(), out.data(), count, progress);
  plan.count_steps(static_cast<double>(count), 1);
}

template <class T>
detail::Snapshot Convolution<T>::snapshot() const {
  const core::DeviceScope scope(plan_->executor, "soe::Convolution::snapshot");
  return {detail::encode(plan_->checkpoint())};
}

template <class T>
void Convolution<T>::save(const std::string& path) const {
  save(path, {});
}

template <class T>
void Convolution<T>::restore(const std::string& path) {
  restore(path, {});
}

template <class T>
void Convolution<T>::save(const std::string& path, const Team& team) const {
  team.together([&] {
    std::optional<io::OutputFile> file;
    if (team.rank() == 0) file.emplace(path);
    const std::vector<std::string> parts = team.gather(snapshot().bytes, 1);
    if (!file) return;
    file->write(parts.size() == 1 ? parts[0] : detail::encode(detail::joined(parts)));
    file->commit();
  });
}

template <class T>
void Convolution<T>::restore(const std::string& path, const Team& team) {
  const Executor executor = plan_->executor;
  const core::DeviceScope scope(executor, "soe::Convolution::restore");
  std::unique_ptr<Plan> next;
  const detail::Checkpoint saved = core::together(team, [&] {
    detail::Checkpoint own = detail::decode(io::read_file(path), path);
    if (team.size() > 1) own = detail::share_of(own, team, plan_->run.channels, path);
    detail::require_same_run(path, own.run, plan_->run);
    if (own.run != plan_->run) next = Plan::continuing(executor, own, plan_->scan);
    return own;
  });
  next ? void(plan_ = std::move(next)) : plan_->load(saved);
  plan_->pending = 1;
}

template <class T>
double Convolution<T>::time() const {
  return plan_->steps * plan_->run.dt;
}

template <class T>
Index Convolution<T>::terms() const {
  Index most = 0;
  for (const kernels::soe::Band& band : plan_->bands)
    most = std::max<Index>(most, band.kinds.terms() - band.kinds.paired / 2);
  return plan_->bands.empty() ? std::ssize(plan_->run.models[0].terms) : most;
}

template <class T>
double Convolution<T>::error() const {
  return std::ranges::max_element(plan_->run.models, {}, &detail::Model::error)->error;
}

template <class T>
ConvolutionReport Convolution<T>::report() const {
  return {terms(), error(), plan_->horizon,
          std::ranges::any_of(plan_->windows, [](Index window) { return window > 0; })};
}

template <class T>
std::size_t Convolution<T>::bytes() const {
  return plan_->bytes();
}

template class Convolution<float>;
template class Convolution<double>;

}  // namespace kernfold::soe
