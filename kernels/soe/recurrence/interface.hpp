// The contract of the sum-of-exponentials kernels. kernfold/detail/states.hpp has the recurrence.
#pragma once

#include <array>
#include <span>

#include "kernels/core/fault.hpp"
#include "kernels/core/math.hpp"
#include "kernels/core/registry.hpp"
#include "kernfold/detail/states.hpp"

namespace kernfold::kernels::soe {

KERNFOLD_SHARED Index state_size(Index rows, Index channels) {
  return round_up(channels, tile_channels) * (rows + 1);
}

/// The steps in one chunk of a scan. Fixed, so that a scan's rounding is too.
inline constexpr Index chunk_steps = 128;

/// The steps that a kernel may take at once, as products of matrices.
inline constexpr int leap_steps = 8;

/// The time over dt. Kernels keep it too, since the host does not see a graph's replays.
struct Clock {
  double* steps;  ///< Null in every band but one.
  double horizon;
  Alarm overrun;

  KERNFOLD_SHARED void tick(double more) const {
    if (steps == nullptr) return;
    *steps += more;
    if (*steps > horizon) overrun.raise();
  }
};

/// What a leap of up to leap_steps needs. With a = exp(-s dt), and x the samples or their rises,
///
///     out(t) = the local part + sum_i weight_i a_i^t z_i + sum_(k < t) response(t - 1 - k) x(k),
///     z_i += (a_i^steps - 1) z_i + sum_k a_i^(steps - 1 - k) x(k).
///
/// That is two multiply-adds per row and step, where single steps take three operations or more.
struct Leaps {
  /// Where a row has weight a^m, a^m and a^(m + 1) - 1, each for every m under leap_steps.
  static constexpr int weights = 0, gains = leap_steps, decrements = 2 * leap_steps;
  static constexpr int width = 3 * leap_steps;

  /// Rows of zeros after the last, which let a kernel read whole tiles.
  static constexpr int spare_rows = 32;

  const double* rows;  ///< (terms + spare_rows, width). A pair is split as in a Table.
  /// sum_i weight_i a_i^m, over the terms that sigma drives and then over those that the rise does.
  std::array<std::array<double, leap_steps>, 2> response;
  std::array<double, 3> head;  ///< A copy of the table's, which as a parameter takes no registers.
};

/// A band, with what its blocks of steps need.
struct Recurrence : Band {
  Clock clock;
  bool may_regroup;  ///< Whether a block may round differently from single steps.
  bool cancels;  ///< Whether its terms are so much larger than their sum that float will not do.
  /// These two are given only for a band of one material that may scan, and the leaps only on a
  /// device.
  const double* chunk_decrement;  ///< expm1(-s dt chunk_steps), for each row from -1 on.
  Leaps leaps;
};

/// `chunks` consecutive stretches of a band's signals, each with states of its own. sigma and out
/// are (chunks, steps, `stride` channels of all the bands). A series is one slot of one chunk:
/// series = chunk channels + slot.
template <class T>
struct Block {
  static constexpr Index most_steps = Index{1} << 30;

  Index chunks;
  Index steps;
  Index channels;
  Index stride;
  const int* channel;  ///< As in Band.
  const T* sigma;
  T* out;
  double* state;  ///< state_size(rows, series())

  [[nodiscard]] KERNFOLD_SHARED Index series() const { return chunks * channels; }
  [[nodiscard]] KERNFOLD_SHARED double duration() const {
    return static_cast<double>(chunks * steps);
  }

  /// Where a series begins in sigma and out.
  [[nodiscard]] KERNFOLD_SHARED Index origin(Index index) const {
    const Index slot = index % channels;
    return index / channels * steps * stride + (channel == nullptr ? slot : channel[slot]);
  }

  /// The sample before a series begins. For the first chunk it is among the band's own states.
  [[nodiscard]] KERNFOLD_SHARED double sample_before(Index index, const Band& band) const {
    return index < channels
               ? band.state[state_offset(band.kinds.rows(), index) + last_sample * tile_channels]
               : sigma[origin(index) - stride];
  }

  /// The same for a band that bends.
  [[nodiscard]] KERNFOLD_SHARED Recent<double> recent_before(Index index, const Band& band) const {
    if (index < channels) {
      const double* const own =
          band.state + state_offset(band.kinds.rows(), index) + band.kinds.terms() * tile_channels;
      return {own[0], own[tile_channels], own[2 * tile_channels]};
    }
    const auto back = [&](Index k) { return double{sigma[origin(index) - k * stride]}; };
    Recent<double> recent{back(2) - back(3), 0, 1};
    recent.step(back(1) - back(2), 1);
    return recent;
  }
};

template <class T>
class Kernels {
 public:
  using Set = KernelSet<Kernels, float, double>;

  /// How many series a scan should run at once, or 0 if `channels` alone keep the machine busy.
  [[nodiscard]] virtual Index scan_series(const Context& context, Index channels) const = 0;

  /// Steps all the `bands`, of which there is at least one. With no `out` it writes none; with no
  /// `sigma` it takes that as zero and leaves the states as they are.
  virtual void step(const Context& context, std::span<const Recurrence> bands, const Step& step,
                    const T* sigma, T* out) const = 0;

  /// Takes every series through its steps.
  virtual void advance(const Context& context, const Recurrence& recurrence,
                       const Block<T>& block) const = 0;

  /// A scan is summarize, carry, advance, on chunks of chunk_steps. `summarize` sets each series'
  /// state to what it would reach from zero. `carry` replaces that by the state that the series
  /// truly begins with, and moves the band's own states past all the chunks.
  virtual void summarize(const Context& context, const Recurrence& recurrence,
                         const Block<T>& block) const = 0;
  virtual void carry(const Context& context, const Recurrence& recurrence,
                     const Block<T>& block) const = 0;

  /// The `advance` of a scan, and then that of the `rest`. That is empty, or takes the band's own
  /// states through the next steps, of which there are under chunk_steps. Neither needs the other,
  /// so a back end may take them together.
  virtual void finish_scan(const Context& context, const Recurrence& recurrence,
                           const Block<T>& chunks, const Block<T>& rest) const {
    advance(context, recurrence, chunks);
    if (rest.series() > 0) advance(context, recurrence, rest);
  }

 protected:
  ~Kernels() = default;
};

}  // namespace kernfold::kernels::soe
