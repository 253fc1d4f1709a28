// The cost model against measurements, and against costs that can be counted by hand.
#include <gtest/gtest.h>

#include <array>
#include <cmath>
#include <cstdio>

#include "tools/ptxsim/control.hpp"
#include "tools/ptxsim/machine.hpp"
#include "tools/ptxsim/proof/device_buffer.hpp"

namespace ptxsim {
namespace {

/// GB/s of the five kernels below, with only so many blocks resident on a multiprocessor. RRZE-HPC
/// measured these, and publishes them in its gpu-benches repository (commit 1038c5d).
struct Measured {
  int capability;
  int blocks;
  int threads;
  std::array<double, 5> rates;
};
constexpr Measured measurements[] = {
    {80, 1, 32, {106, 42, 80, 142, 76}},          {80, 1, 64, {210, 85, 159, 280, 146}},
    {80, 2, 128, {792, 323, 579, 993, 527}},      {80, 2, 256, {1488, 615, 1025, 1571, 961}},
    {80, 2, 384, {1901, 872, 1379, 1667, 1311}},  {80, 2, 512, {1908, 1119, 1577, 1697, 1516}},
    {80, 2, 768, {1901, 1491, 1682, 1753, 1644}}, {80, 2, 1024, {1894, 1776, 1737, 1794, 1702}},
    {89, 1, 32, {161, 83, 155, 290, 143}},        {89, 1, 64, {322, 163, 297, 532, 276}},
    {89, 2, 128, {847, 617, 774, 830, 758}},      {89, 2, 256, {847, 845, 795, 830, 764}},
    {89, 2, 384, {847, 845, 797, 830, 771}},      {89, 2, 512, {847, 845, 797, 830, 769}},
    {89, 2, 768, {847, 845, 776, 830, 768}},
};

__device__ int own() { return static_cast<int>(blockIdx.x * blockDim.x + threadIdx.x); }

using In = const double* __restrict__;
__global__ void store(double* a, In, In, In) { a[own()] = 0.23; }
__global__ void load(double* a, In b, In, In) {
  if (const double value = b[own()]; value == 123) a[own()] = value;
}
__global__ void scale(double* a, In b, In, In) { a[own()] = 1.2 * b[own()]; }
__global__ void triad(double* a, In b, In c, In d) { a[own()] = b[own()] * d[own()] + c[own()]; }
__global__ void stencil3(double* a, In b, In, In) {
  if (own() > 0) a[own()] = 0.5 * b[own() - 1] - b[own()] + 0.5 * b[own() + 1];
}

constexpr std::array kernels{store, load, scale, triad, stencil3};
constexpr std::array bytes_per_element{8, 8, 16, 32, 16};
constexpr int waves = 2;

cudaDeviceProp device() {
  cudaDeviceProp properties{};
  cudaGetDeviceProperties(&properties, 0);
  return properties;
}

template <class Launch>
LaunchRecord modelled(const Launch& launch) {
  cudaDeviceSynchronize();
  ptxsim_control()->watch(true);
  launch();
  cudaDeviceSynchronize();
  const LaunchRecord record = ptxsim_control()->activity().launches.back();
  ptxsim_control()->watch(false);
  return record;
}

/// A modelled launch of one of the kernels, and the time that the measurement gives it.
struct Trial {
  Estimate estimate;
  double measured;
};

Trial trial(const Measured& row, int column) {
  const int blocks = waves * row.blocks * device().multiProcessorCount;
  const std::vector<double> zeros(blocks * row.threads + 1);
  const DeviceBuffer<double> a(zeros), b(zeros), c(zeros), d(zeros);
  const auto shared = static_cast<int>(device().sharedMemPerMultiprocessor / (row.blocks + 1));
  cudaFuncSetAttribute(kernels[column], cudaFuncAttributeMaxDynamicSharedMemorySize, shared);
  const Estimate estimate =
      modelled([&] { kernels[column]<<<blocks, row.threads, shared>>>(a, b, c, d); }).estimate;
  EXPECT_EQ(estimate.resident_warps, row.blocks * row.threads / 32);
  return {estimate, 1e-9 * bytes_per_element[column] * blocks * row.threads / row.rates[column]};
}

TEST(Model, PredictsTheMeasuredStreamsWithin30Percent) {
  double worst = 0;
  for (const Measured& row : measurements) {
    if (row.capability != 10 * device().major + device().minor) continue;
    for (int column = 0; column < 5; ++column) {
      const auto [estimate, measured] = trial(row, column);
      const double error = measured / estimate.seconds - 1;
      EXPECT_LT(std::abs(error), 0.3) << row.threads << " threads, column " << column;
      worst = std::max(worst, std::abs(error));
    }
  }
  EXPECT_GT(worst, 0);
  std::printf("The worst rate is off by %.0f%%.\n", 100 * worst);
}

// This is the fit: a search on a grid, for the least squares of the errors' logarithms.
TEST(Model, ItsTwoConstantsAreTheBestForTheA100sStoresAndLoads) {
  std::vector<Trial> trials;
  for (const Measured& row : measurements) {
    for (int column = 0; column < 2 && row.capability == 80; ++column)
      trials.push_back(trial(row, column));
  }
  std::array<double, 3> best{INFINITY};
  for (int nanoseconds = 0; nanoseconds <= 500; nanoseconds += 10) {
    for (int halves = 2; halves <= 20; ++halves) {
      double squares = 0;
      for (const auto& [estimate, measured] : trials) {
        const double latency =
            estimate.bounds.at("latency") + waves * (1e-9 * nanoseconds - block_turnaround);
        squares += std::pow(
            std::log(smooth_maximum(latency, estimate.bounds.at("DRAM"), halves / 2.0) / measured),
            2);
      }
      best = std::min(best, {squares, 1e-9 * nanoseconds, halves / 2.0});
    }
  }
  EXPECT_DOUBLE_EQ(block_turnaround, best[1]);
  EXPECT_DOUBLE_EQ(overlap_exponent, best[2]);
}

constexpr int repeats = 512;
constexpr double hertz = 1.41e9;

enum class Step { chain, shuffle, division };

template <Step step>
__global__ void repeat(double* data, unsigned divisor) {
  double x = data[0];
  unsigned n = ~threadIdx.x;
#pragma unroll
  for (int i = 0; i < repeats; ++i) {
    if (step == Step::chain) x = fma(x, x, x);
    if (step == Step::shuffle) n = __shfl_xor_sync(~0U, n, 1);
    if (step == Step::division) n = ~n / divisor;
  }
  if (x + n == 0.5) data[0] = 1;
}

// What comes before and after the repeats is under 1000 cycles of latency, and 10 of any pipe.
TEST(Model, CountsChainsAndPipes) {
  const DeviceBuffer<double> data(std::vector<double>(1));
  const auto cycles = [&](auto kernel, int warps, const char* bound) {
    return hertz * modelled([&] { kernel<<<1, 32 * warps>>>(data, 3); }).estimate.bounds.at(bound);
  };
  EXPECT_NEAR(cycles(repeat<Step::chain>, 1, "latency"), 8 * repeats + 1000, 1000);
  EXPECT_NEAR(cycles(repeat<Step::chain>, 32, "FP64") / 32, repeats, 10);
  EXPECT_NEAR(cycles(repeat<Step::shuffle>, 32, "load/store") / 32, repeats, 10);
  EXPECT_NEAR(cycles(repeat<Step::division>, 32, "issue") / 32, (20 + 1) * repeats / 4, 10);
}

/// Every block reads the first `count` entries twice.
__global__ void reread(const volatile double* data, int count) {
  for (int i = static_cast<int>(threadIdx.x); i < 2 * count; i += 32)
    static_cast<void>(data[i % count]);
}

TEST(Model, FindsTheLevelThatServesAReuse) {
  constexpr int small = 1 << 10;
  constexpr int medium = 1 << 17;  // 1 MB: past L1.
  constexpr int large = 3 << 20;   // 24 MB: past L2.
  const DeviceBuffer<double> data{std::vector<double>(large)};
  const auto expect_reads = [&](int blocks, int count, unsigned from_l2, unsigned from_dram) {
    const Counters counters = modelled([&] { reread<<<blocks, 32>>>(data, count); }).counters;
    EXPECT_EQ(counters.l2_sectors, from_l2 * count / 4) << count;
    EXPECT_EQ(counters.dram_sectors, from_dram * count / 4) << count;
  };
  expect_reads(3, small, 3, 1);
  expect_reads(1, medium, 2, 1);
  expect_reads(1, large, 2, 2);
}

TEST(Model, ChargesLaunchesCopiesAndWaits) {
  const DeviceBuffer<double> data(std::vector<double>(1000));
  ptxsim_control()->watch(true);
  for (int i = 0; i < 2; ++i) store<<<1, 32>>>(data, data, data, data);
  static_cast<void>(data.read());
  const Times seconds = ptxsim_control()->activity().seconds;
  ptxsim_control()->watch(false);
  EXPECT_DOUBLE_EQ(seconds.at("launches"), 2 * 2.7e-6);
  EXPECT_DOUBLE_EQ(seconds.at("copies"), 2.7e-6 + 8000 / host_bandwidth);
  EXPECT_DOUBLE_EQ(seconds.at("host waits"), host_wait_seconds);
}

}  // namespace
}  // namespace ptxsim
