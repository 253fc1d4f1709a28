// A caller's kernel: its checks, and what the integrals over the angle need of it.
#pragma once

#include <span>

#include "host/core/plan.hpp"
#include "kernels/kifmm/angles/interface.hpp"
#include "kernfold/kifmm/green.hpp"

namespace kernfold::kifmm {

inline bool is_laplace(const Kernel& kernel) {
  return kernel.wavenumber == 0.0 && !kernel.function;
}

void check_wavenumber(std::complex<double> k);

/// The kernel, checked, and with the reach that any two of these rings need.
Kernel kernel_between(Kernel kernel, std::span<const Point> sources,
                      std::span<const Point> targets);

struct AnglePlan {
  /// Checks the kernel, and tabulates a function. The memory is `plan`'s. Unless `complex` values
  /// are allowed, the kernel's must be real.
  AnglePlan(detail::PlanBase& plan, const Kernel& kernel, bool complex);

  kernels::kifmm::Integrand integrand;
  bool is_real = true;
};

}  // namespace kernfold::kifmm
