#pragma once

#include "host/core/plan.hpp"
#include "kernels/kifmm/angles/interface.hpp"
#include "kernfold/kifmm/green.hpp"

namespace kernfold::kifmm {

inline bool is_laplace(const Kernel& kernel) {
  return kernel.wavenumber == 0.0 && !kernel.function;
}

/// What a plan needs in order to evaluate the modes of any kernel.
struct AnglePlan {
  /// Checks the kernel, and tabulates a function. The memory is `plan`'s.
  AnglePlan(detail::PlanBase& plan, const Kernel& kernel, Index modes, bool gradients);

  const kernels::kifmm::Angles& angles;
  kernels::kifmm::AngleJob job{};  ///< It has no arrays yet.
  bool is_real = true;
  void* scratch = nullptr;
};

}  // namespace kernfold::kifmm
