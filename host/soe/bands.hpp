// Sorts a run's channels into the bands of kernfold/detail/states.hpp, on the host.
#pragma once

#include <vector>

#include "host/soe/checkpoint.hpp"

namespace kernfold::soe::detail {

struct Arrangement {
  Index channels = 0;
  /// The model of each column of the band's tables. One may have several columns.
  std::vector<int> models{};
  /// As in kernels::soe::Band, for whole tiles of slots. Each is empty where that has null.
  std::vector<int> channel{};
  std::vector<int> material{};
};

/// Channels whose kernel is zero are left out.
std::vector<Arrangement> arrange(const Run& run, Backend backend);

}  // namespace kernfold::soe::detail
