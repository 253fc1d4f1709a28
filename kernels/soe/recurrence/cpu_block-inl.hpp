// Many steps at once on the CPU, with the states in registers: blocks, and the passes of a scan.
#if defined(KERNFOLD_SOE_CPU_BLOCK_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef KERNFOLD_SOE_CPU_BLOCK_INL
#undef KERNFOLD_SOE_CPU_BLOCK_INL
#else
#define KERNFOLD_SOE_CPU_BLOCK_INL
#endif

#include <algorithm>
#include <array>
#include <utility>

#include "kernels/core/parallel.hpp"
#include "kernels/soe/recurrence/cpu_samples-inl.hpp"
#include "kernels/soe/recurrence/interface.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::soe::HWY_NAMESPACE {

// A block holds 4 terms of 2 vectors of series in registers: 8 chains, which cover the latency of a
// step, and with their coefficients and samples all of AVX2's 16 registers.
inline constexpr int group_vectors = 2;
inline constexpr int group_terms = 4;
inline constexpr Index group_series = group_vectors * lanes<double>;
using Group = Pack<double, group_vectors>;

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
      for (Index back = 0; back < group_series * Index{sizeof(T)}; back += line) {
        prefetch(input_, offset_ - back);
        prefetch(output_, offset_ - back);
      }
    } while ((offset_ += stride_) < end);
  }

 private:
  static constexpr Index line = 64;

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

  /// Takes the states through the samples. Registers hold only group_terms states, so the terms
  /// pass over the stage a group at a time, and each adds its part to `out_`.
  void advance(const Recurrence& recurrence, double* state, T* output, Prefetch<T> next) {
    const Index terms = recurrence.terms;
    const Index plain = recurrence.plain_terms;
    sigma_[0] = load<group_vectors>(state + last_sample * tile_channels);
    const bool whole_vectors = adjacent_ && series_ == group_series;
    if (whole_vectors && terms >= 2 * group_terms && plain == terms) {
      advance_fused<false>(recurrence, state, output, next);
    } else if (whole_vectors && terms >= 2 * group_terms && plain == 0) {
      advance_fused<true>(recurrence, state, output, next);
    } else {
      advance_staged(recurrence, state, output, next);
    }
  }

  /// Sets the states to those that the samples reach from zero. Within one chunk a rounded decay
  /// does no harm, and it halves the latency. before(lane) is the sample before the stage.
  template <class Before>
  void summarize(const Recurrence& recurrence, double* state, const Before& before,
                 Prefetch<T> next) {
    const auto sum_up = [&]<int count>(Index first) HWY_ATTR {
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
    };
    read_input();
    store(sigma_[steps_], state + last_sample * tile_channels);
    for_term_groups(0, recurrence.plain_terms, sum_up);
    if (recurrence.plain_terms == recurrence.terms) return;
    sigma_[0] = Group(0);
    for (Index lane = 0; lane < series_; ++lane) lane_of(sigma_[0], lane) = before(lane);
    take_rises();
    for_term_groups(recurrence.plain_terms, recurrence.terms, sum_up);
  }

 private:
  /// The general case: copy the samples in, run the terms that the samples drive, then those that
  /// their rises drive, and copy the output out.
  void advance_staged(const Recurrence& recurrence, double* state, T* output, Prefetch<T>& next) {
    const Local local = recurrence.local;
    read_input();
    store(sigma_[steps_], state + last_sample * tile_channels);
    for (Index t = 0; t < steps_; ++t) out_[t] = Group(local.on_sample) * sigma_[t + 1];
    add_terms(recurrence, 0, recurrence.plain_terms, state, next);
    const bool rises = recurrence.plain_terms < recurrence.terms;
    if (rises) take_rises();
    add_terms(recurrence, recurrence.plain_terms, recurrence.terms, state, next);
    for (Index t = 0; t < steps_; ++t) {
      const Group rise = rises ? sigma_[t + 1] : sigma_[t + 1] - sigma_[t];
      out_[t] = mul_add(Group(local.on_rise), rise, out_[t]);
    }
    write_output(output);
  }

  /// For whole vectors, and terms of one kind. The first pass reads the input and the last writes
  /// the output as they compute, so that the arithmetic hides the memory's latency.
  template <bool rises>
  void advance_fused(const Recurrence& recurrence, double* state, T* output, Prefetch<T>& next) {
    const Local local = recurrence.local;
    const T* const from = input_ + origin_[0];
    T* const to = output + origin_[0];
    const Index channels = channels_;
    const auto read = [=, this](Index t) HWY_ATTR {
      const Group sigma = load_samples<group_vectors>(from + t * channels, group_series);
      sigma_[t + 1] = rises ? sigma - std::exchange(sigma_[0], sigma) : sigma;
      return Group(local.on_sample) * sigma;
    };
    const auto write = [=, this](Index t, const Group& out) HWY_ATTR {
      const Group rise = rises ? sigma_[t + 1] : sigma_[t + 1] - sigma_[t];
      store_samples(mul_add(Group(local.on_rise), rise, out), to + t * channels, group_series);
    };
    const Index tail = recurrence.terms - group_terms;
    pass<group_terms>(recurrence, 0, state, read, keep(), next);
    add_terms(recurrence, group_terms, tail, state, next);
    pass<group_terms>(recurrence, tail, state, resume(), write, next);
    store(sigma_[rises ? 0 : steps_], state + last_sample * tile_channels);
  }

  /// How a pass takes the output so far from `out_`, and puts it back.
  auto resume() {
    return [this](Index t) HWY_ATTR { return out_[t]; };
  }
  auto keep() {
    return [this](Index t, const Group& out) HWY_ATTR { out_[t] = out; };
  }

  void add_terms(const Recurrence& recurrence, Index begin, Index end, double* state,
                 Prefetch<T>& next) {
    for_term_groups(begin, end, [&]<int count>(Index i) HWY_ATTR {
      this->template pass<count>(recurrence, i, state, resume(), keep(), next);
    });
  }

  /// Runs `count` terms from `first` on through the samples, adding their part to the output that
  /// `get` gives.
  ///
  /// A step by the decay, a = 1 + decrement, is two operations where the exact one is three. But a
  /// is rounded, and a slow term would drift. So one step in each period is exact, and its
  /// decrement makes up for what the others lose.
  template <int count, class Get, class Put>
  HWY_NOINLINE HWY_FLATTEN void pass(const Recurrence& recurrence, Index first, double* state,
                                     Get get, Put put, Prefetch<T>& next) {
    constexpr Index period = Prefetch<T>::period;
    const Term* const term = recurrence.term + first;
    state += first * tile_channels;
    Group z[count];
    double decay[count];
    double making_up[count];
    for (int i = 0; i < count; ++i) {
      z[i] = load<group_vectors>(state + i * tile_channels);
      decay[i] = 1 + term[i].decrement;
      making_up[i] = term[i].decrement + (period - 1) * (term[i].decrement - (decay[i] - 1));
    }
    const auto step = [&](Index t, const auto& next_state) HWY_ATTR {
      Group out = get(t);
      const Group sigma = sigma_[t + 1];
      for (int i = 0; i < count; ++i) {
        out = mul_add(Group(term[i].weight), z[i], out);
        z[i] = next_state(i, sigma);
      }
      put(t, out);
    };

    const Index steps = steps_;
    Index t = 0;
    for (; recurrence.may_regroup() && t + period <= steps; t += period) {
      next.some();
      step(t, [&](int i, const Group& x)
                  HWY_ATTR { return z[i] + mul_add(Group(making_up[i]), z[i], x); });
#pragma GCC unroll 1  // Or the coefficients push the states out of the registers.
      for (Index k = 1; k < period; ++k)
        step(t + k,
             [&](int i, const Group& x) HWY_ATTR { return mul_add(Group(decay[i]), z[i], x); });
    }
    for (; t < steps; ++t) {
      if (t % period == 0) next.some();
      step(t, [&](int i, const Group& x)
                  HWY_ATTR { return z[i] + mul_add(Group(term[i].decrement), z[i], x); });
    }
    for (int i = 0; i < count; ++i) store(z[i], state + i * tile_channels);
  }

  /// Replaces each sample by its rise.
  void take_rises() {
    for (Index t = steps_; t > 0; --t) sigma_[t] = sigma_[t] - sigma_[t - 1];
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
                                  const double* state, Share groups) {
  const FlushSubnormals flush;
  for (Index group = groups.begin; group < groups.end; ++group) {
    const auto before = [&](Index lane) {
      return block.sample_before(group * group_series + lane, state, recurrence.terms);
    };
    const Index next = block.origin(std::min(group + 1, groups.end - 1) * group_series);
    Stage<T>(block, group, 0)
        .summarize(recurrence, block.state + state_offset(recurrence.terms, group * group_series),
                   before, {block, next, recurrence.terms});
  }
}

/// Serial in time, and one operation for every chunk_steps of the other two passes.
template <class T>
void carry_terms(const Recurrence& recurrence, const Block<T>& block, double* state, Share terms) {
  const FlushSubnormals flush;
  for (Index series = 0, channel = 0; series < block.series(); ++series, ++channel) {
    if (channel == block.channels) channel = 0;
    double* const own = state + state_offset(recurrence.terms, channel);
    double* const chunk = block.state + state_offset(recurrence.terms, series);
    for (Index i = last_sample + terms.begin; i < last_sample + terms.end; ++i) {
      double& z = own[i * tile_channels];
      const double gained = std::exchange(chunk[i * tile_channels], z);
      z += recurrence.chunk_decrement[i] * z + gained;
    }
  }
}

}  // namespace kernfold::kernels::soe::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
