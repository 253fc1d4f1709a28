// Many steps on a device for any band: many materials, pairs, and terms that bend. A thread takes a
// series, in double, and gives the bits of single steps.
#pragma once

#include "kernels/core/launch.cuh"
#include "kernels/soe/recurrence/interface.hpp"

namespace kernfold::kernels::soe {

inline constexpr int mixed_threads = 64;

/// A few samples of a series stay in registers with their outputs, while its states pass over them
/// from the cache, a row or a pair at a time. `emit` is as in block_kernel.
template <class T, bool emit>
__global__ void __launch_bounds__(mixed_threads, 8)
    mixed_kernel(const __grid_constant__ Recurrence band, const Block<T> block) {
  constexpr int held = 8;
  constexpr int together = 4;  // It takes 120 of the 128 registers on sm_90.
  if (emit && thread_index() == 0) band.clock.tick(block.duration());
  const Index series = thread_index();
  if (series >= block.series()) return;
  const Kinds kinds = band.kinds;
  const Table table = band.own(band.usual, series);  // A scan has one material.
  double* const state = block.state + state_offset(kinds.rows(), series);
  const auto row = [&](int i) -> double& { return state[i * tile_channels]; };
  const auto number = [&](int i, int field) { return __ldg(&table(i, field)); };

  double last = emit ? row(last_sample) : block.sample_before(series, band);
  Recent<double> recent{};
  if (kinds.bends()) {
    const int i = kinds.terms();
    recent =
        emit ? Recent<double>{row(i), row(i + 1), row(i + 2)} : block.recent_before(series, band);
  }
  for (int i = 0; !emit && i < kinds.terms(); ++i) row(i) = 0;

  Index place = block.origin(series);
  for (Index left = block.steps; left > 0; left -= held, place += held * block.stride) {
    const auto steps = static_cast<int>(min(left, Index{held}));
    const auto for_steps = [&](const auto& visit) {
#pragma unroll
      for (int t = 0; t < held; ++t) {
        if (t < steps) visit(t);
      }
    };
    double sigma[held] = {};
    double rise[held] = {};
    double bend[held] = {};
    double out[held] = {};
    for_steps([&](int t) { sigma[t] = block.sigma[place + t * block.stride]; });
    for_steps([&](int t) {
      rise[t] = sigma[t] - last;
      last = sigma[t];
      out[t] = fma(table[on_rise], rise[t], __dmul_rn(table[on_sample], sigma[t]));
      if (!kinds.bends()) return;
      bend[t] = recent.step(rise[t], 1);
      out[t] = fma(table[on_bend], bend[t], out[t]);
    });

#pragma unroll 1
    for (int i = 0; i < kinds.paired; i += 2) {
      const double loss = number(i, decrement);
      const double turn = number(i + 1, decrement);
      const double weights[] = {number(i, weight), number(i + 1, weight)};
      double x = row(i);
      double y = row(i + 1);
      for_steps([&](int t) {
        out[t] = fma(weights[1], y, fma(weights[0], x, out[t]));
        const double more = fma(loss, x, fma(-turn, y, sigma[t]));
        y += fma(loss, y, fma(turn, x, 0.0));
        x += more;
      });
      row(i) = x, row(i + 1) = y;
    }
    // Real terms go a few at a time, so that their loads are in flight together.
    const auto run_terms = [&]<int count>(int first, const double(&drive)[held]) {
      double losses[count];
      double weights[count];
      double z[count];
      for (int k = 0; k < count; ++k) {
        losses[k] = number(first + k, decrement), weights[k] = number(first + k, weight);
        z[k] = row(first + k);
      }
      for_steps([&](int t) {
        for (int k = 0; k < count; ++k) {
          out[t] = fma(weights[k], z[k], out[t]);
          z[k] += fma(losses[k], z[k], drive[t]);
        }
      });
      for (int k = 0; k < count; ++k) row(first + k) = z[k];
    };
    const auto run = [&](int i, int end, const double(&drive)[held]) {
#pragma unroll 1
      for (; i + together <= end; i += together) run_terms.template operator()<together>(i, drive);
#pragma unroll 1
      for (; i < end; ++i) run_terms.template operator()<1>(i, drive);
    };
    run(kinds.paired, kinds.plain, sigma);
    run(kinds.plain, kinds.on_rises, rise);
    run(kinds.on_rises, kinds.on_bends, bend);
    if (emit)
      for_steps([&](int t) { block.out[place + t * block.stride] = static_cast<T>(out[t]); });
  }

  row(last_sample) = last;
  if (!kinds.bends()) return;
  const int i = kinds.terms();
  row(i) = recent.chord, row(i + 1) = recent.tangent, row(i + 2) = recent.length;
}

}  // namespace kernfold::kernels::soe
