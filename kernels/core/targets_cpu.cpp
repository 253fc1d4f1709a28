// This is compiled with the flags of each cpu.cpp, and so knows which instruction sets those have.
#include <hwy/targets.h>

#include "kernels/core/context.hpp"

namespace kernfold::kernels {

std::vector<std::int64_t> usable_simd_targets() { return hwy::SupportedAndGeneratedTargets(); }

}  // namespace kernfold::kernels
