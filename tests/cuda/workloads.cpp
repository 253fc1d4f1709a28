#include "tests/cuda/workloads.hpp"

#include <fmt/core.h>

#include <cmath>

namespace kernfold::test {
namespace {

template <class T>
std::string named(const std::string& name) {
  return std::is_same_v<T, float> ? name + ", float" : name;
}

double real(Index count) { return static_cast<double>(count); }

template <class T = double>
Workload form(Index n, Index pairs, bool with_vectors, Goal goal, int launches) {
  const Index entries = (2 * n - 1) * (2 * n - 1) * (2 * n - 1);
  return {
      named<T>(fmt::format("form, n = {}{}{}", n, pairs > 1 ? fmt::format(", {} pairs", pairs) : "",
                           with_vectors ? ", with its vectors" : "")),
      form_job<T>({n, n, n}, pairs, with_vectors),
      sizeof(T) * real(entries + pairs * (3 * (2 * n - 1) + 1)),
      2 * real(entries * pairs),
      goal,
      launches,
      pairs == 1};
}

/// 32 terms, each of which is two multiply-adds per sample.
template <class T = double>
Workload convolution(Index channels, Index steps, Goal goal, int launches) {
  return {named<T>(fmt::format("convolution, {} x {} steps", channels, steps)),
          convolution_job<T>(32, channels, steps),
          2 * real(channels) * (sizeof(T) * real(steps) + 32 * sizeof(double)),
          4 * 32 * real(channels * steps),
          goal,
          launches,
          steps == 1};
}

/// About 195 flops for a pair of rings, and 9 for each mode.
double ring_flops(Index modes) { return 195 + 9 * real(modes); }

template <class T = double>
Workload green(Index count, Index modes) {
  return {named<T>(fmt::format("ring kernel, {} pairs, {} modes", count, modes)),
          green_job<T>(count, modes),
          sizeof(T) * real(count * (4 + modes)),
          real(count) * ring_flops(modes),
          {},
          1};
}

template <class T = double>
Workload tikhonov(Index p, Goal goal) {
  return {named<T>(fmt::format("Tikhonov, 4096 solves, p = {}", p)),
          tikhonov_job<T>(4096, p, p, false),
          3 * sizeof(T) * real(4096 * p * p),
          7 * real(4096 * p * p * p),
          goal,
          1};
}

/// A factor is a square and a triangle.
Workload kept_factors(Index p) {
  return {fmt::format("Tikhonov, 4096 factors applied to one vector, p = {}", p),
          tikhonov_job(4096, p, 1, true),
          8 * real(4096 * (3 * p * p / 2 + 2 * p)),
          5 * real(4096 * p * p),
          {0.5},
          1};
}

/// A column has 40 translations and one factor, each of 8 modes.
Workload translations(Index columns, Goal goal) {
  constexpr Index p = 32;
  return {fmt::format("translations, {} M2L matrices, p = {}", 320 * columns, p),
          translations_job(8, p, columns),
          8 * real(320 * columns * p * p),
          real(columns * p * p) * (41 * ring_flops(8) + 8 * (40 * 5 + 2) * p),
          goal,
          3};
}

}  // namespace

std::vector<Workload> workloads() {
  return {
      form(10, 1, true, {}, 1),
      form(32, 1, true, {}, 2),
      form(200, 1, true, {0.85}, 2),
      form(16, 1024, false, {.target = 0.8, .held = 0.7}, 1),
      form(16, 1024, true, {}, 2),
      form(100, 8, false, {0.5}, 1),
      form<float>(100, 1, true, {}, 2),
      form<float>(16, 1024, false, {}, 1),
      convolution(1'000'000, 1, {0.85}, 1),
      convolution(64, 20'000, {0.4}, 4),
      convolution(7000, 512, {0.6}, 3),
      convolution(55'296, 64, {0.8}, 1),
      convolution(1, 10'000'000, {0.45}, 7),
      {"convolution of 1000 materials, 100000 x 1 steps",
       materials_job(1000, 0, 32, 100'000, 1),
       2 * 8 * 33e5,
       4 * 32e5,
       {0.7},
       1},
      {"convolution of 1000 materials, 20000 x 64 steps",
       materials_job(1000, 0, 32, 20'000, 64),
       2 * 8 * 96 * 2e4,
       4 * 32 * 64 * 2e4,
       {},
       1},
      {"convolution of 16 pairs, 7000 x 512 steps",
       materials_job(1, 16, 0, 7000, 512),
       2 * 8 * 544 * 7000.0,
       4 * 32 * 512 * 7000.0,
       {0.6},
       1},
      convolution<float>(100'000, 1, {}, 1),
      convolution<float>(64, 20'000, {}, 4),
      convolution<float>(16'384, 256, {}, 1),
      green(100'000, 32),
      green<float>(100'000, 32),
      tikhonov(32, {0.5}),
      tikhonov(64, {0.5}),
      tikhonov<float>(32, {}),
      kept_factors(32),
      translations(1, {.target = 0.35, .held = 0.17}),
      translations(16, {0.35}),
      {"FMM interact, 1500 rings summed directly",
       ring_sum_job(1500, 8, 1e-3, 1500),
       0,
       1500 * 1500 * (ring_flops(8) + 2 * 8),
       {0.45}},
      {.name = "FMM interact, in a sum of 20000 rings",
       .make = ring_sum_job(20'000, 8, 1e-6, 0),
       .goal = {0.45},
       .kernel = "interact"},
      // It must read x and the spectrum, and write y. The flops are those of bench/products.cpp.
      {.name = "product, 100³",
       .make = product_job({.levels = {{100}, {100}, {100}}}),
       .least_bytes = 8 * (2e6 + 2 * 101 * 200 * 200),
       .least_flops = 5 * 8e6 * std::log2(8e6) * 7 / 12,
       .most_bytes = 450e6},
      {"product, 32³ of 3 x 3 blocks",
       product_job({.levels = {{32}, {32}, {32}}, .block_rows = 3})},
      {"product, 32 x 32 directly", product_job({.levels = {{32}}}), 0, 0, {}, 1},
      // These are far below their benchmarks' sizes, since the simulator is slow.
      {"FMM, 128 rings of 256 angles", revolved_job(128, 256)},
      {"product, 32³", product_job({.levels = {{32}, {32}, {32}}})},
      {"pFFT and its preconditioner, 4096 panels", pfft_job(64, pfft::Method::grid)},
      {"solver, 8 steps of GMRES on 262144 unknowns", krylov_job(true, 262'144, 8)},
      {"solver, 8 steps of CG on 262144 unknowns", krylov_job(false, 262'144, 8)},
      {"scattering, set-up and solve, 16³ cells", scatter_job(16)}};
}

}  // namespace kernfold::test
