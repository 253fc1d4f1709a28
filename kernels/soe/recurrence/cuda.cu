// The cuda back end: single steps, the carry of a scan, and the choice of kernels.
#include <algorithm>
#include <bit>

#include "kernels/core/each.cuh"
#include "kernels/soe/recurrence/cuda_block.cuh"
#include "kernels/soe/recurrence/cuda_carry.cuh"
#include "kernels/soe/recurrence/cuda_leap.cuh"
#include "kernels/soe/recurrence/cuda_mixed.cuh"
#include "kernels/soe/recurrence/entries.hpp"
#include "kernfold/detail/stepper.cuh"

namespace kernfold::kernels::soe {
namespace {

constexpr int step_threads = 256;

/// Memory bounds this even where double is slow: three operations for 16 bytes.
template <class T, bool commits>
__global__ void __launch_bounds__(step_threads, 3)
    step_kernel(const __grid_constant__ Step step, const Clock clock, const T* sigma, T* out) {
  if (commits && thread_index() == 0) clock.tick(step.ratio);
  for (Index any = thread_index(); any < step.slots; any += thread_count()) {
    const Band band = step.band_of(any);
    const Index slot = any - band.first_slot;
    if (slot >= band.channels) continue;
    const Index c = band.channel_of(slot);
    const double result = Stepper<8>(step, band, slot).step(commits ? sigma[c] : 0, commits);
    if (out) out[c] = static_cast<T>(result);
  }
}

template <class T>
class Cuda final : public Kernels<T> {
 public:
  [[nodiscard]] Index scan_series(const Context& context, Index channels) const override {
    // A scan costs 5/3 of the arithmetic, and four warps keep a multiprocessor's pipes busy.
    const Index multiprocessors = context.multiprocessors;
    const Index in_a_warp = can_leap(context) ? 8 : warp_size;
    return channels < 2 * in_a_warp * multiprocessors ? 1024 * multiprocessors : 0;
  }

  void step(const Context& context, std::span<const Recurrence> bands, const Step& step,
            const T* sigma, T* out) const override {
    launch(context, sigma ? step_kernel<T, true> : step_kernel<T, false>,
           threads_for(step.slots, step_threads), step, bands[0].clock, sigma, out);
  }

  void advance(const Context& context, const Recurrence& band,
               const Block<T>& block) const override {
    run<true>(context, band, block);
  }

  void summarize(const Context& context, const Recurrence& band,
                 const Block<T>& block) const override {
    run<false>(context, band, block);
  }

  void carry(const Context& context, const Recurrence& band, const Block<T>& block) const override {
    const unsigned width =
        std::bit_ceil(static_cast<unsigned>(std::min(block.channels, tile_channels)));
    const Runs runs{static_cast<unsigned>(block.chunks), static_cast<unsigned>(block.channels),
                    std::countr_zero(width)};
    const auto threads = static_cast<int>(std::min<Index>(
        round_up(ceil_div(block.chunks, run_chunks) * width, warp_size), most_carry_threads));
    const auto grid = [&](Index jobs) {
      return Grid{ceil_div(block.channels, width) * jobs, threads, 0, true};
    };
    const Kinds& kinds = band.kinds;
    launch(context, carry_kernel<double>, grid(kinds.rows() + 1 - kinds.paired), band, runs,
           block.state);
    launch(context, carry_kernel<Complex<double>>, grid(kinds.paired / 2), band, runs, block.state);
  }

  void finish_scan(const Context& context, const Recurrence& band, const Block<T>& chunks,
                   const Block<T>& rest) const override {
    if (!leaps(context, band)) return Kernels<T>::finish_scan(context, band, chunks, rest);
    leap<true>(context, band, chunks, static_cast<int>(rest.chunks * rest.steps), true);
  }

 private:
  /// Leaps are in double whatever T is.
  static bool can_leap(const Context& context) {
    return std::is_same_v<T, double> || context.fast_double;
  }

  static bool is_even(const Band& band) { return band.material == nullptr && !band.kinds.bends(); }

  /// A pair turns too far in a long run for float to keep its phase.
  static bool needs_double(const Recurrence& band) {
    return band.kinds.paired > 0 || (std::is_same_v<T, float> && band.cancels);
  }

  static bool leaps(const Context& context, const Recurrence& band) {
    return is_even(band) && band.may_regroup && band.kinds.terms() > 0 &&
           (can_leap(context) || needs_double(band));
  }

  template <bool emit>
  static void run(const Context& context, const Recurrence& band, const Block<T>& block) {
    if (leaps(context, band)) return leap<emit>(context, band, block, 0, false);
    if constexpr (emit || !std::is_same_v<T, double>) {
      if (is_even(band) && !needs_double(band)) {
        return launch(context, block_kernel<T, emit>,
                      {ceil_div(block.series(), series_threads), series_threads,
                       shared_bytes<T>(band.kinds.terms())},
                      band, block);
      }
    }
    launch(context, mixed_kernel<T, emit>, threads_for(block.series(), mixed_threads), band, block);
  }

  /// A pass may overlap a kernel that does not write the samples: the pass before it, or a carry.
  template <bool emit>
  static void leap(const Context& context, const Recurrence& band, const Block<T>& block, int rest,
                   bool after_carry) {
    const Kinds& kinds = band.kinds;
    const Index blocks = ceil_div(block.series(), leap_series) +
                         (rest > 0 ? ceil_div(block.channels, leap_series) : 0);
    for (int first = 0; first < kinds.terms();) {
      const bool paired = first < kinds.paired;
      const bool on_rises = first >= kinds.plain;
      const int left = (paired ? kinds.paired : on_rises ? kinds.terms() : kinds.plain) - first;
      const Pass pass{first, left <= (paired ? 32 : 48) ? left : 32, on_rises,
                      first == 0 || first == kinds.plain};
      constexpr std::array real{leap_kernel<T, emit, 2>, leap_kernel<T, emit, 4>,
                                leap_kernel<T, emit, 6>};
      launch(context, paired ? leap_kernel<T, emit, 4, true> : real[(pass.count - 1) / 16],
             {blocks, leap_threads, 0, after_carry || first > 0}, band, pass, block, rest);
      first += pass.count;
    }
  }
};

}  // namespace
}  // namespace kernfold::kernels::soe

namespace kernfold::kernels {

// The jobs that host code runs with for_each_entry.
template void for_each_on_device(const Context&, const soe::Prepare&);
template void for_each_on_device(const Context&, const soe::Start<float>&);
template void for_each_on_device(const Context&, const soe::Start<double>&);
template void for_each_on_device(const Context&, const soe::SampleWeights<float>&);
template void for_each_on_device(const Context&, const soe::SampleWeights<double>&);
template void for_each_on_device(const Context&, const soe::Tick&);

}  // namespace kernfold::kernels

KERNFOLD_REGISTER(cuda, soe, Cuda)
