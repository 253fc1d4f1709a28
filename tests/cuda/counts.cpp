// kernfold_counts model|measure JSON [WORDS ...]
//
// `model` needs the simulator. It prints each workload's share of the roofline, and fails if a
// kernel breaks one of the rules in `check`. `measure` times the same workloads on a GPU. The words
// choose the workloads that have them in their names.
#include <cuda_runtime_api.h>
#include <fmt/core.h>

#include <algorithm>
#include <fstream>
#include <nlohmann/json.hpp>
#include <regex>
#include <span>

#include "tests/cuda/workloads.hpp"
#include "tools/ptxsim/control.hpp"

namespace kernfold::test {
namespace {

using Json = nlohmann::ordered_json;

/// Such as "stream<double, true>", or for a job of each.hpp "Gather<double>".
std::string short_name(std::string signature) {
  signature = std::regex_replace(
      signature, std::regex(R"(^void |(\w+|\(anonymous namespace\))::|_kernel)"), "");
  signature.resize(signature.find('('));
  return std::regex_replace(signature, std::regex("^each<(.*[^ ]) ?>$"), "$1");
}

double real(std::uint64_t count) { return static_cast<double>(count); }

std::string largest(const ptxsim::Times& times) {
  return std::ranges::max_element(times, {}, &ptxsim::Times::value_type::second)->first;
}

/// A kernel's launches, added together.
Json describe_kernel(std::span<const ptxsim::LaunchRecord> launches) {
  ptxsim::Counters counters;
  ptxsim::Times bounds;
  double seconds = 0;
  for (const auto& launch : launches) {
    counters += launch.counters;
    seconds += launch.estimate.seconds;
    for (const auto& [name, bound] : launch.estimate.bounds) bounds[name] += bound;
  }
  const auto& widest = *std::ranges::max_element(launches, {}, &ptxsim::LaunchRecord::blocks);
  int spills = 0;
  for (const int architecture : {KERNFOLD_CHECKED_ARCHITECTURES})
    spills += ptxsim_control()->resources(widest.kernel, architecture).spill_bytes;
  return {{"name", short_name(widest.signature)},
          {"launches", launches.size()},
          {"blocks", widest.blocks},
          {"threads", widest.threads},
          {"registers", ptxsim_control()->resources(widest.kernel, 80).registers},
          {"spill_bytes", spills},
          {"resident_warps", widest.estimate.resident_warps},
          {"warp_instructions", counters.warp_instructions},
          {"barriers", counters.barriers},
          {"flops", counters.flops},
          {"l2_bytes", 32 * counters.l2_sectors},
          {"dram_bytes", 32 * counters.dram_sectors},
          {"bank_conflicts",
           real(counters.bank_conflicts) / std::max(1.0, real(counters.shared_accesses))},
          {"seconds", seconds},
          {"bound", largest(bounds)},
          {"bounds", bounds}};
}

Json model(const Workload& workload, const Job& job) {
  ptxsim_control()->watch(true);
  job.execute();
  const int waits = ptxsim_control()->activity().synchronisations;
  const double waited = ptxsim_control()->activity().seconds["host waits"];
  cudaDeviceSynchronize();
  ptxsim::Activity activity = ptxsim_control()->activity();
  ptxsim_control()->watch(false);
  activity.seconds["host waits"] = waited;  // The last was ours.

  Json kernels = Json::array();
  std::ranges::stable_sort(activity.launches, {}, &ptxsim::LaunchRecord::signature);
  for (auto first = activity.launches.begin(); first != activity.launches.end();) {
    const auto last = std::find_if(first, activity.launches.end(), [&](const auto& other) {
      return other.kernel != first->kernel;
    });
    kernels.push_back(describe_kernel({first, last}));
    first = last;
  }

  double seconds = 0;
  for (const auto& [cause, time] : activity.seconds) seconds += time;
  const ptxsim::Roofline peak = ptxsim_control()->roofline();
  const double peak_flops = workload.in_float() ? peak.float_flops : peak.double_flops;
  double share =
      std::max(workload.least_bytes / peak.bytes, workload.least_flops / peak_flops) / seconds;
  for (const Json& kernel : kernels) {
    if (!workload.kernel.empty() && kernel["name"].get<std::string>().starts_with(workload.kernel))
      share = kernel["flops"].get<double>() / peak_flops / kernel["seconds"].get<double>();
  }
  return {{"name", workload.name},
          {"share", share > 0 ? Json(share) : Json()},
          {"target", workload.goal.target > 0 ? Json(workload.goal.target) : Json()},
          {"seconds", seconds},
          {"bound", largest(activity.seconds)},
          {"launches", activity.launches.size()},
          {"copies", activity.copies},
          {"host_waits", waits},
          {"dram_bytes", activity.dram_bytes},
          {"kernels", kernels}};
}

/// The best of several runs, between CUDA events.
Json measure(const Workload& workload, const Job& job) {
  std::array<cudaEvent_t, 2> events{};
  for (cudaEvent_t& event : events) cudaEventCreate(&event);
  float best = INFINITY;
  for (float spent = 0; spent < 200;) {
    float milliseconds = 0;
    job.prepare();
    cudaEventRecord(events[0]);
    job.execute();
    cudaEventRecord(events[1]);
    cudaEventSynchronize(events[1]);
    if (cudaEventElapsedTime(&milliseconds, events[0], events[1]) != cudaSuccess)
      throw DeviceError("timing failed in " + workload.name);
    best = std::min(best, milliseconds);
    spent += milliseconds + 1;
  }
  for (cudaEvent_t event : events) cudaEventDestroy(event);
  return {{"name", workload.name}, {"seconds", 1e-3 * best}};
}

/// Prints each rule that a job breaks, and returns whether it keeps all of them.
bool check(const Workload& workload, const Json& job, bool slow_double) {
  bool kept = true;
  const auto hold = [&](bool met, const std::string& fault) {
    if (!met) fmt::print("FAILED in {}: {}\n", workload.name, fault);
    kept &= met;
  };
  hold(workload.most_launches == 0 || job["launches"] <= workload.most_launches,
       "too many launches");
  hold(!workload.streams || job["dram_bytes"] <= 1.1 * workload.least_bytes,
       "traffic is over 1.1 times the least");
  hold(workload.most_bytes == 0 || job["dram_bytes"] <= workload.most_bytes, "too much traffic");
  hold(slow_double || workload.goal.held == 0 || job["share"] >= workload.goal.held,
       fmt::format("its share of the roofline is under {:.0f}%", 100 * workload.goal.held));
  double in_double = 0;
  for (const Json& kernel : job["kernels"]) {
    hold(kernel["spill_bytes"] == 0, "spills in " + kernel["name"].get<std::string>());
    hold(kernel["bank_conflicts"] < 0.1, "bank conflicts in " + kernel["name"].get<std::string>());
    in_double += kernel["bounds"]["FP64"].get<double>();
  }
  hold(!slow_double || !workload.in_float() || in_double < job["seconds"].get<double>() / 3,
       "FP64 is busy for a third of the time");
  return kept;
}

std::string percent(const Json& share) {
  return share.is_null() ? "" : fmt::format("{:.0f}%", 100 * share.get<double>());
}

void print_tables(const Json& jobs) {
  fmt::print(
      "| job | modelled µs | share of the roofline | target | bound by | launches | copies | host "
      "waits | DRAM MB |\n"
      "|---|---|---|---|---|---|---|---|---|\n");
  for (const Json& job : jobs) {
    fmt::print("| {} | {:.1f} | {} | {} | {} | {} | {} | {} | {:.1f} |\n",
               job["name"].get<std::string>(), 1e6 * job["seconds"].get<double>(),
               percent(job["share"]), percent(job["target"]), job["bound"].get<std::string>(),
               job["launches"].dump(), job["copies"].dump(), job["host_waits"].dump(),
               1e-6 * job["dram_bytes"].get<double>());
  }
  fmt::print(
      "\n| job | kernel | launches | grid | registers | resident warps | warp instructions | "
      "barriers | bank conflicts | modelled µs | bound by |\n"
      "|---|---|---|---|---|---|---|---|---|---|---|\n");
  for (const Json& job : jobs) {
    std::string label = job["name"];
    for (const Json& kernel : job["kernels"]) {
      fmt::print("| {} | `{}` | {} | {} x {} | {} | {} | {} | {} | {} | {:.1f} | {} |\n",
                 std::exchange(label, ""), kernel["name"].get<std::string>(),
                 kernel["launches"].dump(), kernel["blocks"].dump(), kernel["threads"].dump(),
                 kernel["registers"].dump(), kernel["resident_warps"].dump(),
                 kernel["warp_instructions"].dump(), kernel["barriers"].dump(),
                 percent(kernel["bank_conflicts"]), 1e6 * kernel["seconds"].get<double>(),
                 kernel["bound"].get<std::string>());
    }
  }
}

bool run(bool modelled, const char* path, std::span<char*> words) {
  if (modelled && ptxsim_control == nullptr)
    throw InvalidArgument("run this under scripts/simulate");
  const Executor executor = Executor::cuda();
  int float_over_double = 0;
  cudaDeviceGetAttribute(&float_over_double, cudaDevAttrSingleToDoublePrecisionPerfRatio, 0);
  const bool slow_double = float_over_double > 8;
  Json jobs = Json::array();
  bool kept = true;
  for (const Workload& workload : workloads()) {
    const auto chosen = [&](const char* word) {
      return workload.name.find(word) != std::string::npos;
    };
    if (!words.empty() && std::ranges::none_of(words, chosen)) continue;
    const Job job = workload.make(executor);
    job.prepare();
    executor.synchronize();
    jobs.push_back(modelled ? model(workload, job) : measure(workload, job));
    if (modelled) kept &= check(workload, jobs.back(), slow_double);
  }
  if (jobs.empty()) throw InvalidArgument("no workload has such a name");
  if (modelled) print_tables(jobs);
  std::ofstream file(path);
  file << Json{{"device", executor.description()},
               {"slow_double", slow_double},
               {"modelled", modelled},
               {"jobs", jobs}}
              .dump(1)
       << '\n'
       << std::flush;
  if (!file) throw InvalidArgument(fmt::format("cannot write {}", path));
  return kept;
}

}  // namespace
}  // namespace kernfold::test

int main(int argc, char** argv) {
  try {
    const std::string_view mode = argc < 3 ? "" : argv[1];
    if (mode != "model" && mode != "measure")
      throw kernfold::InvalidArgument("usage: kernfold_counts model|measure JSON [WORDS ...]");
    return kernfold::test::run(mode == "model", argv[2], {argv + 3, argv + argc}) ? 0 : 1;
  } catch (const std::exception& error) {
    static_cast<void>(std::fprintf(stderr, "%s\n", error.what()));
    return 2;
  }
}
