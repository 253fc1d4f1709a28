// Prints what the simulator counts for each kernel at its benchmark size, beside ptxas's figures
// and the least that the job must do, and fails if a target is missed. Arguments choose rows by
// their start.
#include <fmt/core.h>

#include <algorithm>
#include <chrono>
#include <string>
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
           5.0 * 320 * 32 * 32 * 32, 3}};
}

/// Such as "stream<double, true>".
std::string short_name(std::string signature) {
  const std::size_t suffix = signature.find("_kernel");
  const std::size_t begin = signature.rfind(':', suffix) + 1;
  signature.erase(suffix, 7);
  return signature.substr(begin, signature.find('(', suffix) - begin);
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
    for (const auto& kernel : by_kernel(launches)) add_kernel(workload, kernel, total);

    const double traffic = 32 * static_cast<double>(total.sectors) / workload.least_bytes;
    const double used = ratio(total.sector_bytes_used, 32 * total.sectors);
    const double flops = static_cast<double>(total.flops) / workload.least_flops;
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
        "| job | kernel | grid | registers | spills | occupancy | sectors | bank conflicts | flops "
        "|\n"
        "|---|---|---|---|---|---|---|---|---|\n{}{}",
        jobs_, kernels_, misses_);
    fmt::print("\nThe simulator ran {:.0f} million thread-instructions a second, while counting.\n",
               static_cast<double>(instructions_) / spent_.count() / 1e6);
    return misses_.empty() && !jobs_.empty();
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
        "| {} | `{}` | {} x {} | {}, {} | {}, {} | {:.0f}%, {:.0f}% | {:.3g} | {:.1f}% | {:.3g} "
        "|\n",
        workload.name, name, kernel.blocks, kernel.threads, ampere.registers, hopper.registers,
        ampere.spill_bytes, hopper.spill_bytes, 100 * ampere.occupancy, 100 * hopper.occupancy,
        static_cast<double>(own.sectors), 100 * conflicts, static_cast<double>(own.flops));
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
