// The expansions of a Schedule, and the factors and translation matrices that they share, on the
// executor.
//
// A surface is symmetric in z, so it is held as an upper half and that half's mirror image. Its
// matrix [P Q; Q P] then splits into P + Q for the even part and P - Q for the odd one, which
// halves the factors' memory and quarters their work. A complex one is factored as a real one of
// twice the size, whose right-hand sides are the expansions as they lie.
#pragma once

#include <map>
#include <vector>

#include "host/kifmm/fmm/schedule.hpp"
#include "kernels/linalg/tikhonov/interface.hpp"

namespace kernfold::kifmm {

class Operators : public detail::PlanBase {
 public:
  /// `cut` has the schedule's modes. It and `pairs` must outlive this.
  Operators(const PairPlan& pairs, const kernels::kifmm::Cut* cut, const Schedule& schedule,
            const Progress& progress);

  /// One of an expansion's surfaces, which is a shape of unit size, moved and scaled to its box.
  [[nodiscard]] kernels::kifmm::Span span_of(const Schedule& schedule, Index expansion,
                                             Surface surface) const;

  /// Adds the stored translations into the expansions [first, last), which are a level and a
  /// direction, and turns their potentials into densities.
  void complete(Index first, Index last) const;

  /// Each expansion is (modes, points, components).
  kernels::kifmm::Layout surfaces{};

 private:
  /// Matrices that are assembled and factored together, into the slots from `slot` on.
  struct Batch {
    Index first_task;
    Index count;
    Index slot;
    kernels::linalg::Problem problem;
  };
  /// Expansions of one level, direction and order, with the factors that are new to them.
  struct Group {
    Index first;
    Index count;
    Index order;
    double* values;
    std::vector<Batch> batches{};
  };

  void make_shapes(const Schedule& schedule);
  /// Fills in the groups, and returns the slots that each order's factors need.
  std::map<Index, Index> make_groups(const Schedule& schedule);
  void allocate_factors(const std::map<Index, Index>& slots);
  [[nodiscard]] kernels::linalg::Problem problem_of(Index order, double damping = 0) const;
  [[nodiscard]] Index factor_size(Index order) const;
  void factor(const Group& group) const;
  void store_translations(const Schedule& schedule, const Progress& progress);

  const PairPlan& pairs_;
  const kernels::linalg::Kernels<double>& solver_;
  /// It assembles the matrices that are factored.
  kernels::kifmm::Interaction job_;
  bool keeps_factors_;
  std::map<std::tuple<Order, Surface, bool>, Index> shapes_;
  std::vector<Group> groups_;
  std::map<Index, double*> factors_;  ///< By order.
  const Index* slot_of_ = nullptr;
  double* halves_ = nullptr;
  double* parities_ = nullptr;
  double* solver_scratch_ = nullptr;

  double* matrices_ = nullptr;
  const kernels::kifmm::Use* uses_;
  const Index* use_starts_;
  std::vector<Index> host_use_starts_;
};

}  // namespace kernfold::kifmm
