// Many steps on a device, by the Leaps of interface.hpp, on tensor cores.
//
// A warp takes 8 series, which are the rows of its tiles. Its states, 8 series by 8 terms to a
// tile, are the result of one product and the left operand of the next, so they never leave their
// lanes. Every weight and gain is a right operand, and stays in a register too.
//
// Two leaps in a row have the same coefficients, so they are stacked into products of 16 rows.
#pragma once

#include <cuda_pipeline_primitives.h>

#include "kernels/core/tile.cuh"
#include "kernels/soe/recurrence/interface.hpp"

namespace kernfold::kernels::soe {

/// Small blocks spread few series over many multiprocessors.
inline constexpr int leap_threads = 64;
inline constexpr int leap_series = 8 * leap_threads / warp_size;

/// The length of a series' ring of samples, in pairs of leaps. With ten warps on each of an H100's
/// multiprocessors, 4 MB of doubles are then in flight, or twice what its memory's latency needs.
/// That is reckoned, and no other length has been timed.
inline constexpr int ring_stages = 4;

/// The blocks that a multiprocessor must hold. These are the most with which ptxas 13.0 spills
/// nothing for sm_90 at four tiles. On an H100, six take 64 channels of 20,000 steps in one wave.
constexpr int leap_blocks(bool emit, int tiles) { return tiles > 4 ? 4 : emit ? 6 : 8; }

/// The terms that go through the samples together: up to 8 `tiles`, all of one kind.
struct Pass {
  int first;
  int count;
  bool on_rises;
  bool responds;  ///< It adds the response of every term of its kind.
};

/// A lane's share of a pass's states and coefficients. Of a leap's samples, it has steps `member`
/// and `member + 4` of its group's series. Of a tile of states it has two neighbours, which are one
/// complex number if the pass is `paired`.
template <int tiles, bool paired>
class Leaper {
 public:
  /// A warp's decrements. They are in shared memory, since in registers they would cost a third of
  /// the warps.
  struct alignas(16) Decrements {
    double of_slot[8 * tiles];
  };

  __device__ Leaper(const Leaps& leaps, const Pass& pass, Decrements& decrements)
      : rows_(leaps.rows + pass.first * Index{Leaps::width}),
        count_(pass.count),
        decrements_(decrements) {
    // The step in this lane's column of a result.
    const int t = lane_.group / 2 + 4 * (lane_.group % 2);
    for (int e = 0; e < 2; ++e) {
      const int lag = t - 1 - (lane_.member + 4 * e);
      response_[e] = pass.responds && lag >= 0 ? leaps.response[pass.on_rises][lag] : 0;
      read(slot(0, e), Leaps::weights + t, weights_, e);
    }
    set_length(leap_steps);
  }

  /// The warp must synchronise between this and any leap.
  __device__ void set_length(int steps) {
    for (int e = 0; e < 2; ++e) {
      const int lag = steps - 1 - (lane_.member + 4 * e);
      read(lane_.group, Leaps::gains + lag, gains_, e);
      // A spare slot gains nothing, and so stays 0.
      for (int i = 0; i < tiles; ++i)
        gains_[i][e] = lag >= 0 && 8 * i + lane_.group < count_ ? gains_[i][e] : 0;
    }
    for (int first = 0; first < 8 * tiles; first += warp_size) {
      const int own = min(first + 4 * lane_.group + lane_.member, 8 * tiles - 1);
      decrements_.of_slot[own] =
          __ldg(rows_ + (own * Leaps::width + Leaps::decrements + steps - 1));
    }
  }

  /// Takes `count` leaps. With `emit` it adds to `out` what their states and own samples give.
  template <bool emit, int count>
  __device__ void leap(double (&x)[count][2], double (&out)[count][2]) {
    if constexpr (emit) {
      set_aside_bad(x, out);
      add_products(x, response_, out);
    }
    for (int i = 0; i < tiles; ++i) {
      double gained[count][2] = {};
      add_products(x, gains_[i], gained);
      const double d[] = {decrements_.of_slot[slot(i, 0)], decrements_.of_slot[slot(i, 1)]};
      double begins[count][2];
      for (int h = 0; h < count; ++h) {
        const double(&g)[2] = gained[h];
        const double z[] = {begins[h][0] = z_[i][0], begins[h][1] = z_[i][1]};
        z_[i][0] += paired ? fma(d[0], z[0], fma(-d[1], z[1], g[0])) : fma(d[0], z[0], g[0]);
        z_[i][1] += paired ? fma(d[0], z[1], fma(d[1], z[0], g[1])) : fma(d[1], z[1], g[1]);
      }
      if constexpr (emit) add_products(begins, weights_[i], out);
    }
  }

  /// `state` is the pass's first row.
  __device__ void load(double* state) {
    for (int i = 0; i < tiles; ++i) {
      for (int e = 0; e < 2; ++e) {
        if (slot(i, e) < count_) z_[i][e] = place(state, i, e);
      }
    }
  }

  __device__ void store(double* state) const {
    for (int i = 0; i < tiles; ++i) {
      for (int e = 0; e < 2; ++e) {
        if (slot(i, e) < count_) place(state, i, e) = spoilt_ ? NAN : z_[i][e];
      }
    }
  }

 private:
  /// A product of tiles would spread a NaN among a leap's samples to its earlier steps. So samples
  /// that are not finite become 0, and what follows them is spoilt here instead.
  template <int count>
  __device__ void set_aside_bad(double (&x)[count][2], double (&out)[count][2]) {
    bool usual = !spoilt_;
    for (const auto& pair : x) usual = usual & is_finite(pair[0]) & is_finite(pair[1]);
    if (__all_sync(whole_warp, usual)) return;
    for (int h = 0; h < count; ++h) {
      for (int e = 0; e < 2; ++e) {
        const bool finite = is_finite(x[h][e]);
        const unsigned bad = __ballot_sync(whole_warp, !finite) >> 4 * lane_.group & 15;
        if (!finite) x[h][e] = 0;
        if (spoilt_ || (bad & ((1U << lane_.member) - 1)) != 0) out[h][e] = NAN;
        spoilt_ |= bad != 0;
      }
    }
  }

  /// By its bits, which leaves the FP64 pipe free.
  __device__ static bool is_finite(double x) {
    constexpr int exponent = 0x7ff0'0000;
    return (__double2hiint(x) & exponent) != exponent;
  }

  [[nodiscard]] __device__ int slot(int i, int e) const { return 8 * i + 2 * lane_.member + e; }
  [[nodiscard]] __device__ double& place(double* state, int i, int e) const {
    return (state + slot(0, 0) * tile_channels)[(8 * i + e) * tile_channels];
  }

  /// Sets entry e of each tile to a column of that tile's `row`. Spare slots read other terms or
  /// the padding, since behind a branch each load would wait for the one before.
  __device__ void read(int row, int column, double (&values)[tiles][2], int e) const {
    const double* from = rows_ + (row * Leaps::width + column);
    for (int i = 0; i < tiles; ++i, from += 8 * Leaps::width) values[i][e] = __ldg(from);
  }

  const double* rows_;
  int count_;
  Decrements& decrements_;
  TileLane lane_;
  bool spoilt_ = false;  ///< Whether the series has had a sample that is not finite.
  double z_[tiles][2] = {};
  double weights_[tiles][2];
  double gains_[tiles][2];
  double response_[2];
};

/// A lane's share of the samples and outputs of a series. The samples come through a ring in shared
/// memory, a stage of two leaps at a time, so that those on their way take no registers.
template <class T, bool emit>
class LaneSeries {
  static constexpr int stage_steps = 2 * leap_steps;
  static constexpr int ring_steps = ring_stages * stage_steps;
  /// The stage that is not fetched holds the sample before the one in use.
  static constexpr int ahead = ring_steps - stage_steps;

 public:
  /// The padding gives each series of a warp its own banks.
  using Ring = T[ring_steps + 4];

  /// Starts to fetch the first samples. Unless it is `present`, it stores nothing.
  __device__ LaneSeries(const Block<T>& block, Index origin, int steps, bool present, Ring& ring)
      : block_(block),
        ring_(ring),
        next_(origin + member_ * block.stride),
        steps_(steps),
        present_(present) {
#pragma unroll 1
    for (int first = 0; first < ahead; first += stage_steps) fetch(first);
  }

  /// One lane gives the sample before the first.
  __device__ void set_before(T sample) { ring_[ring_steps - 1] = sample; }

  /// Takes one pass through the samples.
  template <class Leaper>
  __device__ void run(const Leaps& leaps, const Pass& pass, Leaper& leaper) {
#pragma unroll 1
    for (; steps_ >= stage_steps; steps_ -= stage_steps) {
      __pipeline_wait_prior(ring_stages - 2);
      take<2>(leaps, pass, leaper);
    }
    __pipeline_wait_prior(0);
#pragma unroll 1
    for (; steps_ > 0; steps_ -= leap_steps) {
      __syncwarp();
      if (steps_ < leap_steps) leaper.set_length(steps_);
      take<1>(leaps, pass, leaper);
    }
  }

 private:
  /// Starts to copy the stage that begins `first` steps from now.
  __device__ void fetch(int first) {
    T* const to = ring_ + (now_ + first) % ring_steps + member_;
    for (int t = 0; t < stage_steps; t += 4) {
      if (first + t + member_ < steps_)
        __pipeline_memcpy_async(to + t, block_.sigma + (first + t) * block_.stride + next_,
                                sizeof(T));
    }
    __pipeline_commit();
  }

  /// Takes `count` leaps, of which a lone one may be short. Number k of a lane's samples is at step
  /// member + 4 k.
  template <int count, class Leaper>
  __device__ void take(const Leaps& leaps, const Pass& pass, Leaper& leaper) {
    const auto exists = [&](int k) { return count > 1 || member_ + 4 * k < steps_; };
    const auto output = [&](int k) -> T& { return (block_.out + 4 * k * block_.stride)[next_]; };
    double x[count][2];
    double out[count][2];
    __syncwarp();
    const T* const own = ring_ + now_ + member_;
    for (int k = 0; k < 2 * count; ++k) {
      const T* const older = k > 0 ? own + 4 * k - 1 : ring_ + (now_ + member_ - 1) % ring_steps;
      const double sigma = exists(k) ? own[4 * k] : 0;
      const double rise = exists(k) ? sigma - *older : 0;
      x[k / 2][k % 2] = pass.on_rises ? rise : sigma;
      out[k / 2][k % 2] = fma(leaps.head[on_rise], rise, leaps.head[on_sample] * sigma);
    }
    for (int k = 0; emit && pass.first > 0 && k < 2 * count; ++k) {
      if (present_ && exists(k)) out[k / 2][k % 2] = output(k);
    }
    __syncwarp();
    if (count > 1) fetch(ahead);
    now_ = (now_ + count * leap_steps) % ring_steps;

    leaper.template leap<emit>(x, out);
    for (int k = 0; k < 2 * count; ++k) {
      if (emit && present_ && exists(k)) output(k) = static_cast<T>(out[k / 2][k % 2]);
    }
    next_ += count * leap_steps * block_.stride;
  }

  int member_ = TileLane().member;
  const Block<T>& block_;
  T* ring_;
  unsigned now_ = 0;  ///< The place of the next step in the ring.
  Index next_;        ///< Of the lane's next sample and output.
  int steps_;         ///< Still to take.
  bool present_;
};

/// As block_kernel: `advance` with `emit`, and `summarize` without. A launch is one pass, and later
/// passes add to the output of the first. Any further thread blocks take the band's own states
/// through the `rest` steps that follow the block.
template <class T, bool emit, int tiles, bool paired = false>
__global__ void __launch_bounds__(leap_threads, leap_blocks(emit, tiles))
    leap_kernel(const __grid_constant__ Recurrence recurrence, const __grid_constant__ Pass pass,
                const __grid_constant__ Block<T> block, const int rest) {
  admit_next();
  __shared__ typename LaneSeries<T, emit>::Ring rings[leap_series];
  __shared__ typename Leaper<tiles, paired>::Decrements decrements[leap_threads / warp_size];

  // Find the series. Lanes past the last repeat it.
  const Index rest_begins = round_up(block.series(), leap_series);
  const Index first = Index{blockIdx.x} * leap_series;
  const bool of_rest = first >= rest_begins;
  const int steps = of_rest ? rest : static_cast<int>(block.steps);
  const Index count = of_rest ? block.channels : block.series();
  const Index own = first - (of_rest ? rest_begins : 0) + threadIdx.x / 4;
  const bool present = own < count;
  const Index index = min(own, count - 1);
  const Index origin = block.origin(index + (of_rest ? block.series() : 0));

  // Fetch samples and coefficients while the last kernel ends.
  LaneSeries<T, emit> series(block, origin, steps, present, rings[threadIdx.x / 4]);
  const T last = block.sigma[origin + (steps - 1) * block.stride];
  const double before = emit ? 0 : block.sample_before(index, recurrence);
  Leaper<tiles, paired> leaper(recurrence.leaps, pass, decrements[threadIdx.x / warp_size]);
  if (emit && pass.first == 0 && thread_index() == 0)
    recurrence.clock.tick(block.duration() + rest);
  const int terms = recurrence.kinds.terms();
  double* const state = (of_rest ? recurrence.state : block.state) + state_offset(terms, index);
  await_last();

  // The last pass swaps the sample before the series for its last.
  if (emit && present) leaper.load(state + pass.first * tile_channels);
  if (TileLane().member == 0) {
    double& kept = state[last_sample * tile_channels];
    series.set_before(static_cast<T>(emit && present ? kept : before));
    if (present && pass.first + pass.count == terms) kept = last;
  }

  series.run(recurrence.leaps, pass, leaper);
  if (present) leaper.store(state + pass.first * tile_channels);
}

}  // namespace kernfold::kernels::soe
