#pragma once

#include <string>

#include "tools/ptxsim/control.hpp"

namespace kernfold::test {

struct Resources {
  int registers;
  int spill_bytes;
  double occupancy;  ///< The share of a multiprocessor's warps that the launch could keep resident.
};

/// Compiles a launch's kernel, from the PTX that ran, for architecture 80 or 90.
Resources resources_of(const ptxsim::LaunchRecord& launch, int architecture);

}  // namespace kernfold::test
