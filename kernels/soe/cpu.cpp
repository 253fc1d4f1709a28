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

/// Steps `streams` tiles that are `apart` side by side.
template <int streams, bool is_long, class T>
void step_together(const Recurrence& recurrence, const Block<T>& block, const LongStep* longer,
                   Index tile, Index apart) {
  constexpr Index ahead = 1024;  // Bytes.
  const auto channel = [=](int s) { return (tile + s * apart) * tile_channels; };
  const auto row = [&](int s, Index i) {
    return block.state + channel(s) * (recurrence.terms + 1) + i * tile_channels;
  };
  const Local local = is_long ? longer->local : recurrence.local;
  const bool commits = block.sigma != nullptr;
  Tile sigma[streams];
  Tile out[streams];
  for (int s = 0; s < streams; ++s) {
    // A tile's last sample is wanted first, out of the order of the stream, so ask for the next
    // one's.
    prefetch(row(s, recurrence.terms), (recurrence.terms + 1) * Index{sizeof(Tile)});
    prefetch(row(s, recurrence.terms), (recurrence.terms + 1) * Index{sizeof(Tile)} + 64);
    sigma[s] =
        commits ? load_samples<tile_vectors>(block.sigma + channel(s), block.channels - channel(s))
                : Tile(0);
    out[s] = mul_add(Tile(local.on_older), load<tile_vectors>(row(s, recurrence.terms)),
                     Tile(local.on_newer) * sigma[s]);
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

/// Up to chunk_steps samples of one group of series, held in the L1 cache while every term passes.
template <class T>
class Stage {
 public:
  Stage(const Block<T>& block, Index group, Index first_step)
      : channels_(block.channels),
        steps_(std::min(chunk_steps, block.steps - first_step)),
        series_(std::min(group_series, block.series() - group * group_series)) {
    for (Index lane = 0; lane < series_; ++lane) {
      origin_[lane] = block.origin(group * group_series + lane) + first_step * channels_;
    }
    adjacent_ = origin_[series_ - 1] - origin_[0] == series_ - 1;

    if (adjacent_) {
      const T* from = block.sigma + origin_[0];
      for (Index t = 0; t < steps_; ++t, from += channels_) {
        sigma_[t] = load_samples<group_vectors>(from, series_);
      }
    } else {
      if (series_ < group_series) std::fill_n(sigma_, steps_, Group(0));
      for (Index lane = 0; lane < series_; ++lane) {
        const T* const from = block.sigma + origin_[lane];
        for (Index t = 0; t < steps_; ++t) lane_of(sigma_[t], lane) = from[t * channels_];
      }
    }
  }

  /// Runs `count` terms through the samples, and adds their part of the output.
  template <int count>
  void advance(const Term* term, double* state) {
    Group z[count];
    for (int i = 0; i < count; ++i) z[i] = load<group_vectors>(state + i * tile_channels);
#pragma GCC unroll 2
    for (Index t = 0; t < steps_; ++t) {
      const Group sigma = sigma_[t];
      Group out = out_[t];
      for (int i = 0; i < count; ++i) {
        out = mul_add(Group(term[i].weight), z[i], out);
        z[i] = z[i] + mul_add(Group(term[i].decrement), z[i], sigma);
      }
      out_[t] = out;
    }
    for (int i = 0; i < count; ++i) store(z[i], state + i * tile_channels);
  }

  /// The states that `count` terms reach from zero. Within one chunk a rounded decay does no harm,
  /// and it halves the latency.
  template <int count>
  void summarize(const Term* term, double* state) const {
    Group z[count];
    for (int i = 0; i < count; ++i) z[i] = Group(0);
    for (Index t = 0; t < steps_; ++t) {
      for (int i = 0; i < count; ++i) z[i] = mul_add(Group(1 + term[i].decrement), z[i], sigma_[t]);
    }
    for (int i = 0; i < count; ++i) store(z[i], state + i * tile_channels);
  }

  void begin_output(const Local& local, const double* last) {
    Group older = load<group_vectors>(last);
    for (Index t = 0; t < steps_; older = sigma_[t++]) {
      out_[t] = mul_add(Group(local.on_older), older, Group(local.on_newer) * sigma_[t]);
    }
  }

  void keep_last(double* last) const { store(sigma_[steps_ - 1], last); }

  void write_output(T* out) {
    if (adjacent_) {
      for (Index t = 0; t < steps_; ++t) {
        store_samples(out_[t], out + origin_[0] + t * channels_, series_);
      }
    } else {
      for (Index lane = 0; lane < series_; ++lane) {
        T* const to = out + origin_[lane];
        for (Index t = 0; t < steps_; ++t)
          to[t * channels_] = static_cast<T>(lane_of(out_[t], lane));
      }
    }
  }

 private:
  static double& lane_of(Group& group, Index lane) {
    return reinterpret_cast<double*>(&group)[lane];
  }

  Group sigma_[chunk_steps];
  Group out_[chunk_steps];
  std::array<Index, group_series> origin_;
  Index channels_;
  Index steps_;
  Index series_;
  bool adjacent_;
};

/// Calls pass<count>(first term) to cover all the terms, group_terms at a time.
template <class Pass>
void for_term_groups(Index terms, const Pass& pass) {
  Index i = 0;
  for (; i + group_terms <= terms; i += group_terms) pass.template operator()<group_terms>(i);
  if (terms - i == 3) pass.template operator()<3>(i);
  if (terms - i == 2) pass.template operator()<2>(i);
  if (terms - i == 1) pass.template operator()<1>(i);
}

/// Asks for the memory of the stage that begins at `first`, a little with each group of terms, so
/// that it arrives while they compute.
template <class T>
class Prefetch {
 public:
  Prefetch(const T* first, Index channels, Index terms)
      : first_(first),
        stride_(std::max(channels, group_series) * Index{sizeof(T)}),
        rows_(ceil_div(chunk_steps, std::max<Index>(1, ceil_div(terms, group_terms)))) {}

  void some() {
    for (Index row = 0; row < rows_; ++row, offset_ += stride_) prefetch(first_, offset_);
  }

 private:
  const T* first_;
  Index stride_;
  Index rows_;
  Index offset_ = 0;
};

template <class T>
HWY_FLATTEN void advance_groups(const Recurrence& recurrence, const Block<T>& block, Share groups) {
  const FlushSubnormals flush;
  const auto place = [&](Index group, Index t) {
    return block.origin(group * group_series) + std::min(t, block.steps - 1) * block.channels;
  };
  for (Index t = 0; t < block.steps; t += chunk_steps) {
    for (Index group = groups.begin; group < groups.end; ++group) {
      double* const state = block.state + state_offset(recurrence.terms, group * group_series);
      const Index next =
          group + 1 < groups.end ? place(group + 1, t) : place(groups.begin, t + chunk_steps);
      Prefetch<T> input(block.sigma + next, block.channels, recurrence.terms);
      Prefetch<T> output(block.out + place(group, t), block.channels, recurrence.terms);
      Stage<T> stage(block, group, t);
      stage.begin_output(recurrence.local, state + recurrence.terms * tile_channels);
      stage.keep_last(state + recurrence.terms * tile_channels);
      for_term_groups(recurrence.terms, [&]<int count>(Index i) HWY_ATTR {
        input.some();
        output.some();
        stage.template advance<count>(recurrence.term + i, state + i * tile_channels);
      });
      stage.write_output(block.out);
    }
  }
}

template <class T>
HWY_FLATTEN void summarize_groups(const Recurrence& recurrence, const Block<T>& block,
                                  Share groups) {
  const FlushSubnormals flush;
  for (Index group = groups.begin; group < groups.end; ++group) {
    double* const state = block.state + state_offset(recurrence.terms, group * group_series);
    const Stage<T> stage(block, group, 0);
    stage.keep_last(state + recurrence.terms * tile_channels);
    for_term_groups(recurrence.terms, [&]<int count>(Index i) HWY_ATTR {
      stage.template summarize<count>(recurrence.term + i, state + i * tile_channels);
    });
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
