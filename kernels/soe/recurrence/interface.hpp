// The contract of the sum-of-exponentials kernels.
//
// Each term keeps one number a channel, z, scaled so that a step with the new sample sigma is
//
//     rise = sigma - (the last sample),
//     out = on_sample sigma + sum_i weight_i z_i + on_rise rise,
//     z_i += decrement_i z_i + (sigma, or for a term of a derivative the rise).
//
// A derivative's weights grow without bound as dt shrinks. Driven by sigma, its terms would have to
// cancel any constant in the signal; driven by the rise, they never see it.
//
// The decrement is expm1(-s dt), which keeps its digits where exp(-s dt) would round to 1.
// z is a double even for float signals: in float, a slow term's z grows until a sample is lost in
// its last bit, and a million steps are then off by percents.
#pragma once

#include <array>

#include "kernels/core/fault.hpp"
#include "kernels/core/math.hpp"
#include "kernels/core/registry.hpp"

namespace kernfold::kernels::soe {

/// States are stored as (tile of channels, term, channel in the tile), which a step reads as one
/// stream. The last sample is needed first, so it comes before the terms, as if it were term -1.
inline constexpr Index tile_channels = 16;
inline constexpr Index last_sample = -1;

KERNFOLD_SHARED Index state_size(Index terms, Index channels) {
  return round_up(channels, tile_channels) * (terms + 1);
}

/// The place of a channel's first term. The others follow tile_channels apart.
KERNFOLD_SHARED Index state_offset(Index terms, Index channel) {
  return channel / tile_channels * tile_channels * (terms + 1) + tile_channels +
         channel % tile_channels;
}

/// The steps in one chunk of a scan. Fixed, so that a scan's rounding is too.
inline constexpr Index chunk_steps = 128;

/// The steps that a kernel may take at once, as products of matrices.
inline constexpr int leap_steps = 8;

struct alignas(16) Term {
  double decrement;
  double weight;
};

struct Local {
  double on_sample;
  double on_rise;
};

/// In a longer step, z += decrement z + from_sample sigma + from_rise rise.
struct LongTerm {
  Term term;
  double from_sample;
  double from_rise;
};

struct LongStep {
  double ratio;  ///< Its length over dt.
  Local local;
  const LongTerm* term;  ///< On the host, and valid only during the call.
};

/// The time over dt. Kernels keep it too, since the host does not see a graph's replays.
struct Clock {
  double* steps;
  double horizon;
  Alarm overrun;

  KERNFOLD_SHARED void tick(double more) const {
    *steps += more;
    if (*steps > horizon) overrun.raise();
  }
};

/// What a leap of up to leap_steps needs. With a = exp(-s dt), and x the samples or their rises,
///
///     out(t) = the local part + sum_i weight_i a_i^t z_i + sum over k < t of response(t - 1 - k)
///     x(k), z_i += (a_i^steps - 1) z_i + sum over k of a_i^(steps - 1 - k) x(k).
///
/// That is two multiply-adds per term and step, where single steps take three operations.
struct Leaps {
  const double* decrements;  ///< (leap_steps + 1, terms): a^m - 1. Null if steps must be single.
  /// sum_i weight_i a_i^m, over the plain terms and then over the others.
  std::array<std::array<double, leap_steps>, 2> response;
};

struct Recurrence {
  Index terms;
  Index plain_terms;  ///< These come first, and are driven by sigma. The rise drives the others.
  const Term* term;
  Local local;
  /// These two have an entry -1 too, for the last sample.
  const double* start;            ///< z at t = 0, for sigma(0) = 1.
  const double* chunk_decrement;  ///< expm1(-s dt chunk_steps)
  LongTerm* staged;               ///< Room for a device's copy of LongStep::term.
  Clock clock;
  Leaps leaps;

  /// Whether a block may round differently from single steps.
  [[nodiscard]] bool may_regroup() const { return leaps.decrements != nullptr; }
};

/// `chunks` consecutive stretches of a signal, each with states of its own. sigma and out are
/// (chunks, steps, channels). A series is one channel of one chunk: series = chunk channels +
/// channel.
template <class T>
struct Block {
  Index chunks;
  Index steps;
  Index channels;
  const T* sigma;
  T* out;
  double* state;  ///< state_size(terms, series())

  [[nodiscard]] KERNFOLD_SHARED Index series() const { return chunks * channels; }
  [[nodiscard]] KERNFOLD_SHARED double duration() const {
    return static_cast<double>(chunks * steps);
  }

  /// Where a series begins in sigma and out. Its samples are `channels` apart.
  [[nodiscard]] KERNFOLD_SHARED Index origin(Index index) const {
    return index / channels * steps * channels + index % channels;
  }

  /// The sample before a series begins. For the first chunk it is among the channels' `own` states.
  [[nodiscard]] KERNFOLD_SHARED double sample_before(Index index, const double* own,
                                                     Index terms) const {
    return index < channels ? own[state_offset(terms, index) + last_sample * tile_channels]
                            : sigma[origin(index) - channels];
  }
};

template <class T>
class Kernels {
 public:
  using Set = KernelSet<Kernels, float, double>;

  /// How many series a scan should run at once, or 0 if `channels` alone keep the machine busy.
  [[nodiscard]] virtual Index scan_series(const Context& context, Index channels) const = 0;

  /// These two take one chunk of one step. `start` sets z = start sigma and writes no output.
  virtual void start(const Context& context, const Recurrence& recurrence,
                     const Block<T>& block) const = 0;
  /// Of dt, or `longer` if that is not null. With no `out` it writes none; with no `sigma` it takes
  /// that as zero and leaves the states as they are.
  virtual void step(const Context& context, const Recurrence& recurrence, const Block<T>& block,
                    const LongStep* longer) const = 0;

  /// Takes every series through its steps.
  virtual void advance(const Context& context, const Recurrence& recurrence,
                       const Block<T>& block) const = 0;

  /// A scan is summarize, carry, advance, on chunks of chunk_steps. `summarize` sets each series'
  /// state to what it would reach from zero. `carry` replaces that by the state that the series
  /// truly begins with, and moves the channels' own `state` past all the chunks.
  virtual void summarize(const Context& context, const Recurrence& recurrence,
                         const Block<T>& block, const double* state) const = 0;
  virtual void carry(const Context& context, const Recurrence& recurrence, const Block<T>& block,
                     double* state) const = 0;

 protected:
  ~Kernels() = default;
};

}  // namespace kernfold::kernels::soe
