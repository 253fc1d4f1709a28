// Prints what the simulator counts for each kernel at its benchmark size, beside ptxas's figures
// and the least that the job must do, and fails if a target is missed. Arguments choose rows by
// their start.
#include <fmt/core.h>

#include <algorithm>
#include <chrono>
#include <regex>
#include <string>
#include <utility>
#include <vector>

#include "tests/cuda/jobs.hpp"
#include "tests/cuda/ptxas.hpp"

namespace kernfold::test {
namespace {

struct Workload {
  std::string name;
  MakeJob make;
  double least_bytes;
  double least_flops;
  std::size_t most_launches;
  bool streams = false;  ///< Memory bounds it, so its traffic is held to the least.
  bool fills = true;     ///< It has work enough for every multiprocessor.
};

Workload form(const char* row, Index n, Index pairs) {
  const auto entries = static_cast<double>((2 * n - 1) * (2 * n - 1) * (2 * n - 1));
  const auto vectors = static_cast<double>(pairs * (3 * (2 * n - 1) + 1));
  return {fmt::format("{} form, n = {}", row, n),
          form_job({n, n, n}, pairs),
          8 * (entries + vectors),
          2 * entries * static_cast<double>(pairs),
          2,
          pairs == 1,
          n > 10};
}

Workload convolution(const char* name, Index channels, Index steps, std::size_t launches) {
  const auto samples = static_cast<double>(channels * steps);
  return {name,
          convolution_job(32, channels, steps),
          16 * (samples + 32 * static_cast<double>(channels)),
          4 * 32 * samples,
          launches,
          launches == 1};
}

/// Blocks loop over problems, so 512 of them show what 4096 would.
Workload tikhonov(Index p) {
  const auto square = static_cast<double>(512 * p * p);
  return {fmt::format("K2 512 solves, p = {}", p), tikhonov_job(512, p, false), 24 * square,
          7 * square * static_cast<double>(p), 1};
}

/// A whole method, far below its benchmark's size since the simulator is slow. Its kernels' shares
/// of the sectors, banks and registers do not depend on that size.
Workload part(const char* name, MakeJob make) {
  return {name, std::move(make), 0, 0, 1000, false, false};
}

std::vector<Workload> workloads() {
  return {form("T1", 10, 1),
          form("T1", 32, 1),
          form("T2", 200, 1),
          form("T3", 16, 1024),
          convolution("S1 scan, 64 channels", 64, 20'000, 4),
          convolution("S1 block, 16,384 channels", 16'384, 256, 1),
          convolution("S2 step", 1'000'000, 1, 1),
          convolution("S3 scan, 1 channel", 1, 10'000'000, 6),
          {"K1 32 modes", green_job(10'000, 32), 8 * 36e4, 0, 1},
          tikhonov(32),
          tikhonov(64),
          {"K2 320 M2L, p = 32", translations_job(8, 32), 8.0 * 320 * 32 * 32,
           5.0 * 320 * 32 * 32 * 32, 3},
          part("T4 product, 32³", product_job({.levels = {{32}, {32}, {32}}})),
          part("P pFFT apply and preconditioner, 4096 panels", pfft_job(64)),
          part("P GMRES, 8 steps on 262,144 unknowns", gmres_job(262'144, 8)),
          part("F FMM, 3000 rings, 8 modes", ring_sum_job(3000, 8, 1e-3, 24)),
          part("F revolved, 128 rings of 256 angles", revolved_job(128, 256)),
          part("V set-up and solve, 16³ cells", scatter_job(16))};
}

/// Such as "stream<double, true>", or for a job of each.hpp "Gather<double>".
std::string short_name(std::string signature) {
  signature = std::regex_replace(
      signature, std::regex(R"(^void |(\w+|\(anonymous namespace\))::|_kernel)"), "");
  signature.resize(signature.find('('));
  return std::regex_replace(signature, std::regex("^each<(.*[^ ]) ?>$"), "$1");
}

/// Two times in microseconds on an A100 of 40 GB: the flops at its published 9.7 TFLOP/s, and the
/// sectors at its 1555 GB/s.
std::string model(const ptxsim::Counters& counters) {
  return fmt::format("{:.2f} | {:.2f}", static_cast<double>(counters.flops) / 9.7e6,
                     32 * static_cast<double>(counters.sectors) / 1555e3);
}

double ratio(std::uint64_t part, std::uint64_t whole) {
  return whole == 0 ? 0 : static_cast<double>(part) / static_cast<double>(whole);
}

/// A job's launches, with those of one kernel added together under the largest grid.
std::vector<ptxsim::LaunchRecord> by_kernel(const std::vector<ptxsim::LaunchRecord>& launches) {
  std::vector<ptxsim::LaunchRecord> kernels;
  for (const auto& launch : launches) {
    const auto same = std::ranges::find(kernels, launch.kernel, &ptxsim::LaunchRecord::kernel);
    if (same == kernels.end()) {
      kernels.push_back(launch);
    } else {
      same->blocks = std::max(same->blocks, launch.blocks);
      same->counters += launch.counters;
    }
  }
  return kernels;
}

class Report {
 public:
  void add(const Workload& workload) {
    const Executor executor = Executor::cuda();
    const Job job = workload.make(executor);
    job.prepare();
    executor.synchronize();
    ptxsim_control()->watch(true);
    const auto start = std::chrono::steady_clock::now();
    job.execute();
    executor.synchronize();
    spent_ += std::chrono::steady_clock::now() - start;
    const auto launches = ptxsim_control()->activity().launches;
    ptxsim_control()->watch(false);

    ptxsim::Counters total;
    for (const auto& launch : launches) total += launch.counters;
    instructions_ += total.thread_instructions;
    label_ = workload.name;
    for (const auto& kernel : by_kernel(launches)) add_kernel(workload, kernel, total);

    const double traffic = 32 * static_cast<double>(total.sectors) / workload.least_bytes;
    const double used = ratio(total.sector_bytes_used, 32 * total.sectors);
    const double flops = static_cast<double>(total.flops) / workload.least_flops;
    if (workload.least_bytes > 0)
      jobs_ += fmt::format("| {} | {} | {:.3g} | {:.2f}x | {:.0f}% | {} |\n", workload.name,
                           launches.size(), workload.least_bytes / 1e6, traffic, 100 * used,
                           workload.least_flops > 0 ? fmt::format("{:.2f}x", flops) : "");
    hold(!workload.streams || traffic <= 1.1, workload, "G2: traffic is over 1.1 times the least");
    hold(!workload.streams || used >= 0.9, workload,
         "G2: under 90% of the sectors' bytes are used");
    hold(launches.size() <= workload.most_launches, workload, "G4: too many launches");
  }

  /// Returns whether every target is met.
  [[nodiscard]] bool print() const {
    fmt::print(
        "| job | launches | least MB | global traffic | sector use | flops over the least "
        "|\n|---|---|---|---|---|---|\n{}\n"
        "| job | kernel | grid | registers | spills | occupancy | sector use | bank conflicts | "
        "FP64 µs | uncached µs |\n|---|---|---|---|---|---|---|---|---|---|\n{}{}",
        jobs_, kernels_, misses_);
    fmt::print("\nThe simulator ran {:.0f} million thread-instructions a second, while counting.\n",
               static_cast<double>(instructions_) / spent_.count() / 1e6);
    return misses_.empty() && !kernels_.empty();
  }

 private:
  void add_kernel(const Workload& workload, const ptxsim::LaunchRecord& kernel,
                  const ptxsim::Counters& total) {
    const ptxsim::Counters& own = kernel.counters;
    const Resources ampere = resources_of(kernel, 80);
    const Resources hopper = resources_of(kernel, 90);
    const double conflicts = ratio(own.bank_conflicts, own.shared_accesses);
    const std::string name = short_name(kernel.signature);
    kernels_ += fmt::format(
        "| {} | `{}` | {} x {} | {}, {} | {}, {} | {:.0f}%, {:.0f}% | {:.0f}% | {:.1f}% | {} "
        "|\n",
        std::exchange(label_, ""), name, kernel.blocks, kernel.threads, ampere.registers,
        hopper.registers, ampere.spill_bytes, hopper.spill_bytes, 100 * ampere.occupancy,
        100 * hopper.occupancy, 100 * ratio(own.sector_bytes_used, 32 * own.sectors),
        100 * conflicts, model(own));
    hold(ampere.spill_bytes + hopper.spill_bytes == 0, workload, "G1: spills in " + name);
    hold(std::min(ampere.occupancy, hopper.occupancy) >= 0.25, workload,
         "G1: occupancy under 25% in " + name);
    hold(conflicts < 0.1, workload, "G3: bank conflicts in " + name);
    const bool hot = ratio(own.thread_instructions, total.thread_instructions) > 0.1;
    hold(!hot || !workload.fills || kernel.blocks >= 108, workload,
         "G4: under 108 blocks of " + name);
  }

  void hold(bool met, const Workload& workload, const std::string& miss) {
    if (!met) misses_ += fmt::format("MISSED in {}, {}\n", workload.name, miss);
  }

  std::string label_;  ///< For the next row of kernels.
  std::string jobs_;
  std::string kernels_;
  std::string misses_;
  std::uint64_t instructions_ = 0;
  std::chrono::duration<double> spent_{};
};

}  // namespace
}  // namespace kernfold::test

int main(int argc, char** argv) {
  if (ptxsim_control == nullptr) {
    fmt::print(stderr, "run this under scripts/simulate\n");
    return 2;
  }
  kernfold::test::Report report;
  for (const auto& workload : kernfold::test::workloads()) {
    const auto chosen = [&](const char* start) { return workload.name.starts_with(start); };
    if (argc == 1 || std::any_of(argv + 1, argv + argc, chosen)) report.add(workload);
  }
  return report.print() ? 0 : 1;
}
