#include "tests/cuda/ptxas.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cstdlib>
#include <map>
#include <stdexcept>

#include "host/core/files.hpp"
#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

const std::string& ptxas_report(const std::string& kernel, int architecture) {
  static std::map<std::pair<std::string, int>, std::string> reports;
  std::string& report = reports[{kernel, architecture}];
  if (!report.empty()) return report;
  ScratchDirectory directory;
  const std::string command = fmt::format(
      "'{0}' -v -arch=sm_{1} -e {2} '{3}' -o '{3}.cubin' 2>'{3}.log'", KERNFOLD_PTXAS, architecture,
      kernel, directory.write("module.ptx", ptxsim_control()->module_of(kernel)));
  const int status = std::system(command.c_str());
  report = io::read_file(directory.path("module.ptx.log"));
  if (status != 0) throw std::runtime_error(report);
  return report;
}

int number_before(const std::string& report, const char* words) {
  const std::size_t end = report.find(words);
  if (end == std::string::npos)
    throw std::runtime_error("ptxas did not report" + (words + (": " + report)));
  return std::stoi(report.substr(report.rfind(' ', end - 1)));
}

}  // namespace

Resources resources_of(const ptxsim::LaunchRecord& launch, int architecture) {
  const std::string& report = ptxas_report(launch.kernel, architecture);
  const int registers = number_before(report, " registers");

  // A multiprocessor holds 32 blocks and 64 warps. Each of its quarters has 512 registers a lane,
  // given out in eights, and each block takes 1 KB of shared memory beside its own.
  const auto warps = static_cast<int>((launch.threads + 31) / 32);
  const int by_registers = 4 * (512 / ((registers + 7) / 8 * 8)) / warps;
  const int by_shared =
      (architecture == 80 ? 164 << 10 : 228 << 10) / static_cast<int>(launch.shared_bytes + 1024);
  const int blocks = std::min({32, 64 / warps, by_registers, by_shared});
  return {registers, number_before(report, " bytes spill stores"), blocks * warps / 64.0};
}

}  // namespace kernfold::test
