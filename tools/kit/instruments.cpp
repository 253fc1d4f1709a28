// The stages `sanitize` and `profile`, which run kernfold under NVIDIA's own tools.
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cstdlib>

#include "kernfold/error.hpp"
#include "tools/kit/stages.hpp"

namespace kernfold::kit {
namespace {

void require_tool(const char* name) {
  if (const Result tool = run_one({name, "--version"}); tool.status != passed) {
    throw Error(fmt::format("{} cannot be run, and should be on the PATH: {}", name,
                            reason_in(tool.output)));
  }
}

/// The cells of a row of Nsight Compute's CSV, all of which are in quotes.
Words cells_of(const std::string& line) {
  Words cells;
  for (std::size_t start = 1; line.starts_with('"') && start < line.size();) {
    const std::size_t end = std::min(line.find("\",", start), line.size() - 1);
    cells.push_back(line.substr(start, end - start));
    start = end + 3;
  }
  return cells;
}

/// Each launch's name and metrics. A row of the output holds one metric of one launch.
Json launches_in(const std::string& output) {
  Json launches = Json::object();
  Words heading;
  for (const std::string& line : lines_of(output)) {
    const Words cells = cells_of(line);
    if (!cells.empty() && cells[0] == "ID") heading = cells;
    const auto cell = [&](const char* name) {
      const auto column =
          static_cast<std::size_t>(std::ranges::find(heading, name) - heading.begin());
      return column < std::min(cells.size(), heading.size()) ? cells[column] : "";
    };
    if (cells == heading || cell("Metric Name").empty()) continue;
    std::string value = cell("Metric Value");
    std::erase(value, ',');
    Json& launch = launches[cells[0]];
    launch["kernel"] = cell("Kernel Name");
    launch[fmt::format("{} [{}]", cell("Metric Name"), cell("Metric Unit"))] =
        std::strtod(value.c_str(), nullptr);
  }
  Json list = Json::array();
  for (const Json& launch : launches) list.push_back(launch);
  return list;
}

}  // namespace

std::vector<Job> sanitize_jobs(const Kit& kit) {
  require_tool("compute-sanitizer");
  std::vector<Job> jobs;
  for (const Shard& shard : cuda_shards(kit, false)) {
    // The commands' tests add no kernel, and run them in other processes.
    if (shard.name.find("Commands") != std::string::npos) continue;
    for (const char* tool : {"memcheck", "racecheck", "initcheck", "synccheck"}) {
      // racecheck loses track of launches that come from several threads at once.
      Words tests = shard.tests;
      std::erase_if(tests, [&](const std::string& test) {
        return tool == std::string_view("racecheck") && test.find("Threads") != std::string::npos;
      });
      if (tests.empty()) continue;
      // Some tests make a call to CUDA fail on purpose.
      jobs.push_back(
          shard_job({fmt::format("{}: {}", tool, shard.name), shard.program, tests},
                    {"KERNFOLD_REQUIRE_GPU=1", "KERNFOLD_FULL_SIZE=0", "OMP_NUM_THREADS=1",
                     "compute-sanitizer", "--tool", tool, "--error-exitcode", "1",
                     "--report-api-errors", "no", "--print-limit", "5"},
                    120));
    }
  }
  return jobs;
}

std::vector<Job> profile_jobs(const Kit& kit) {
  require_tool("ncu");
  // One job of each core kernel comes first.
  constexpr std::array<std::string_view, 6> first{
      "form, n = 200, with its vectors", "convolution, 1000000 x 1 steps",
      "Tikhonov, 4096 solves, p = 32",   "product, 100³",
      "convolution, 64 x 20000 steps",   "translations, 5120 M2L matrices, p = 32"};
  auto names = kit.device.at("workloads").get<Words>();
  std::ranges::stable_sort(names, {},
                           [&](const std::string& name) { return std::ranges::find(first, name); });

  std::vector<Job> jobs;
  for (const std::string& name : names) {
    Job& job =
        jobs.emplace_back(Job{name,
                              {"ncu", "--csv", "--print-units", "base", "--clock-control", "none",
                               "--profile-from-start", "off", "--launch-count", "12"}});
    for (const char* section :
         {"SpeedOfLight", "LaunchStats", "Occupancy", "MemoryWorkloadAnalysis",
          "ComputeWorkloadAnalysis", "SchedulerStats", "WarpStateStats"})
      job.command.insert(job.command.end(), {"--section", section});
    if (!kit.kernels.empty())
      job.command.insert(job.command.end(), {"--kernel-name", "regex:" + kit.kernels});
    job.command.insert(job.command.end(), {kit.program("kernfold_gpu_bench"), "workload", name});
    job.read = [](const Result& result, Json& record) {
      record["launches"] = launches_in(result.output);
      return std::vector<Job>();
    };
  }
  return jobs;
}

}  // namespace kernfold::kit
