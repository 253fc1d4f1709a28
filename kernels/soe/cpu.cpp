// The cpu back end. Lanes hold series, and all arithmetic is in double.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/soe/cpu.cpp"
#include <hwy/foreach_target.h>

#include <algorithm>
#include <array>
#include <utility>

#include "kernels/core/dispatch.hpp"
#include "kernels/core/pack-inl.hpp"
#include "kernels/core/parallel.hpp"
#include "kernels/soe/kernels.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::soe::HWY_NAMESPACE {
namespace {

using namespace kernels::HWY_NAMESPACE;

constexpr int tile_vectors = tile_channels / lanes<double>;
using Tile = Pack<double, tile_vectors>;

// A block holds 4 terms of 2 vectors of series in registers: 8 chains, which cover the latency of a
// step, and with their coefficients and samples all of AVX2's 16 registers.
constexpr int group_vectors = 2;
constexpr int group_terms = 4;
constexpr Index group_series = group_vectors * lanes<double>;
using Group = Pack<double, group_vectors>;

/// Up to N vectors of samples, as doubles.
template <int N, class T>
Pack<double, N> load_samples(const T* from, Index count) {
  if constexpr (std::is_same_v<T, double>) {
    return load_first<N>(from, count);
  } else {
    constexpr Index width = N * lanes<double>;
    std::array<double, width> wide{};
    if (count >= width) {
      std::copy_n(from, width, wide.data());
    } else {
      std::copy_n(from, count, wide.data());
    }
    return load<N>(wide.data());
  }
}

template <int N, class T>
void store_samples(const Pack<double, N>& samples, T* to, Index count) {
  if constexpr (std::is_same_v<T, double>) {
    store_first(samples, to, count);
  } else {
    constexpr Index width = N * lanes<double>;
    std::array<double, width> wide;
    store(samples, wide.data());
    if (count >= width) {
      std::copy_n(wide.data(), width, to);
    } else {
      std::copy_n(wide.data(), count, to);
    }
  }
}

template <class T>
HWY_FLATTEN void start_tiles(const Recurrence& recurrence, const Block<T>& block, Share tiles) {
  for (Index c = tiles.begin * tile_channels; c < tiles.end * tile_channels; c += tile_channels) {
    const Tile sigma = load_samples<tile_vectors>(block.sigma + c, block.channels - c);
    double* const state = block.state + state_offset(recurrence.terms, c);
    for (Index i = 0; i <= recurrence.terms; ++i)
      store(Tile(recurrence.start[i]) * sigma, state + i * tile_channels);
  }
}

/// Steps `streams` tiles that are `apart` side by side. The last sample is added last, where it is
/// stored: one read out of order would cost the hardware's prefetcher its stream.
template <int streams, bool is_long, class T>
void step_together(const Recurrence& recurrence, const Block<T>& block, const LongStep* longer,
                   Index tile, Index apart) {
  constexpr Index ahead = 512;  // Bytes.
  const auto channel = [=](int s) { return (tile + s * apart) * tile_channels; };
  const auto row = [&](int s, Index i) {
    return block.state + channel(s) * (recurrence.terms + 1) + i * tile_channels;
  };
  const Local local = is_long ? longer->local : recurrence.local;
  const bool commits = block.sigma != nullptr;
  Tile sigma[streams];
  Tile out[streams];
  for (int s = 0; s < streams; ++s) {
    sigma[s] =
        commits ? load_samples<tile_vectors>(block.sigma + channel(s), block.channels - channel(s))
                : Tile(0);
    out[s] = Tile(local.on_newer) * sigma[s];
  }
  for (Index i = 0; i < recurrence.terms; ++i) {
    const Term term = is_long ? longer->term[i].term : recurrence.term[i];
    for (int s = 0; s < streams; ++s) {
      prefetch(row(s, i), ahead);
      prefetch(row(s, i), ahead + 64);
      const Tile z = load<tile_vectors>(row(s, i));
      out[s] = mul_add(Tile(term.weight), z, out[s]);
      if (!commits) continue;
      Tile gain = sigma[s];
      if constexpr (is_long) {
        gain =
            mul_add(Tile(longer->term[i].from_older), load<tile_vectors>(row(s, recurrence.terms)),
                    Tile(longer->term[i].from_newer) * gain);
      }
      store(z + mul_add(Tile(term.decrement), z, gain), row(s, i));
    }
  }
  for (int s = 0; s < streams; ++s) {
    out[s] = mul_add(Tile(local.on_older), load<tile_vectors>(row(s, recurrence.terms)), out[s]);
    if (commits) store(sigma[s], row(s, recurrence.terms));
    if (block.out) store_samples(out[s], block.out + channel(s), block.channels - channel(s));
  }
}

template <bool is_long, class T>
HWY_FLATTEN void step_tiles(const Recurrence recurrence, const Block<T> block,
                            const LongStep* longer, Share tiles) {
  const FlushSubnormals flush;
  // Out of cache, one core draws more bandwidth from several streams than from one.
  constexpr int streams = 4;
  const Index count = tiles.end - tiles.begin;
  const Index apart = count * recurrence.terms > 1 << 14 ? count / streams : 0;
  for (Index tile = tiles.begin; tile < tiles.begin + apart; ++tile) {
    step_together<streams, is_long>(recurrence, block, longer, tile, apart);
  }
  for (Index tile = tiles.begin + streams * apart; tile < tiles.end; ++tile) {
    step_together<1, is_long>(recurrence, block, longer, tile, 0);
  }
}

/// Calls pass<count>(first term) to cover the terms from `begin` to `end`, group_terms at a time.
template <class Pass>
void for_term_groups(Index begin, Index end, const Pass& pass) {
  Index i = begin;
  for (; i + group_terms <= end; i += group_terms) pass.template operator()<group_terms>(i);
  if (end - i == 3) pass.template operator()<3>(i);
  if (end - i == 2) pass.template operator()<2>(i);
  if (end - i == 1) pass.template operator()<1>(i);
}

/// Asks for the next stage's input and output, a row every few steps, so that they arrive while
/// this one computes.
template <class T>
class Prefetch {
 public:
  static constexpr Index period = 8;

  Prefetch(const Block<T>& block, Index first, Index terms)
      : input_(block.sigma + first),
        output_(block.out + first),
        stride_(std::max(block.channels, group_series) * Index{sizeof(T)}),
        burst_(stride_ * ceil_div(period * group_terms, std::max(terms, Index{group_terms}))) {}

  void some() {
    const Index end = offset_ + burst_;
    do {
      prefetch(input_, offset_);
      prefetch(output_, offset_);
    } while ((offset_ += stride_) < end);
  }

 private:
  const T* input_;
  const T* output_;
  Index stride_;
  Index burst_;
  /// A row that straddles two cache lines shares the first with the stage before.
  Index offset_ = (group_series - 1) * Index{sizeof(T)};
};

/// Up to chunk_steps samples of one group of series, held in the L1 cache while every term passes.
template <class T>
class Stage {
 public:
  Stage(const Block<T>& block, Index group, Index first_step)
      : input_(block.sigma),
        channels_(block.channels),
        steps_(std::min(chunk_steps, block.steps - first_step)),
        series_(std::min(group_series, block.series() - group * group_series)) {
    for (Index lane = 0; lane < series_; ++lane) {
      origin_[lane] = block.origin(group * group_series + lane) + first_step * channels_;
    }
    adjacent_ = origin_[series_ - 1] - origin_[0] == series_ - 1;
  }

  /// Takes the states through the samples.
  void advance(const Recurrence& recurrence, double* state, T* output, Prefetch<T> next) {
    const Index terms = recurrence.terms;
    const Local local = recurrence.local;
    const auto begin_output = [&](Index t)
                                  HWY_ATTR { return Group(local.on_newer) * sigma_[t + 1]; };
    const auto end_output = [&](Index t, const Group& out)
                                HWY_ATTR { return mul_add(Group(local.on_older), sigma_[t], out); };
    const auto resume = [&](Index t) HWY_ATTR { return out_[t]; };
    const auto keep = [&](Index t, const Group& out) HWY_ATTR { out_[t] = out; };
    sigma_[0] = load<group_vectors>(state + terms * tile_channels);

    // If whole vectors can be moved, the first pass reads and the last one writes as it computes.
    const Index fused =
        adjacent_ && series_ == group_series && terms >= 2 * group_terms ? group_terms : 0;
    const T* const from = input_ + origin_[0];
    T* const to = output + origin_[0];
    const Index channels = channels_;
    if (fused > 0) {
      const auto read = [&](Index t) HWY_ATTR {
        sigma_[t + 1] = load_samples<group_vectors>(from + t * channels, group_series);
        return begin_output(t);
      };
      pass<group_terms>(recurrence.term, state, read, keep, next);
    } else {
      read_input();
      for (Index t = 0; t < steps_; ++t) out_[t] = begin_output(t);
    }
    for_term_groups(fused, terms - fused, [&]<int count>(Index i) HWY_ATTR {
      pass<count>(recurrence.term + i, state + i * tile_channels, resume, keep, next);
    });
    if (fused > 0) {
      const auto write = [&](Index t, const Group& out) HWY_ATTR {
        store_samples(end_output(t, out), to + t * channels, group_series);
      };
      const Index i = terms - fused;
      pass<group_terms>(recurrence.term + i, state + i * tile_channels, resume, write, next);
    } else {
      for (Index t = 0; t < steps_; ++t) out_[t] = end_output(t, out_[t]);
      write_output(output);
    }
    store(sigma_[steps_], state + terms * tile_channels);
  }

  /// Sets the states to those that the samples reach from zero. Within one chunk a rounded decay
  /// does no harm, and it halves the latency.
  void summarize(const Recurrence& recurrence, double* state, Prefetch<T> next) {
    read_input();
    for_term_groups(0, recurrence.terms, [&]<int count>(Index first) HWY_ATTR {
      const Term* const term = recurrence.term + first;
      Group z[count];
      for (int i = 0; i < count; ++i) z[i] = Group(0);
      for (Index t = 0; t < chunk_steps; t += Prefetch<T>::period) {
        next.some();
        for (Index k = 1; k <= Prefetch<T>::period; ++k) {
          for (int i = 0; i < count; ++i)
            z[i] = mul_add(Group(1 + term[i].decrement), z[i], sigma_[t + k]);
        }
      }
      for (int i = 0; i < count; ++i) store(z[i], state + (first + i) * tile_channels);
    });
    store(sigma_[steps_], state + recurrence.terms * tile_channels);
  }

 private:
  /// Runs `count` terms through the samples, adding their part to the output that `get` gives.
  template <int count, class Get, class Put>
  void pass(const Term* term, double* state, const Get& get, const Put& put, Prefetch<T>& next) {
    Group z[count];
    for (int i = 0; i < count; ++i) z[i] = load<group_vectors>(state + i * tile_channels);
    const auto step = [&](Index t) HWY_ATTR {
      Group out = get(t);
      const Group sigma = sigma_[t + 1];
      for (int i = 0; i < count; ++i) {
        out = mul_add(Group(term[i].weight), z[i], out);
        z[i] = z[i] + mul_add(Group(term[i].decrement), z[i], sigma);
      }
      put(t, out);
    };
    const Index steps = steps_;
    Index t = 0;
    for (; t + Prefetch<T>::period <= steps; t += Prefetch<T>::period) {
      next.some();
#pragma GCC unroll 2
      for (Index k = 0; k < Prefetch<T>::period; ++k) step(t + k);
    }
    for (; t < steps; ++t) step(t);
    for (int i = 0; i < count; ++i) store(z[i], state + i * tile_channels);
  }

  /// In a scan of one channel the series are the rows of a matrix, which vectors can transpose.
  [[nodiscard]] bool is_matrix() const {
    return group_series % 4 == 0 && series_ == group_series && channels_ == 1;
  }

  void read_input() {
    Group* const sigma = sigma_ + 1;
    if (adjacent_) {
      const T* from = input_ + origin_[0];
      for (Index t = 0; t < steps_; ++t, from += channels_) {
        sigma[t] = load_samples<group_vectors>(from, series_);
      }
    } else if (is_matrix()) {
      for (Index lane = 0; lane < group_series; lane += 4) {
        const T* const from = input_ + origin_[lane];
        for (Index t = 0; t < chunk_steps; t += lanes<double>) {
          const auto series = [&](int k) HWY_ATTR {
            return load_samples<1>(from + k * chunk_steps + t, lanes<double>).part[0];
          };
          store_columns<double>(series, &lane_of(sigma[t], lane), group_series);
        }
      }
    } else {
      if (series_ < group_series) std::fill_n(sigma, steps_, Group(0));
      for (Index lane = 0; lane < series_; ++lane) {
        const T* const from = input_ + origin_[lane];
        for (Index t = 0; t < steps_; ++t) lane_of(sigma[t], lane) = from[t * channels_];
      }
    }
  }

  void write_output(T* out) {
    if (adjacent_) {
      for (Index t = 0; t < steps_; ++t) {
        store_samples(out_[t], out + origin_[0] + t * channels_, series_);
      }
    } else if (is_matrix()) {
      for (int v = 0; v < group_vectors; ++v) {
        T* const to = out + origin_[v * lanes<double>];
        for (Index t = 0; t < chunk_steps; t += 4) {
          store_columns<double>([&](int k) HWY_ATTR { return out_[t + k].part[v]; }, to + t,
                                chunk_steps);
        }
      }
    } else {
      for (Index lane = 0; lane < series_; ++lane) {
        T* const to = out + origin_[lane];
        for (Index t = 0; t < steps_; ++t)
          to[t * channels_] = static_cast<T>(lane_of(out_[t], lane));
      }
    }
  }

  static double& lane_of(Group& group, Index lane) {
    return reinterpret_cast<double*>(&group)[lane];
  }

  Group sigma_[1 + chunk_steps];  ///< The first is the last sample before the stage.
  Group out_[chunk_steps];
  std::array<Index, group_series> origin_;
  const T* input_;
  Index channels_;
  Index steps_;
  Index series_;
  bool adjacent_;
};

template <class T>
HWY_FLATTEN void advance_groups(const Recurrence& recurrence, const Block<T>& block, Share groups) {
  const FlushSubnormals flush;
  const auto place = [&](Index group, Index t) {
    return block.origin(group * group_series) + std::min(t, block.steps - 1) * block.channels;
  };
  for (Index t = 0; t < block.steps; t += chunk_steps) {
    for (Index group = groups.begin; group < groups.end; ++group) {
      const Index next =
          group + 1 < groups.end ? place(group + 1, t) : place(groups.begin, t + chunk_steps);
      Stage<T>(block, group, t)
          .advance(recurrence, block.state + state_offset(recurrence.terms, group * group_series),
                   block.out, {block, next, recurrence.terms});
    }
  }
}

template <class T>
HWY_FLATTEN void summarize_groups(const Recurrence& recurrence, const Block<T>& block,
                                  Share groups) {
  const FlushSubnormals flush;
  for (Index group = groups.begin; group < groups.end; ++group) {
    const Index next = block.origin(std::min(group + 1, groups.end - 1) * group_series);
    Stage<T>(block, group, 0)
        .summarize(recurrence, block.state + state_offset(recurrence.terms, group * group_series),
                   {block, next, recurrence.terms});
  }
}

/// Serial in time, and one operation for every chunk_steps of the other two passes.
template <class T>
void carry_terms(const Recurrence& recurrence, const Block<T>& block, double* state, Share terms) {
  const FlushSubnormals flush;
  for (Index series = 0; series < block.series(); ++series) {
    double* const own = state + state_offset(recurrence.terms, series % block.channels);
    double* const chunk = block.state + state_offset(recurrence.terms, series);
    for (Index i = terms.begin; i < terms.end; ++i) {
      double& z = own[i * tile_channels];
      const double gained = std::exchange(chunk[i * tile_channels], z);
      z += recurrence.chunk_decrement[i] * z + gained;
    }
  }
}

template <class T>
class Cpu final : public Kernels<T> {
 public:
  [[nodiscard]] Index scan_series(const Context& context, Index channels) const override {
    // A scan fills every lane of every thread, for about 1.7 times the work.
    const Index machine = group_series * context.threads;
    return 17 * channels < 10 * round_up(channels, machine) ? 256 * Index{context.threads} : 0;
  }

  void start(const Context& context, const Recurrence& recurrence,
             const Block<T>& block) const override {
    parallel_for(context, ceil_div(block.channels, tile_channels), 8 * recurrence.terms,
                 [&](Share tiles) { start_tiles(recurrence, block, tiles); });
    *recurrence.clock.steps = 0;
  }

  void step(const Context& context, const Recurrence& recurrence, const Block<T>& block,
            const LongStep* longer) const override {
    const auto kernel = longer ? step_tiles<true, T> : step_tiles<false, T>;
    parallel_for(context, ceil_div(block.channels, tile_channels), 8 * recurrence.terms,
                 [&](Share tiles) { kernel(recurrence, block, longer, tiles); });
    if (block.sigma) recurrence.clock.tick(longer ? longer->ratio : 1);
  }

  void advance(const Context& context, const Recurrence& recurrence,
               const Block<T>& block) const override {
    parallel_for(context, ceil_div(block.series(), group_series), cycles(recurrence, block),
                 [&](Share groups) { advance_groups(recurrence, block, groups); });
    recurrence.clock.tick(block.duration());
  }

  void summarize(const Context& context, const Recurrence& recurrence,
                 const Block<T>& block) const override {
    parallel_for(context, ceil_div(block.series(), group_series), cycles(recurrence, block),
                 [&](Share groups) { summarize_groups(recurrence, block, groups); });
  }

  void carry(const Context& context, const Recurrence& recurrence, const Block<T>& block,
             double* state) const override {
    parallel_for(context, recurrence.terms + 1, block.series(),
                 [&](Share terms) { carry_terms(recurrence, block, state, terms); });
  }

 private:
  static Index cycles(const Recurrence& recurrence, const Block<T>& block) {
    return 2 * recurrence.terms * std::min<Index>(block.steps, 1 << 20);
  }
};

using Set = KernelSet<Kernels, float, double>;
Set kernel_set() { return Set::of<Cpu>(); }

}  // namespace
}  // namespace kernfold::kernels::soe::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace kernfold::kernels::soe {

HWY_EXPORT(kernel_set);

template <class T>
const Kernels<T>& Kernels<T>::cpu(std::int64_t simd_target) {
  return choose_target<Kernels>(HWY_DISPATCH_TABLE(kernel_set), simd_target);
}

template auto Kernels<float>::cpu(std::int64_t) -> const Kernels&;
template auto Kernels<double>::cpu(std::int64_t) -> const Kernels&;

}  // namespace kernfold::kernels::soe
#endif
