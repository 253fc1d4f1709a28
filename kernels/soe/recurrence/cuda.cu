// The cuda back end: a thread a series.
#include <algorithm>
#include <bit>

#include "kernels/core/launch.cuh"
#include "kernels/soe/recurrence/interface.hpp"

namespace kernfold::kernels::soe {
namespace {

constexpr int series_threads = 64;  // Small blocks spread few series over many multiprocessors.
constexpr int register_steps = 8;   // The samples that a thread holds while its terms pass.
constexpr int pass_terms = 64;      // The most whose states are in shared memory at once.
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

/// A state while a block runs.
template <class T>
struct Running;

template <>
struct Running<double> {
  double value;

  __device__ static Running from(double z) { return {z}; }
  [[nodiscard]] __device__ double whole() const { return value; }
  __device__ void step(double decrement, double sigma) { value += fma(decrement, value, sigma); }
};

/// Many devices run double at 1/32 or 1/64 of float, so float keeps z as a compensated sum.
template <>
struct alignas(8) Running<float> {
  float value;
  float lost;

  __device__ static Running from(double z) {
    const auto value = static_cast<float>(z);
    return {value, static_cast<float>(z - value)};
  }
  [[nodiscard]] __device__ double whole() const { return double{value} + lost; }
  __device__ void step(float decrement, float sigma) {
    const float gain = fmaf(decrement, value, sigma) + lost;
    const float next = value + gain;
    lost = gain - (next - value);
    value = next;
  }
};

template <class T>
struct alignas(2 * sizeof(T)) Coefficients {
  T decrement;
  T weight;
};

template <class T>
constexpr Index shared_bytes(Index terms) {
  return std::min<Index>(terms, pass_terms) *
         Index{sizeof(Coefficients<T>) + series_threads * sizeof(Running<T>)};
}

/// Takes `terms` states through `steps` <= register_steps samples or rises, adding to `out` if
/// `emit`.
template <bool emit, class T>
__device__ __forceinline__ void run_terms(const Coefficients<T>* coefficients, Running<T>* states,
                                          int terms, int steps, const T (&sigma)[register_steps],
                                          T (&out)[register_steps]) {
#pragma unroll 2
  for (int i = 0; i < terms; ++i) {
    const Coefficients<T> term = coefficients[i];
    Running<T> z = states[i * series_threads];
#pragma unroll
    for (int t = 0; t < register_steps; ++t) {
      if (t >= steps) break;
      if constexpr (emit) out[t] = fma(term.weight, z.value, out[t]);
      z.step(term.decrement, sigma[t]);
    }
    states[i * series_threads] = z;
  }
}

/// A thread's samples, register_steps at a time. Whole warps use it; lanes past the last series
/// idle.
///
/// Where a series is one channel's chunk, neighbouring lanes' samples are a chunk apart. Then each
/// team of lanes moves a whole sector of one series at a time, and they swap to get their own.
template <class T>
class Samples {
  static constexpr int team = 32 / sizeof(T);

 public:
  __device__ Samples(const Block<T>& block, Index series)
      : by_teams_(block.channels == 1 && block.chunks > 1),
        own_(by_teams_ ? static_cast<int>(series % team) : 0),
        present_(static_cast<int>(min(block.series() - (series - own_), Index{team}))),
        stride_(by_teams_ ? block.steps : block.channels),
        next_(block.origin(series - own_) + own_) {}

  __device__ void load(const T* from, int steps, T (&values)[register_steps]) const {
    from += next_;
#pragma unroll
    for (int t = 0; t < register_steps; from += gap(t++)) values[t] = exists(t, steps) ? *from : 0;
    if (by_teams_) transpose(values);
  }

  __device__ void store(T (&values)[register_steps], int steps, T* to) const {
    if (by_teams_) transpose(values);
    to += next_;
#pragma unroll
    for (int t = 0; t < register_steps; to += gap(t++)) {
      if (exists(t, steps)) *to = values[t];
    }
  }

  __device__ void advance() { next_ += by_teams_ ? register_steps : register_steps * stride_; }

 private:
  [[nodiscard]] __device__ bool exists(int t, int steps) const {
    return by_teams_ ? t % team < present_ : t < steps && present_ > 0;
  }
  /// From the place of value t to that of the next.
  [[nodiscard]] __device__ Index gap(int t) const {
    return by_teams_ && t % team == team - 1 ? team - (team - 1) * stride_ : stride_;
  }

  /// Swaps a lane's place in its team with a value's place in its group of `team`, a bit at a time.
  __device__ void transpose(T (&values)[register_steps]) const {
#pragma unroll
    for (int bit = 1; bit < team; bit *= 2) {
      const bool upper = (own_ & bit) != 0;
#pragma unroll
      for (int t = 0; t < register_steps; ++t) {
        if ((t & bit) != 0) continue;
        const T other = __shfl_xor_sync(~0U, upper ? values[t] : values[t | bit], bit);
        values[t] = upper ? other : values[t];
        values[t | bit] = upper ? values[t | bit] : other;
      }
    }
  }

  bool by_teams_;
  int own_;
  int present_;  ///< The series from the team's first on, up to `team`.
  Index stride_;
  Index next_;
};

/// Takes every series through a block of steps, with one thread per series. With `emit` this is
/// `advance`, which writes the output. Without it this is `summarize`, the first pass of a scan,
/// which starts from zero states and keeps only where they end. Only that reads the channels' `own`
/// states, for the sample before each series.
///
/// The recurrence is serial in time but its terms are independent, so the loops nest like this:
///
///     for each pass of up to pass_terms terms, whose states stay in shared memory
///       for each register_steps samples, which stay in registers with their outputs
///         for each term, run through those samples
///
/// A state is thus read from shared memory once per register_steps steps, and one pass reads and
/// writes global memory once. Later passes add to the output of the first. The plain terms are
/// driven by the samples and the others by their rises, so the samples are differenced in between.
template <class T, bool emit>
__global__ void __launch_bounds__(series_threads, 8)
    block_kernel(const Recurrence recurrence, const Block<T> block, const double* own) {
  const auto capacity = static_cast<int>(min(recurrence.terms, Index{pass_terms}));
  Running<T>* const states = dynamic_shared<Running<T>>() + threadIdx.x;
  auto* const coefficients =
      reinterpret_cast<Coefficients<T>*>(dynamic_shared<Running<T>>() + capacity * series_threads);
  const Index series = thread_index();
  const bool active = series < block.series();
  if (emit && series == 0) recurrence.clock.tick(block.duration());

  // Swap the sample before the series for its last.
  T before = 0;
  if (active) {
    double& last =
        block.state[state_offset(recurrence.terms, series) + last_sample * tile_channels];
    before = static_cast<T>(emit ? last : block.sample_before(series, own, recurrence.terms));
    last = block.sigma[block.origin(series) + (block.steps - 1) * block.channels];
  }

  for (Index first = 0; first == 0 || first < recurrence.terms; first += pass_terms) {
    // Fetch this pass's coefficients and states.
    const auto terms = static_cast<int>(min(recurrence.terms - first, Index{pass_terms}));
    __syncthreads();
    if (threadIdx.x < terms) {
      const Term term = recurrence.term[first + threadIdx.x];
      coefficients[threadIdx.x] = {static_cast<T>(term.decrement), static_cast<T>(term.weight)};
    }
    __syncthreads();
    // Idle lanes of a partly filled warp carry on, since the loads shuffle among the lanes.
    if (series - series % warp_size >= block.series()) continue;
    const Index place = state_offset(recurrence.terms, series) + first * tile_channels;
    for (int i = 0; i < terms; ++i) {
      states[i * series_threads] =
          Running<T>::from(emit && active ? block.state[place + i * tile_channels] : 0);
    }

    // Run through the samples.
    Samples<T> samples(block, series);
    T older = before;
    const auto plain =
        static_cast<int>(max(Index{0}, min(recurrence.plain_terms - first, Index{terms})));
    for (Index left = block.steps; left > 0; left -= register_steps, samples.advance()) {
      const auto steps = static_cast<int>(min(left, Index{register_steps}));
      T sigma[register_steps];
      T out[register_steps];
      samples.load(block.sigma, steps, sigma);
      if (emit && first > 0) {
        samples.load(block.out, steps, out);
      } else {
        for (int t = 0; t < register_steps; ++t) {
          out[t] = fma(static_cast<T>(recurrence.local.on_rise),
                       sigma[t] - (t > 0 ? sigma[t - 1] : older),
                       static_cast<T>(recurrence.local.on_sample) * sigma[t]);
        }
      }
      const auto run = [&](int begin, int end) {
        Running<T>* const z = states + begin * series_threads;
        // The first call has a constant count, so that full groups unroll with no tests.
        if (steps == register_steps) {
          run_terms<emit>(coefficients + begin, z, end - begin, register_steps, sigma, out);
        } else {
          run_terms<emit>(coefficients + begin, z, end - begin, steps, sigma, out);
        }
      };
      run(0, plain);
      const T newest = sigma[register_steps - 1];
      if (plain < terms) {
        for (int t = register_steps - 1; t >= 0; --t) sigma[t] -= t > 0 ? sigma[t - 1] : older;
        run(plain, terms);
      }
      older = newest;
      if (emit) samples.store(out, steps, block.out);
    }

    for (int i = 0; active && i < terms; ++i)
      block.state[place + i * tile_channels] = states[i * series_threads].whole();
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

/// A block takes one term of `width` neighbouring channels, a power of two, and a thread a run of
/// one channel's chunks. The runs are joined in a fixed order.
__global__ void __launch_bounds__(carry_threads)
    carry_kernel(const Recurrence recurrence, Index chunks, Index channels, int width,
                 double* chunk_states, double* state) {
  __shared__ Stretch runs[carry_threads];
  const auto thread = static_cast<int>(threadIdx.x);
  const Index term = last_sample + blockIdx.x % (recurrence.terms + 1);
  const Index channel = blockIdx.x / (recurrence.terms + 1) * width + thread % width;
  const Index length = ceil_div(chunks, carry_threads / width);
  const Index begin = channel < channels ? min(chunks, thread / width * length) : chunks;
  const Index end = min(chunks, begin + length);
  const double decrement = recurrence.chunk_decrement[term];
  const auto place = [&](Index series) {
    return state_offset(recurrence.terms, series) + term * tile_channels;
  };

  // Sum up each run.
  double z = begin < end ? state[place(channel)] : 0;
  Stretch own{};
  for (Index chunk = begin; chunk < end; ++chunk) {
    own = own.followed_by({decrement, chunk_states[place(chunk * channels + channel)]});
  }
  runs[thread] = own;
  __syncthreads();
  if (begin == end) return;

  // Pass through the earlier runs, and then leave each chunk the state that it begins with.
  for (int earlier = thread % width; earlier < thread; earlier += width)
    z = runs[earlier].applied_to(z);
  for (Index chunk = begin; chunk < end; ++chunk) {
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
    return channels < 2 * warp_size * multiprocessors ? 16 * warp_size * multiprocessors : 0;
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
    launch(context, block_kernel<T, true>, grid_for(recurrence, block), recurrence, block, nullptr);
  }

  void summarize(const Context& context, const Recurrence& recurrence, const Block<T>& block,
                 const double* state) const override {
    launch(context, block_kernel<T, false>, grid_for(recurrence, block), recurrence, block, state);
  }

  void carry(const Context& context, const Recurrence& recurrence, const Block<T>& block,
             double* state) const override {
    const auto width = static_cast<int>(
        std::bit_ceil(static_cast<unsigned>(std::min(block.channels, tile_channels))));
    launch(context, carry_kernel,
           {ceil_div(block.channels, width) * (recurrence.terms + 1), carry_threads}, recurrence,
           block.chunks, block.channels, width, block.state, state);
  }

 private:
  static Grid grid_for(const Recurrence& recurrence, const Block<T>& block) {
    return {ceil_div(block.series(), series_threads), series_threads,
            shared_bytes<T>(recurrence.terms)};
  }
};

}  // namespace
}  // namespace kernfold::kernels::soe

KERNFOLD_REGISTER(cuda, soe, Cuda)
