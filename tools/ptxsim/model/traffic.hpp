// What one request asks of memory, given the address of each of its lanes.
#pragma once

#include <span>

#include "tools/ptxsim/program.hpp"

namespace ptxsim {

/// The distinct addresses of `lanes` in order, in units of `unit` bytes, which is a power of two.
std::span<std::uint64_t> distinct(const Row& addresses, Mask lanes, unsigned unit, Row& buffer);

struct Passes {
  int least = 0;  ///< If no banks conflicted.
  int taken = 0;
};

/// The passes over the banks of shared memory or L1, if each lane accesses `size` aligned bytes.
Passes bank_passes(const Row& addresses, Mask lanes, unsigned size);

}  // namespace ptxsim
