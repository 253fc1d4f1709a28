#include "tests/cuda/workloads.hpp"

#include <fmt/core.h>

#include <cmath>
#include <utility>

namespace kernfold::test {
namespace {

template <class T>
std::string named(const std::string& name) {
  return std::is_same_v<T, float> ? name + ", float" : name;
}

double real(Index count) { return static_cast<double>(count); }

/// What a job may count beyond its method: tables, the edges of tiles, and sums across lanes.
constexpr double margin = 1.1;

constexpr double warp_size = 32;

/// The warp instructions that an H100 issues for each byte of its memory: four a cycle on each of
/// 132 multiprocessors at 1.98 GHz, against 3 TB/s. With more, a kernel cannot be bound by memory.
constexpr double instructions_a_byte = 4 * 132 * 1.98e9 / 3e12;

/// For a job that memory should bound.
Workload streaming(Workload job) {
  job.most.dram_bytes = margin * job.least_bytes;
  job.most.warp_instructions = instructions_a_byte * job.least_bytes;
  return job;
}

template <class T = double>
Workload form(Index n, Index pairs, bool with_vectors) {
  const double extent = real(2 * n - 1);
  const double entries = extent * extent * extent;
  // The betas are a launch of their own, unless one block takes the whole form.
  Workload job{
      named<T>(fmt::format("form, n = {}{}{}", n, pairs > 1 ? fmt::format(", {} pairs", pairs) : "",
                           with_vectors ? ", with its vectors" : "")),
      form_job<T>({n, n, n}, pairs, with_vectors),
      sizeof(T) * (entries + real(pairs) * (3 * extent + 1)),
      2 * entries * real(pairs),
      {.launches = with_vectors && n > 10 ? 2.0 : 1.0, .fp64_instructions = 0}};
  const double beta_flops = with_vectors ? 3 * 2 * real(n * n) : 0;
  if (pairs == 1) {
    // An entry takes a product of two weights, a multiply-add, and under one of its block's sums.
    job.most.flops = 4 * entries + beta_flops;
    return streaming(job);
  }
  // A matrix product in strips of 32 columns, whose results take a product and a multiply-add.
  job.most.flops =
      margin * real(pairs) * (extent * extent * std::ceil(extent / 32) * (2 * 32 + 3) + beta_flops);
  // The pairs share one reading of the symbol. Each is summed in parts, of 64 rows or more.
  const double parts = std::ceil(extent * extent / 64);
  job.most.dram_bytes = margin * (job.least_bytes + sizeof(T) * real(pairs) *
                                                        (parts + (with_vectors ? 3 * real(n) : 0)));
  return job;
}

constexpr Index terms = 32;

/// A term needs two multiply-adds per sample, and its state is a double that is read and written.
template <class T = double>
Workload recurrence(const std::string& name, MakeJob make, Index channels, Index steps) {
  const double updates = real(terms * channels * steps);
  Workload job{named<T>(fmt::format("{}, {} x {} steps", name, channels, steps)),
               std::move(make),
               2 * real(channels) * (sizeof(T) * real(steps) + terms * sizeof(double)),
               4 * updates,
               {.launches = 1}};
  // The update is z += loss z + sigma, which is a flop more, and so three instructions in all.
  if (steps == 1) {
    job.most.flops = margin * 5 * updates;
    job.most.fp64_instructions = margin * 3 * updates / warp_size;
    return streaming(job);
  }
  // Where double is slow, a float state is a compensated sum, which is three flops more again.
  // Splitting a state, joining it and rounding its coefficients then take 8 instructions in FP64.
  job.most.flops = margin * (std::is_same_v<T, float> ? 8 : 5) * updates;
  job.most.fp64_instructions = margin * 8 * real(terms * channels) / warp_size;
  job.most.dram_bytes = margin * job.least_bytes;
  return job;
}

template <class T = double>
Workload convolution(Index channels, Index steps) {
  return recurrence<T>("convolution", convolution_job<T>(terms, channels, steps), channels, steps);
}

/// Few channels are cut into chunks of 128 steps. One launch sums up each chunk, one carries the
/// states along, and one advances the chunks and the steps that are left over.
template <class T = double>
Workload scan(Index channels, Index steps) {
  constexpr Index chunk = 128;
  Workload job = convolution<T>(channels, steps);
  const double samples = real(channels * steps);
  const double states = (terms + 1) * samples / chunk;
  // Where double is slow, float has no leaps, and those last steps are a launch of their own.
  job.most.launches = std::is_same_v<T, float> && steps % chunk != 0 ? 4 : 3;
  // The samples are read twice. The states are written by three launches, and read by two.
  job.most.dram_bytes = margin * (3 * sizeof(T) * samples + 5 * sizeof(double) * states);
  // Summing up repeats each update, without the multiply-add of the output.
  job.most.flops = 2 * job.most.flops - margin * 2 * terms * samples;
  job.most.fp64_instructions = 3 * 8 * states / warp_size;
  return job;
}

/// About 195 flops for a pair of rings, and 9 for each mode.
double ring_flops(Index modes) { return 195 + 9 * real(modes); }

template <class T = double>
Workload green(Index count, Index modes) {
  const double bytes = sizeof(T) * real(count * (4 + modes));
  const double flops = real(count) * ring_flops(modes);
  return {named<T>(fmt::format("ring kernel, {} pairs, {} modes", count, modes)),
          green_job<T>(count, modes),
          bytes,
          flops,
          {.launches = 1,
           .dram_bytes = margin * bytes,
           .flops = margin * flops,
           .fp64_instructions = 0}};
}

/// The flops of order p^3 over those that are needed. A device does whole panels of 8 columns where
/// half are needed, and repeats a reflector's scalars in every lane. That work is of order p^2, and
/// is allowed as much as two further panels.
double panel_excess(Index p) { return real(p + 16) / real(p); }

constexpr Index usual_batch = 4096;

/// It reads the matrix and the right-hand sides, and writes the solutions. In float, only alpha
/// passes through FP64, in three instructions for each problem.
template <class T = double>
Workload tikhonov(Index p, Index batch = usual_batch) {
  const double bytes = 3 * sizeof(T) * real(batch * p * p);
  const double flops = 7 * real(batch * p * p * p);
  return {named<T>(fmt::format("Tikhonov, {} solves, p = {}", batch, p)),
          tikhonov_job<T>(batch, p, p, false),
          bytes,
          flops,
          {.launches = 1,
           .dram_bytes = margin * bytes,
           .flops = margin * panel_excess(p) * flops,
           .fp64_instructions = 3 * real(batch)}};
}

/// A factor is a square and a triangle. As it is stored, a column also has two scalars, and the
/// triangle whole tiles of 8 x 8 on its diagonal, which is 6 numbers more.
Workload kept_factors(Index p, Index batch = usual_batch) {
  Workload job =
      streaming({fmt::format("Tikhonov, {} factors applied to one vector, p = {}", batch, p),
                 tikhonov_job(batch, p, 1, true),
                 8 * real(batch * (3 * p * p / 2 + 2 * p)),
                 5 * real(batch * p * p),
                 {.launches = 1}});
  job.most.dram_bytes += 8 * real(batch * 6 * p);
  return job;
}

/// A column has 40 translations and one factor, each of 8 modes. The launches assemble, factor and
/// solve, so a matrix is written, read and written again.
Workload translations(Index columns) {
  constexpr Index p = 32;
  const double bytes = 8 * real(320 * columns * p * p);
  const double assembly = real(columns * p * p) * 41 * ring_flops(8);
  const double solves = real(columns * 8 * (40 * 5 + 2) * p * p * p);
  return {fmt::format("translations, {} M2L matrices, p = {}", 320 * columns, p),
          translations_job(8, p, columns),
          bytes,
          assembly + solves,
          {.launches = 3,
           .dram_bytes = margin * 3 * bytes,
           .flops = margin * (assembly + panel_excess(p) * solves)}};
}

/// Each pair's 8 modes, and a multiply-add for each.
double direct_flops(Index rings) { return real(rings * rings) * (ring_flops(8) + 2 * 8); }

/// It gathers, interacts and scatters. A lane is allowed 2.5 instructions for each flop, which is
/// not derived: it leaves most for the loads, indices and branches.
Workload direct_rings(Index rings) {
  const double flops = direct_flops(rings);
  return {fmt::format("FMM interact, {} rings summed directly", rings),
          ring_sum_job(rings, 8, 1e-3, rings),
          0,
          flops,
          {.launches = 3, .flops = margin * flops, .warp_instructions = 2.5 * flops / warp_size}};
}

/// A product on n^3 cells is two passes, the filter, and two more. In units of the first pass's
/// spectra, a component moves 1.5 and 3 each way and 4 in the filter, and an entry of the symbol is
/// 4 for each of a block's.
Limits product_limits(Index n, Index components) {
  const double spectra = 16 * real(n * n * n);
  // Each way the passes take 1, 2 and 4 n^3 entries through transforms of 5 log2(n) flops each, and
  // 4 n^3 have complex multiply-adds between.
  return {.launches = 5,
          .dram_bytes = margin * spectra * real(components * (13 + 4 * components)),
          .flops = margin * real(n * n * n * components) *
                   (70 * std::log2(real(2 * n)) + 32 * real(components))};
}

/// It must read x and the spectrum, and write y. Each level's transforms, forward and back, skip
/// the lines that are all padding.
Workload product(Index n, Index levels) {
  const double cells = std::pow(real(n), real(levels));
  const double padded = cells * std::exp2(real(levels));
  const double kept = (2 - std::exp2(real(1 - levels))) / real(levels);
  return {fmt::format("product, {}{}", n,
                      levels == 3   ? "³"
                      : levels == 2 ? "²"
                                    : ""),
          product_job({.levels = std::vector<toeplitz::OperatorLevel>(levels, {n})}),
          8 * (2 * cells + padded * real(n + 1) / real(n)), 5 * padded * std::log2(padded) * kept,
          levels == 3 ? product_limits(n, 1) : Limits{}};
}

/// A step is the product's three launches and four more, and one wait. The start and the final
/// residual take two more products, and up to 11 launches and 16 waits, as counted.
Workload krylov(bool gmres) {
  constexpr Index steps = 8;
  constexpr Index size = 262'144;
  return {.name = fmt::format("solver, {} steps of {} on {} unknowns", steps,
                              gmres ? "GMRES" : "CG", size),
          .make = krylov_job(gmres, size, steps),
          .most = {.launches = (3 + 4) * steps + 2 * 3 + 11, .host_waits = steps + 16}};
}

}  // namespace

Workload core_workload(const std::string& kind, Index size, Index count) {
  if (kind == "form") return form(size, count, count == 1);
  if (kind == "product") return product(size, count);
  if (kind == "convolution") return convolution(size, count);
  if (kind == "tikhonov") return tikhonov(size, count);
  throw InvalidArgument(kind + " is not form, product, convolution or tikhonov");
}

std::vector<Workload> workloads() {
  return {
      form(10, 1, true),
      form(32, 1, true),
      form(200, 1, true),
      form(16, 1024, false),
      form(16, 1024, true),
      form(100, 8, false),
      form<float>(100, 1, true),
      form<float>(16, 1024, false),
      convolution(1'000'000, 1),
      scan(64, 20'000),
      convolution(7000, 512),
      convolution(55'296, 64),
      scan(1, 10'000'000),
      recurrence("convolution of 1000 materials", materials_job(1000, 0, terms, 100'000, 1),
                 100'000, 1),
      recurrence("convolution of 1000 materials", materials_job(1000, 0, terms, 20'000, 64), 20'000,
                 64),
      recurrence("convolution of 16 pairs", materials_job(1, terms / 2, 0, 7000, 512), 7000, 512),
      convolution<float>(100'000, 1),
      scan<float>(64, 20'000),
      convolution<float>(16'384, 256),
      green(100'000, 32),
      green<float>(100'000, 32),
      tikhonov(32),
      tikhonov(64),
      tikhonov<float>(32),
      kept_factors(32),
      translations(1),
      translations(16),
      direct_rings(1500),
      // Its launches are as counted, for a tree of six stages. It must save 90% of the direct sum.
      {.name = "FMM interact, in a sum of 20000 rings",
       .make = ring_sum_job(20'000, 8, 1e-6, 0),
       .most = {.launches = 28, .flops = direct_flops(20'000) / 10}},
      product(100, 3),
      {.name = "product, 32³ of 3 x 3 blocks",
       .make = product_job({.levels = {{32}, {32}, {32}}, .block_rows = 3}),
       .most = product_limits(32, 3)},
      // It reads the matrix and x, and writes y.
      {.name = "product, 32 x 32 directly",
       .make = product_job({.levels = {{32}}}),
       .most = {.launches = 1, .dram_bytes = margin * 8 * (32 * 32 + 2 * 32)}},
      // The rest are far below their benchmarks' sizes, since the simulator is slow.
      // This one is a direct sum's three launches, with two on each side to arrange the modes.
      {.name = "FMM, 128 rings of 256 angles",
       .make = revolved_job(128, 256),
       .most = {.launches = 3 + 2 * 2}},
      {.name = "product, 32³",
       .make = product_job({.levels = {{32}, {32}, {32}}}),
       .most = product_limits(32, 1)},
      // The preconditioner is a transposition and a sparse product.
      {.name = "pFFT and its preconditioner, 4096 panels",
       .make = pfft_job(64, pfft::Method::grid),
       .most = {.launches = 2}},
      krylov(true),
      krylov(false),
      // Its waits are as counted.
      {.name = "scattering, set-up and solve, 16³ cells",
       .make = scatter_job(16),
       .most = {.host_waits = 79}}};
}

}  // namespace kernfold::test
