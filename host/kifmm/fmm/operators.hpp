// The factors and translation matrices that a Schedule shares, built on the executor.
//
// A surface is symmetric in z, so it is held as an upper half and that half's mirror image. Its
// matrix [P Q; Q P] then splits into P + Q for the even part and P - Q for the odd one, which
// halves the factors' memory and quarters their work.
#pragma once

#include <vector>

#include "host/kifmm/fmm/schedule.hpp"
#include "host/kifmm/modal_plan.hpp"
#include "kernels/linalg/tikhonov/interface.hpp"

namespace kernfold::kifmm {

/// The upper half and then the lower of the surface of a box of side 1, from its centre. Only the
/// circles of column 0 cross the axis.
std::vector<Point> surface_halves(Surface surface, bool on_axis, Index order);

class Operators : public ModalPlan<double> {
 public:
  Operators(const Executor& owner, const Schedule& schedule, const Request& request);

  /// Adds the stored translations into `count` expansions, and turns their potentials into
  /// densities.
  void complete(double* expansions, Index first, Index count) const;

 private:
  /// matrices: (operators, check_sides, 2, modes, half, half), with rows of sources if `by_source`.
  void assemble(std::span<const Operator> operators, Index check_sides, bool by_source,
                double* matrices) const;
  void factor(std::span<const Operator> operators, const Progress& progress);

  Index half_;
  int components_;
  const kernels::kifmm::Passes& passes_;
  const kernels::linalg::Kernels<double>& solver_;
  kernels::linalg::Problem problem_;
  double* solver_scratch_;
  double* factors_ = nullptr;
  const Index* factor_of_;
  double* matrices_;
  const kernels::kifmm::Use* uses_;
  const Index* use_starts_;
  std::vector<Index> host_use_starts_;
};

}  // namespace kernfold::kifmm
