// The middle of a scan on a device: from what each chunk adds to the states, to the states that it
// begins with.
#pragma once

#include "kernels/core/launch.cuh"
#include "kernels/soe/recurrence/interface.hpp"

namespace kernfold::kernels::soe {

/// These take 256 chunks of a tile of channels in one round, with no spills even for pairs. No
/// other values have been timed.
inline constexpr int most_carry_threads = 512;
inline constexpr int run_chunks = 8;

/// What a stretch of time does to a state: z += loss z + gain.
template <class Number>
struct alignas(16) Stretch {
  Number loss;
  Number gain;

  [[nodiscard]] __device__ Number applied_to(Number z) const { return z + mul_add(loss, z, gain); }
  [[nodiscard]] __device__ Stretch followed_by(const Stretch& next) const {
    return {loss + mul_add(next.loss, loss, next.loss), next.applied_to(gain)};
  }
  [[nodiscard]] __device__ Stretch of_lane_below(int distance) const {
    return {from_lane_below(loss, distance), from_lane_below(gain, distance)};
  }
};

/// How a launch of carry_kernel shares out a scan, which has under 2^31 states.
struct Runs {
  unsigned chunks;
  unsigned channels;
  int shift;  ///< A block takes 2^shift neighbouring channels.
};

/// One real row of a channel's states, or one pair if Number is complex.
template <class Number>
struct CarriedRow {
  unsigned rows;  ///< The first is the last sample.
  unsigned row;
  unsigned channel;
  unsigned channels;

  [[nodiscard]] __device__ double* place(double* states, unsigned chunk) const {
    constexpr unsigned tile = tile_channels;
    const unsigned series = chunk * channels + channel;
    return states + ((series / tile * rows + row) * tile + series % tile);
  }
  __device__ static Number read(const double* from, Index apart = tile_channels) {
    if constexpr (is_complex<Number>) {
      return {from[0], from[apart]};
    } else {
      return *from;
    }
  }
  __device__ static void write(const Number& z, double* to) {
    if constexpr (is_complex<Number>) {
      to[0] = z.re, to[tile_channels] = z.im;
    } else {
      *to = z;
    }
  }
};

/// Moves `z` past all the block's runs, and returns what it is where this thread's begins. Threads
/// that are `width` apart have consecutive runs of one channel. They are joined in a fixed order.
template <class Number>
__device__ Number join_runs(Stretch<Number> run, int width, Number& z) {
  __shared__ Stretch<Number> of_warps[most_carry_threads / warp_size][tile_channels];
  const int lane = static_cast<int>(threadIdx.x) % warp_size;
  const unsigned warp = threadIdx.x / warp_size;
  const int column = lane & (width - 1);
  for (int distance = width; distance < warp_size; distance *= 2) {
    const Stretch<Number> earlier = run.of_lane_below(distance);
    if (lane >= distance) run = earlier.followed_by(run);
  }
  if (lane >= warp_size - width) of_warps[warp][column] = run;
  __syncthreads();

  Number own{};
#pragma unroll 4
  for (unsigned w = 0; w < blockDim.x / warp_size; ++w) {
    if (w == warp) own = z;
    z = of_warps[w][column].applied_to(z);
  }
  __syncthreads();
  const Stretch<Number> earlier = run.of_lane_below(width);
  return lane >= width ? earlier.applied_to(own) : own;
}

/// A block takes one real row, or one pair if Number is complex. In each round a thread takes a run
/// of chunks of one channel, which it reads all at once and keeps in registers.
template <class Number>
__global__ void __launch_bounds__(most_carry_threads)
    carry_kernel(const Recurrence band, const Runs runs, double* chunk_states) {
  constexpr bool pairs = is_complex<Number>;
  admit_next();
  const int width = 1 << runs.shift;
  const auto rows = static_cast<unsigned>(band.kinds.rows() + 1);
  const auto paired = static_cast<unsigned>(band.kinds.paired);
  const unsigned jobs = pairs ? paired / 2 : rows - paired;
  const unsigned job = blockIdx.x % jobs;
  const CarriedRow<Number> own{rows,
                               pairs      ? 1 + 2 * job
                               : job == 0 ? 0
                                          : paired + job,
                               (blockIdx.x / jobs << runs.shift) + (threadIdx.x & (width - 1)),
                               runs.channels};
  const unsigned chunks = own.channel < runs.channels ? runs.chunks : 0;
  const Number loss = own.read(band.chunk_decrement + last_sample + own.row, 1);
  // No kernel of a scan changes the band's own states before this one.
  Number z = chunks > 0 ? own.read(own.place(band.state, 0)) : Number{};
  await_last();

  for (unsigned round = 0; round < runs.chunks; round += (blockDim.x >> runs.shift) * run_chunks) {
    // Sum up the run.
    const unsigned first = round + (threadIdx.x >> runs.shift) * run_chunks;
    Number gains[run_chunks] = {};
    for (int k = 0; k < run_chunks; ++k) {
      if (first + k < chunks) gains[k] = own.read(own.place(chunk_states, first + k));
    }
    Stretch<Number> run{loss, gains[0]};
    for (int k = 1; k < run_chunks; ++k) run = run.followed_by({loss, gains[k]});

    // Leave each chunk the state that it begins with, and the band the one after the last.
    Number state = join_runs(run, width, z);
    for (int k = 0; k < run_chunks; ++k) {
      if (first + k < chunks) own.write(state, own.place(chunk_states, first + k));
      state = Stretch<Number>{loss, gains[k]}.applied_to(state);
      if (first + k + 1 == chunks) own.write(state, own.place(band.state, 0));
    }
  }
}

}  // namespace kernfold::kernels::soe
