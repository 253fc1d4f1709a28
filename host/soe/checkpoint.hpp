// The checkpoint file of a Convolution. docs/soe.md gives the format.
#pragma once

#include <string>
#include <vector>

#include "host/soe/model.hpp"
#include "kernfold/view.hpp"

namespace kernfold::soe::detail {

struct Checkpoint {
  Index channels = 0;
  double dt = 0;
  double steps = 0;  ///< The time, over dt.
  Model model{};
  /// (channels, terms + 1): each term's z, and then the last sample.
  std::vector<double> states{};
};

std::string encode(const Checkpoint& checkpoint);
/// Reads every format that has been released. `path` is for messages.
Checkpoint decode(const std::string& file, const std::string& path);

/// Refuses a checkpoint that is not of the run which `own` describes.
void require_same_run(const std::string& path, const Checkpoint& saved, const Checkpoint& own);

}  // namespace kernfold::soe::detail
