// The corrections that make a sum over a curve's nodes an integral, for targets on or near it.
//
// The unknowns are the nodes' charges, area times density. Away from a panel the matrix is then
// just g_n between nodes, and its conditioning does not depend on how the panels are graded.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "host/kifmm/pair_plan.hpp"
#include "kernels/kifmm/passes/entries.hpp"

namespace kernfold::kifmm {

/// Every node of each panel that is near each target.
struct NearPattern {
  NearPattern(std::span<const Point> nodes, std::span<const Point> targets);

  std::vector<Index> starts{0};
  std::vector<std::int32_t> columns;
};

/// What must be added to the modes of `plan`, taken as 0 between rings that coincide. The memory is
/// `owner`'s. The targets are on the curve only if they are the same span as its nodes.
kernels::kifmm::ModalSparse near_corrections(detail::PlanBase& owner, const PairPlan& plan,
                                             const NearPattern& pattern,
                                             std::span<const Point> nodes,
                                             std::span<const Point> targets,
                                             const Request& request);

}  // namespace kernfold::kifmm
