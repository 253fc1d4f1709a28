// The Galerkin system (D - k^2 P + Q) u = f, in either precision.
#pragma once

#include <memory>

#include "host/core/plan.hpp"
#include "host/vie/medium.hpp"
#include "kernels/vie/fields/fields.hpp"

namespace kernfold::vie {

class System {
 public:
  using Scalar = kernels::vie::Scalar;

  /// The memory is `plan`'s.
  static std::unique_ptr<System> make(detail::PlanBase& plan, const kernels::vie::Cells& grid,
                                      const Medium& medium, const Options& options);
  virtual ~System() = default;

  /// From the incident field's moments to the currents, which are written only on success.
  virtual linalg::Convergence solve(const Scalar* moments, Scalar* currents) const = 0;
  /// These two have the caller's order of axes in `fields`, `currents` and `moments`.
  virtual void cell_fields(const kernels::vie::Solution& solution, const Scalar* incident,
                           Scalar* fields) const = 0;
  virtual void radiate(const Scalar* currents, Scalar* moments) const = 0;
};

}  // namespace kernfold::vie
