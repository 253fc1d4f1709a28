// The jobs that scripts/counts models and scripts/bench times on a GPU.
#pragma once

#include <string>
#include <vector>

#include "tests/cuda/jobs.hpp"

namespace kernfold::test {

/// Shares of an A100's roofline.
struct Goal {
  double target = 0;
  double held = target;  ///< What the tests require. It is less only where the target is missed.
};

struct Workload {
  std::string name;  ///< That of a job in float ends with the word.
  MakeJob make;
  /// What any method must move and compute. Both are 0 where that is not known.
  double least_bytes = 0;
  double least_flops = 0;
  Goal goal{};
  int most_launches = 0;
  bool streams = false;  ///< Memory bounds it, so its traffic is held to 1.1 times the least.
  /// If given, the share is of this kernel's launches alone, by the flops that they do.
  std::string kernel{};
  double most_bytes = 0;  ///< If given, its traffic is held to this.

  [[nodiscard]] bool in_float() const { return name.ends_with("float"); }
};

std::vector<Workload> workloads();

}  // namespace kernfold::test
