// The stage `time`: the card, the core kernels beside their peers, the commands, and the other
// jobs.
#include <fmt/format.h>

#include "tools/kit/stages.hpp"

namespace kernfold::kit {
namespace {

/// A core kernel's job. It is given to kernfold_gpu_bench and to each peer in the same words.
struct Comparison {
  const char* row;
  Words full;
  Words small;
  Words libraries;
  Json target = Json::object();  ///< A share of the bandwidth, or a ratio to one peer.
};

std::vector<Comparison> comparisons() {
  const Json streams{{"share", 0.85}};
  const auto beats = [](const char* peer, double ratio) {
    return Json{{"peer", peer}, {"ratio", ratio}};
  };
  return {{"Form, n = 200", {"form", "200", "1"}, {"form", "12", "1"}, {"cuBLAS"}, streams},
          {"Convolution, a million channels, one step",
           {"convolution", "1000000", "1"},
           {"convolution", "500", "1"},
           {},
           streams},
          {"4096 Tikhonov solves of order 32",
           {"tikhonov", "32", "4096"},
           {"tikhonov", "32", "2"},
           {"cuBLAS", "cuSOLVER"},
           beats("cuBLAS", 5)},
          {"Toeplitz product, 100³",
           {"product", "100", "3"},
           {"product", "10", "3"},
           {"cuFFT", "method=cufft"},
           beats("cuFFT", 3)},
          {"Toeplitz product, 2048²",
           {"product", "2048", "2"},
           {"product", "32", "2"},
           {"cuFFT", "method=cufft"},
           beats("cuFFT", 3)},
          {"Convolution, 64 channels, 20,000 steps",
           {"convolution", "64", "20000"},
           {"convolution", "4", "200"},
           {"cuFFT"},
           beats("PyTorch", 10)},
          {"Form, n = 32", {"form", "32", "1"}, {"form", "4", "1"}, {"cuBLAS", "cuFFT"}},
          {"1024 forms, n = 16", {"form", "16", "1024"}, {"form", "4", "32"}, {"cuBLAS"}},
          {"4096 Tikhonov solves of order 64",
           {"tikhonov", "64", "4096"},
           {"tikhonov", "64", "1"},
           {"cuBLAS"}}};
}

/// Its record gains the line of JSON that it prints.
Job timing(const char* table, const std::string& row, const std::string& who, Words command,
           const Words& arguments) {
  command.insert(command.end(), arguments.begin(), arguments.end());
  return {fmt::format("{}: {}", row, who),
          command,
          45,
          {{"table", table}, {"row", row}, {"who", who}},
          [](const Result& result, Json& record) {
            if (result.status == passed) record["measured"] = json_in(result.output);
            return std::vector<Job>();
          }};
}

}  // namespace

std::vector<Job> time_jobs(const Kit& kit) {
  const Words bench{kit.program("kernfold_gpu_bench")};
  std::vector<Job> jobs{
      timing("card", "Bandwidth", "card", bench, {"bandwidth", kit.is_small ? "1" : "1024"}),
      timing("card", "FP64", "card", bench, {"fp64", kit.is_small ? "1" : "16384"})};

  std::vector<Job> in_torch;  // Each takes seconds to import it.
  const Result python = run_one({kit.python, "--version"});
  for (const auto& [row, full, small, libraries, target] : comparisons()) {
    const Words& job = kit.is_small ? small : full;
    jobs.push_back(timing("kernels", row, "kernfold", bench, job));
    jobs.back().facts["target"] = target;
    for (const std::string& library : libraries) {
      Job& peer = jobs.emplace_back(
          timing("kernels", row, library, {kit.program("kernfold_gpu_peers"), library}, job));
      if (kit.is_simulated() && (library == "cuBLAS" || library == "cuSOLVER"))
        peer.command = skipped_job("", "the simulator has no " + library).command;
    }
    Job& peer = in_torch.emplace_back(
        timing("kernels", row, "PyTorch", {kit.python, kit.root / "share/torch_peers.py"}, job));
    if (python.status != passed)
      peer.command = skipped_job("", kit.python + " was not found").command;
  }
  jobs.insert(jobs.end(), in_torch.begin(), in_torch.end());

  const std::vector<Job> commands = command_jobs(kit);
  jobs.insert(jobs.end(), commands.begin(), commands.end());
  for (const std::string name : kit.device.at("workloads")) {
    if (!kit.is_small || name.starts_with("form, n = 10,"))
      jobs.push_back(timing("jobs", name, "kernfold", bench, {"workload", name}));
  }
  return jobs;
}

}  // namespace kernfold::kit
