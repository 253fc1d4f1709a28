// The cuda back end: a thread a series.
#include <algorithm>
#include <cub/block/block_scan.cuh>

#include "kernels/core/launch.cuh"
#include "kernels/soe/kernels.hpp"

namespace kernfold::kernels::soe {
namespace {

constexpr int series_threads = 64;  // Small blocks spread few series over many multiprocessors.
constexpr int register_steps = 16;  // The samples that a thread holds while its terms pass.
constexpr int pass_terms = 64;      // The most whose states are in shared memory at once.
constexpr int carry_threads = 256;

template <class T>
__global__ void start_kernel(const Recurrence recurrence, const Block<T> block) {
  for (Index c = thread_index(); c < block.channels; c += thread_count()) {
    double* const state = block.state + state_offset(recurrence.terms, c);
    const double sigma = block.sigma[c];
    for (Index i = 0; i < recurrence.terms; ++i) {
      state[i * tile_channels] = recurrence.start[i] * sigma;
    }
  }
}

/// Memory bounds this even where double is slow: three operations for 16 bytes.
template <class T>
__global__ void step_kernel(const Recurrence recurrence, const Block<T> block) {
  constexpr int batch = 8;  // Loads in flight.
  for (Index c = thread_index(); c < block.channels; c += thread_count()) {
    double* state = block.state + state_offset(recurrence.terms, c);
    const double sigma = block.sigma[c];
    double out = recurrence.local * sigma;
    for (Index first = 0; first < recurrence.terms;
         first += batch, state += batch * tile_channels) {
      const auto count = static_cast<int>(min(Index{batch}, recurrence.terms - first));
      double z[batch];
#pragma unroll
      for (int i = 0; i < batch; ++i) z[i] = i < count ? state[i * tile_channels] : 0;
#pragma unroll
      for (int i = 0; i < batch; ++i) {
        if (i >= count) break;
        const Term term = recurrence.term[first + i];
        out = fma(term.weight, z[i], out);
        state[i * tile_channels] = z[i] + fma(term.decrement, z[i], sigma);
      }
    }
    block.out[c] = static_cast<T>(out);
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

/// Takes `terms` states through `steps` <= register_steps samples, adding to `out` if `emit`.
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

/// `advance` if `emit`, else `summarize`. States stay in shared memory and samples in registers, so
/// up to pass_terms terms read and write global memory once; more take further passes.
template <class T, bool emit>
__global__ void __launch_bounds__(series_threads)
    block_kernel(const Recurrence recurrence, const Block<T> block) {
  const auto capacity = static_cast<int>(min(recurrence.terms, Index{pass_terms}));
  Running<T>* const states = dynamic_shared<Running<T>>() + threadIdx.x;
  auto* const coefficients =
      reinterpret_cast<Coefficients<T>*>(dynamic_shared<Running<T>>() + capacity * series_threads);
  const Index series = thread_index();

  for (Index first = 0; first < recurrence.terms; first += pass_terms) {
    // Fetch this pass's coefficients and states.
    const auto terms = static_cast<int>(min(recurrence.terms - first, Index{pass_terms}));
    __syncthreads();
    if (threadIdx.x < terms) {
      const Term term = recurrence.term[first + threadIdx.x];
      coefficients[threadIdx.x] = {static_cast<T>(term.decrement), static_cast<T>(term.weight)};
    }
    __syncthreads();
    if (series >= block.series()) continue;
    double* const state =
        block.state + state_offset(recurrence.terms, series) + first * tile_channels;
    for (int i = 0; i < terms; ++i) {
      states[i * series_threads] = Running<T>::from(emit ? state[i * tile_channels] : 0);
    }

    // Run through the samples.
    Index sample = block.origin(series);
    for (Index left = block.steps; left > 0; left -= register_steps) {
      const auto steps = static_cast<int>(min(left, Index{register_steps}));
      T sigma[register_steps];
      T out[register_steps];
#pragma unroll
      for (int t = 0; t < register_steps; ++t) {
        sigma[t] = t < steps ? block.sigma[sample + t * block.channels] : 0;
        out[t] = emit && first > 0 && t < steps ? block.out[sample + t * block.channels]
                                                : static_cast<T>(recurrence.local) * sigma[t];
      }
      if (steps == register_steps) {
        run_terms<emit>(coefficients, states, terms, register_steps, sigma, out);
      } else {
        run_terms<emit>(coefficients, states, terms, steps, sigma, out);
      }
#pragma unroll
      for (int t = 0; t < register_steps; ++t) {
        if (emit && t < steps) block.out[sample + t * block.channels] = out[t];
      }
      sample += register_steps * block.channels;
    }

    for (int i = 0; i < terms; ++i) state[i * tile_channels] = states[i * series_threads].whole();
  }
}

/// What a stretch of time does to a state: z += decrement z + gain.
struct Stretch {
  double decrement;
  double gain;

  [[nodiscard]] __device__ double applied_to(double z) const { return z + fma(decrement, z, gain); }
};

struct Concatenate {
  __device__ Stretch operator()(const Stretch& first, const Stretch& then) const {
    return {first.decrement + fma(then.decrement, first.decrement, then.decrement),
            then.applied_to(first.gain)};
  }
};

/// A block a term and channel; a thread a run of chunks. A block-wide scan has a fixed order.
__global__ void __launch_bounds__(carry_threads)
    carry_kernel(const Recurrence recurrence, Index chunks, Index channels, double* chunk_states,
                 double* state) {
  using Scan = cub::BlockScan<Stretch, carry_threads, cub::BLOCK_SCAN_WARP_SCANS>;
  __shared__ Scan::TempStorage storage;
  const Index channel = blockIdx.x % channels;
  const Index term = blockIdx.x / channels;
  const Index run = ceil_div(chunks, carry_threads);
  const Index begin = min(chunks, threadIdx.x * run);
  const Index end = min(chunks, begin + run);
  const double decrement = recurrence.chunk_decrement[term];
  const auto place = [&](Index series) {
    return state_offset(recurrence.terms, series) + term * tile_channels;
  };

  double z = state[place(channel)];
  Stretch own{};
  for (Index chunk = begin; chunk < end; ++chunk) {
    own = Concatenate{}(own, {decrement, chunk_states[place(chunk * channels + channel)]});
  }

  Stretch before;
  Scan(storage).ExclusiveScan(own, before, Stretch{}, Concatenate{});
  z = before.applied_to(z);

  for (Index chunk = begin; chunk < end; ++chunk) {
    double& slot = chunk_states[place(chunk * channels + channel)];
    const Stretch stretch{decrement, slot};
    slot = z;
    z = stretch.applied_to(z);
  }
  if (begin < end && end == chunks) state[place(channel)] = z;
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

  void step(const Context& context, const Recurrence& recurrence,
            const Block<T>& block) const override {
    launch(context, step_kernel<T>, threads_for(block.channels), recurrence, block);
  }

  void advance(const Context& context, const Recurrence& recurrence,
               const Block<T>& block) const override {
    launch(context, block_kernel<T, true>, grid_for(recurrence, block), recurrence, block);
  }

  void summarize(const Context& context, const Recurrence& recurrence,
                 const Block<T>& block) const override {
    launch(context, block_kernel<T, false>, grid_for(recurrence, block), recurrence, block);
  }

  void carry(const Context& context, const Recurrence& recurrence, const Block<T>& block,
             double* state) const override {
    launch(context, carry_kernel, {block.channels * recurrence.terms, carry_threads}, recurrence,
           block.chunks, block.channels, block.state, state);
  }

 private:
  static Grid grid_for(const Recurrence& recurrence, const Block<T>& block) {
    return {ceil_div(block.series(), series_threads), series_threads,
            shared_bytes<T>(recurrence.terms)};
  }
};

}  // namespace

template <class T>
const Kernels<T>& Kernels<T>::cuda() {
  static const Cuda<T> kernels;
  return kernels;
}

template auto Kernels<float>::cuda() -> const Kernels&;
template auto Kernels<double>::cuda() -> const Kernels&;

}  // namespace kernfold::kernels::soe
