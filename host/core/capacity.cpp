#include "host/core/capacity.hpp"

#include <fmt/core.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <fstream>

namespace kernfold::detail {

std::optional<std::size_t> cgroup_limit(const std::filesystem::path& root) {
  std::optional<std::size_t> least;
  std::ifstream groups(root / "proc/self/cgroup");
  // A line is "id:controllers:path". Version 2 has one line, with no controllers.
  for (std::string id, controllers, path; std::getline(groups, id, ':') &&
                                          std::getline(groups, controllers, ':') &&
                                          std::getline(groups, path);) {
    const bool unified = controllers.empty();
    if (!unified && (',' + controllers + ',').find(",memory,") == std::string::npos) continue;
    // In a container the mount begins part of the way down the path, and its top holds the limit.
    for (auto group = std::filesystem::path(path).relative_path();; group = group.parent_path()) {
      std::ifstream file(root / "sys/fs/cgroup" / controllers / group /
                         (unified ? "memory.max" : "memory.limit_in_bytes"));
      if (std::size_t limit = 0; file >> limit) least = std::min(least.value_or(limit), limit);
      if (group.empty()) break;
    }
  }
  return least;
}

std::size_t host_capacity() {
  auto least = static_cast<std::size_t>(sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE));
  if (rlimit space{}; getrlimit(RLIMIT_AS, &space) == 0)
    least = std::min<std::size_t>(least, space.rlim_cur);
  return std::min(least, cgroup_limit("/").value_or(least));
}

std::string describe_bytes(double bytes) {
  constexpr std::array units{"bytes", "kB", "MB", "GB", "TB", "PB", "EB"};
  std::size_t unit = 0;
  for (; bytes >= 999.5 && unit + 1 < units.size(); ++unit) bytes /= 1000;
  return bytes < 10 ? fmt::format("{:.2g} {}", bytes, units[unit])
                    : fmt::format("{:.0f} {}", bytes, units[unit]);
}

}  // namespace kernfold::detail
