// How much memory a job may use, and sizes as people read them.
#pragma once

#include <cstddef>
#include <filesystem>
#include <optional>
#include <string>

namespace kernfold::detail {

/// The least of physical memory, the cgroup's limit and RLIMIT_AS. Batch systems set the last two.
std::size_t host_capacity();

/// The least memory limit of this process's cgroup and its ancestors, in either version of cgroups.
/// `root` is the folder that holds proc and sys.
std::optional<std::size_t> cgroup_limit(const std::filesystem::path& root);

/// Such as "29 GB" or "1.5 MB".
std::string describe_bytes(double bytes);

}  // namespace kernfold::detail
