#pragma once

#include "kernfold/detail/scalar.hpp"

namespace kernfold::kernels {

/// Sets a flag that other threads may be setting too.
KERNFOLD_SHARED void raise(int& flag) {
#ifdef __CUDA_ARCH__
  flag = 1;
#else
  __atomic_store_n(&flag, 1, __ATOMIC_RELAXED);
#endif
}

}  // namespace kernfold::kernels
