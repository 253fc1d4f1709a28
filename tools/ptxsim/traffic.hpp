#pragma once

#include "tools/ptxsim/control.hpp"
#include "tools/ptxsim/program.hpp"

namespace ptxsim {

/// Count one request, in which each of `lanes` accesses `size` aligned bytes at its address.
void count_global(const Row& addresses, Mask lanes, unsigned size, Counters& counters);
void count_shared(const Row& addresses, Mask lanes, unsigned size, Counters& counters);

}  // namespace ptxsim
