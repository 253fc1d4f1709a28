#include "host/soe/memory.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "kernels/core/each.hpp"

namespace kernfold::soe::detail {
namespace {

using kernels::soe::Band;
using kernels::soe::state_size;
using kernels::soe::Table;
using kernels::soe::tile_channels;

/// How far the time may be past t_max, by the caller's rounding.
constexpr double overshoot = 1e-9;

std::string past_horizon(Index /*unused*/) {
  return "a replayed convolution has stepped past t_max, where its fit ends";
}

}  // namespace

Memory::Memory(const Executor& owner, Run fitted, double largest)
    : PlanBase(owner), run(std::move(fitted)), arrangements_(arrange(run, context.backend)) {
  for (const Model& model : run.models) horizon = std::min(horizon, model.horizon);
  clock = {allocate<double>(1), horizon / run.dt * (1 + overshoot),
           context.faults ? context.faults->alarm(past_horizon) : kernels::Alarm{}};
  std::vector<Index> starts{0};
  Index channels = 0;
  for (const Arrangement& band : arrangements_) {
    starts.push_back(starts.back() +
                     state_size(states_of(run.models[band.models[0]]) - 1, band.channels));
    channels += band.channels;
  }
  has_gaps = channels < run.channels;
  states = {allocate<double>(starts.back()), {starts.back()}, executor.space()};
  for (std::size_t b = 0; b < arrangements_.size(); ++b)
    add_band(arrangements_[b], states.data() + starts[b], largest);
  if (!bands.empty()) {
    bands[0].clock = clock;
    step_.first = bands[0];
  }
  if (!run.materials.empty()) index_slots();
  clear(states.data(), states.size());
  clear(clock.steps, 1);
}

void Memory::add_band(const Arrangement& arrangement, double* state, double largest) {
  const kernels::soe::Kinds kinds = kinds_of(run.models[arrangement.models[0]]);
  const bool many = !arrangement.material.empty();
  const int stride = many ? tile_channels : 1;
  // A vector of the last tile may be loaded from its last column on.
  const auto size_of = [&](int width) {
    return kernels::round_up(std::ssize(arrangement.models), stride) *
               Table{nullptr, width, stride}.rows(kinds.terms()) +
           (many ? tile_channels : 0);
  };
  std::vector<double> usual(size_of(2));
  std::vector<double> model(size_of(kernels::soe::scaled::width));
  std::optional<Scheme> scheme;
  for (Index column = 0; column < std::ssize(arrangement.models); ++column) {
    scheme.emplace(run.models[arrangement.models[column]], run, largest);
    const auto place = [&](const std::vector<double>& own, std::vector<double>& all, int width) {
      const Table to = Table{all.data(), width, stride}.of(column, kinds.terms());
      for (Index row = 0; row < std::ssize(own); ++row) to[row] = own[row];
    };
    place(scheme->usual, usual, 2);
    place(scheme->scaled, model, kernels::soe::scaled::width);
  }
  schemes_.push_back(many ? std::nullopt : scheme);

  const auto table_of = [&](const std::vector<double>& values, int width) {
    return Table{const_cast<double*>(upload(values)), width, stride};
  };
  const Band band{kinds,
                  arrangement.channels,
                  step_.slots,
                  arrangement.channel.empty() ? nullptr : upload(arrangement.channel),
                  many ? upload(arrangement.material) : nullptr,
                  state,
                  table_of(usual, 2),
                  {allocate<double>(size_of(4)), 4, stride}};
  clear(band.longer.values, size_of(4));
  bands.push_back({band, {}, false, scheme->cancels(), nullptr, {}});
  scaled.push_back(table_of(model, kernels::soe::scaled::width));
  step_.slots += kernels::round_up(arrangement.channels, tile_channels);
}

// Only a user's kernel goes from a channel to its slot.
void Memory::index_slots() {
  std::vector<int> tile_band;
  std::vector<int> slot(context.backend == Backend::cuda ? run.channels : 0, -1);
  for (int b = 0; b < std::ssize(bands); ++b) {
    tile_band.resize(tile_band.size() + arrangements_[b].channel.size() / tile_channels, b);
    for (Index i = 0; !slot.empty() && i < bands[b].channels; ++i)
      slot[arrangements_[b].channel[i]] = static_cast<int>(bands[b].first_slot + i);
  }
  if (!slot.empty()) step_.slot = upload(slot);
  if (bands.size() < 2) return;
  step_.bands = upload(std::vector<Band>(bands.begin(), bands.end()));
  step_.tile_band = upload(tile_band);
}

void Memory::allow_regrouping(std::size_t band) {
  bands[band].may_regroup = true;
  if (std::optional<Scheme>& scheme = schemes_[band]) {
    bands[band].chunk_decrement = upload(scheme->chunk_decrements()) + 1;
    if (context.backend == Backend::cuda)
      bands[band].leaps = {upload(scheme->leap_rows()), scheme->leap_response(), scheme->head(1)};
  }
}

kernels::soe::Step Memory::prepare(double ratio) {
  // On a device, a replayed graph may have written other tables since.
  const bool known = ratio == 1 || (ratio == prepared_ && context.backend != Backend::cuda);
  for (std::size_t b = 0; !known && b < bands.size(); ++b) {
    const Band& band = bands[b];
    std::optional<Scheme>& scheme = schemes_[b];
    for_each_entry(
        context, kernels::soe::Prepare{std::ssize(arrangements_[b].models), band.kinds.terms() + 1,
                                       long_step(run, band.kinds, scaled[b], ratio), band.longer,
                                       scheme ? scheme->head(ratio) : std::array<double, 3>{}});
    prepared_ = ratio;
  }
  step_.ratio = ratio;
  return step_;
}

double Memory::coefficient(double ratio) {
  if (!run.materials.empty()) return NAN;
  if (schemes_.empty() || !schemes_[0]) return 0;
  std::array<double, 3> head = schemes_[0]->head(ratio);
  return sample_coefficient(Table{head.data(), 0, 1}, ratio, last_ratio);
}

template <class Visit>
void Memory::for_each_state(const Visit& visit) const {
  std::vector<Index> starts;
  if (!run.materials.empty()) {
    std::vector<Index> sizes;
    sizes.reserve(run.models.size());
    for (const Model& model : run.models) sizes.push_back(states_of(model));
    starts.push_back(0);
    for (const int material : run.materials) starts.push_back(starts.back() + sizes[material]);
  }
  for (std::size_t b = 0; b < bands.size(); ++b) {
    const Index rows = bands[b].kinds.rows();
    for (Index slot = 0; slot < bands[b].channels; ++slot) {
      const Index own = bands[b].state - states.data() + kernels::soe::state_offset(rows, slot);
      const Index saved =
          starts.empty() ? slot * (rows + 1) : starts[arrangements_[b].channel[slot]];
      for (Index i = 0; i <= rows; ++i)
        visit(own + (i < rows ? i : kernels::soe::last_sample) * tile_channels, saved + i);
    }
  }
}

Checkpoint Memory::checkpoint() const {
  std::vector<double> tiled(states.size());
  Checkpoint result{run};
  copy(executor, states, host_view(tiled));
  executor.state().copy(clock.steps, &result.steps, sizeof(double));
  executor.synchronize();
  Index count = 0;
  for (const Band& band : bands) count += band.channels * (band.kinds.rows() + 1);
  result.states.resize(count);
  for_each_state([&](Index own, Index saved) { result.states[saved] = tiled[own]; });
  return result;
}

void Memory::load(const Checkpoint& saved) {
  std::vector<double> tiled(states.size());
  for_each_state([&](Index own, Index theirs) { tiled[own] = saved.states[theirs]; });
  copy(executor, host_view(tiled), states);
  executor.state().copy(&saved.steps, clock.steps, sizeof(double));
  executor.state().wait();
  steps = saved.steps;
  if (!bands.empty() && bands[0].kinds.bends())
    last_ratio = tiled[bands[0].kinds.rows() * tile_channels];
}

}  // namespace kernfold::soe::detail
