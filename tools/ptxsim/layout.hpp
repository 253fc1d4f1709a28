#pragma once

#include <vector>

#include "tools/ptxsim/program.hpp"

namespace ptxsim {

/// Reorders basic blocks so that every branch but a loop's goes forward, and a loop comes before
/// its exits. The path at the lowest pc is then the one that the others should wait for. nvcc's own
/// order puts cold blocks last, where their lanes would be left behind until the kernel's end.
void lay_out(std::vector<Instruction>& code);

}  // namespace ptxsim
