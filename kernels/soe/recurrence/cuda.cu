// The cuda back end: single steps, the carry of a scan, and the choice of kernels.
#include <algorithm>
#include <bit>

#include "kernels/soe/recurrence/cuda_block.cuh"
#include "kernels/soe/recurrence/cuda_leap.cuh"

namespace kernfold::kernels::soe {
namespace {

constexpr int carry_threads = 256;

template <class T>
__global__ void start_kernel(const Recurrence recurrence, const Block<T> block) {
  if (thread_index() == 0) *recurrence.clock.steps = 0;
  for (Index c = thread_index(); c < block.channels; c += thread_count()) {
    double* const state = block.state + state_offset(recurrence.terms, c);
    const double sigma = block.sigma[c];
    for (Index i = last_sample; i < recurrence.terms; ++i)
      state[i * tile_channels] = recurrence.start[i] * sigma;
  }
}

/// A long step's table travels as kernel parameters, which unlike a copy from the host neither
/// waits nor reads the host again when a graph replays.
struct Parcel {
  static constexpr int capacity = 96;
  LongTerm term[capacity];
};

__global__ void stage_kernel(const __grid_constant__ Parcel parcel, LongTerm* to) {
  to[threadIdx.x] = parcel.term[threadIdx.x];
}

/// Memory bounds this even where double is slow: three operations for 16 bytes.
template <class T, bool is_long>
__global__ void step_kernel(const Recurrence recurrence, const Block<T> block, const Local local,
                            double ratio) {
  constexpr int batch = 8;  // Loads in flight.
  const bool commits = block.sigma != nullptr;
  if (commits && thread_index() == 0) recurrence.clock.tick(ratio);
  for (Index c = thread_index(); c < block.channels; c += thread_count()) {
    double* state = block.state + state_offset(recurrence.terms, c);
    const double sigma = commits ? block.sigma[c] : 0;
    const double rise = sigma - state[last_sample * tile_channels];
    if (commits) state[last_sample * tile_channels] = sigma;
    double out = fma(local.on_rise, rise, local.on_sample * sigma);
    for (Index first = 0; first < recurrence.terms;
         first += batch, state += batch * tile_channels) {
      const auto count = static_cast<int>(min(Index{batch}, recurrence.terms - first));
      double z[batch];
#pragma unroll
      for (int i = 0; i < batch; ++i) z[i] = i < count ? state[i * tile_channels] : 0;
#pragma unroll
      for (int i = 0; i < batch; ++i) {
        if (i >= count) break;
        const LongTerm own =
            is_long ? recurrence.staged[first + i] : LongTerm{recurrence.term[first + i], 1, 0};
        const double gain = is_long ? fma(own.from_rise, rise, own.from_sample * sigma)
                            : first + i < recurrence.plain_terms ? sigma
                                                                 : rise;
        out = fma(own.term.weight, z[i], out);
        if (commits) state[i * tile_channels] = z[i] + fma(own.term.decrement, z[i], gain);
      }
    }
    if (block.out) block.out[c] = static_cast<T>(out);
  }
}

/// What a stretch of time does to a state: z += decrement z + gain.
struct alignas(16) Stretch {
  double decrement;
  double gain;

  [[nodiscard]] __device__ double applied_to(double z) const { return z + fma(decrement, z, gain); }
  [[nodiscard]] __device__ Stretch followed_by(const Stretch& next) const {
    return {decrement + fma(next.decrement, decrement, next.decrement), next.applied_to(gain)};
  }
};

/// A block takes one term of 2^`shift` neighbouring channels, and a thread a run of `length` of one
/// channel's chunks. The runs are joined in a fixed order. A scan has under 2^31 states.
__global__ void __launch_bounds__(carry_threads)
    carry_kernel(const Recurrence recurrence, unsigned chunks, unsigned channels, int shift,
                 unsigned length, double* chunk_states, double* state) {
  __shared__ Stretch runs[carry_threads];
  const unsigned thread = threadIdx.x;
  const unsigned width = 1U << shift;
  const auto rows = static_cast<unsigned>(recurrence.terms + 1);
  const unsigned row = blockIdx.x % rows;  // The first is the last sample.
  const unsigned channel = (blockIdx.x / rows << shift) + (thread & (width - 1));
  const unsigned begin = channel < channels ? min(chunks, (thread >> shift) * length) : chunks;
  const unsigned end = min(chunks, begin + length);
  const double decrement = (recurrence.chunk_decrement + last_sample)[row];
  const auto place = [&](unsigned series) {
    constexpr unsigned tile = tile_channels;
    return (series / tile * rows + row) * tile + series % tile;
  };

  // Sum up each run.
  double z = begin < end ? state[place(channel)] : 0;
  Stretch own{};
  for (unsigned chunk = begin; chunk < end; ++chunk) {
    own = own.followed_by({decrement, chunk_states[place(chunk * channels + channel)]});
  }
  runs[thread] = own;
  __syncthreads();
  if (begin == end) return;

  // Pass through the earlier runs, and then leave each chunk the state that it begins with.
  for (unsigned earlier = thread & (width - 1); earlier < thread; earlier += width)
    z = runs[earlier].applied_to(z);
  for (unsigned chunk = begin; chunk < end; ++chunk) {
    double& slot = chunk_states[place(chunk * channels + channel)];
    const Stretch stretch{decrement, slot};
    slot = z;
    z = stretch.applied_to(z);
  }
  if (end == chunks) state[place(channel)] = z;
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

  void start(const Context& context, const Recurrence& recurrence,
             const Block<T>& block) const override {
    launch(context, start_kernel<T>, threads_for(block.channels), recurrence, block);
  }

  void step(const Context& context, const Recurrence& recurrence, const Block<T>& block,
            const LongStep* longer) const override {
    const Grid grid = threads_for(block.channels);
    if (!longer)
      return launch(context, step_kernel<T, false>, grid, recurrence, block, recurrence.local, 1.0);
    for (Index first = 0; first < recurrence.terms; first += Parcel::capacity) {
      const auto count =
          static_cast<int>(std::min<Index>(Parcel::capacity, recurrence.terms - first));
      Parcel parcel{};
      std::copy_n(longer->term + first, count, parcel.term);
      launch(context, stage_kernel, {1, count}, parcel, recurrence.staged + first);
    }
    launch(context, step_kernel<T, true>, grid, recurrence, block, longer->local, longer->ratio);
  }

  void advance(const Context& context, const Recurrence& recurrence,
               const Block<T>& block) const override {
    run<true>(context, recurrence, block, nullptr);
  }

  void summarize(const Context& context, const Recurrence& recurrence, const Block<T>& block,
                 const double* state) const override {
    run<false>(context, recurrence, block, state);
  }

  void carry(const Context& context, const Recurrence& recurrence, const Block<T>& block,
             double* state) const override {
    const unsigned width =
        std::bit_ceil(static_cast<unsigned>(std::min(block.channels, tile_channels)));
    // Runs of odd length begin on distinct banks of L1.
    const auto length = static_cast<unsigned>(ceil_div(block.chunks, carry_threads / width) | 1);
    launch(context, carry_kernel,
           {ceil_div(block.channels, width) * (recurrence.terms + 1), carry_threads}, recurrence,
           static_cast<unsigned>(block.chunks), static_cast<unsigned>(block.channels),
           std::countr_zero(width), length, block.state, state);
  }

 private:
  /// Leaps are in double whatever T is.
  static bool can_leap(const Context& context) {
    return std::is_same_v<T, double> || context.fast_double;
  }

  template <bool emit>
  static void run(const Context& context, const Recurrence& recurrence, const Block<T>& block,
                  const double* own) {
    if (recurrence.may_regroup() && recurrence.terms > 0 && can_leap(context)) {
      for (Index first = 0; first < recurrence.terms;) {
        const bool on_rises = first >= recurrence.plain_terms;
        const Index left = (on_rises ? recurrence.terms : recurrence.plain_terms) - first;
        const Pass pass{first, static_cast<int>(left <= 48 ? left : 32), on_rises,
                        first == 0 || first == recurrence.plain_terms};
        constexpr std::array kernels{leap_kernel<T, emit, 2>, leap_kernel<T, emit, 4>,
                                     leap_kernel<T, emit, 6>};
        launch(context, kernels[(pass.count - 1) / 16],
               {ceil_div(block.series(), leap_series), leap_threads}, recurrence, pass, block, own);
        first += pass.count;
      }
    } else if constexpr (emit || !std::is_same_v<T, double>) {  // Every scan in double leaps.
      launch(context, block_kernel<T, emit>,
             {ceil_div(block.series(), series_threads), series_threads,
              shared_bytes<T>(recurrence.terms)},
             recurrence, block, own);
    }
  }
};

}  // namespace
}  // namespace kernfold::kernels::soe

KERNFOLD_REGISTER(cuda, soe, Cuda)
