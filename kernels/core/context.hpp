#pragma once

#include <cstddef>
#include <cstdint>

#include "kernfold/executor.hpp"
#include "kernfold/view.hpp"

namespace kernfold::kernels {

inline constexpr bool with_cuda = KERNFOLD_WITH_CUDA != 0;

/// Values of Context::fault. Any other is the index of a bad pair of rings.
inline constexpr unsigned long long no_fault = ~0ULL;
inline constexpr unsigned long long past_horizon = no_fault - 1;

/// What a kernel knows of its executor.
struct Context {
  Backend backend = Backend::reference;

  int threads = 1;
  std::int64_t simd_target = 0;  ///< Highway's bit for the instruction set.

  int device = 0;
  CUstream_st* stream = nullptr;
  int multiprocessors = 0;
  Index shared_bytes = 0;  ///< The most that a block can opt in to.
  /// A device word that kernels lower when they meet bad input, for Executor::synchronize.
  unsigned long long* fault = nullptr;
};

/// The context's implementation of a family's kernel contract.
template <class Kernels>
const Kernels& kernels_for(const Context& context) {
  if constexpr (with_cuda) {
    if (context.backend == Backend::cuda) return Kernels::cuda();
  }
  return context.backend == Backend::cpu ? Kernels::cpu(context.simd_target) : Kernels::reference();
}

}  // namespace kernfold::kernels
