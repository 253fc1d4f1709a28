// Chooses the leaf size and the operators to store, on the host.
#pragma once

#include <memory>
#include <vector>

#include "host/kifmm/fmm/lists.hpp"

namespace kernfold::kifmm {

struct Schedule {
  Schedule(const SortedRings& source_rings, const SortedRings& target_rings, const Request& request,
           Index leaf, Index most_points);

  /// Those that have expansions.
  [[nodiscard]] Index levels() const;
  /// The most points on a surface.
  [[nodiscard]] Index order() const;
  /// The values in one mode of a link's matrix, from an expansion to another.
  [[nodiscard]] Index entries_of(const Link& link) const {
    return lists.expansions[link.target].order.points * lists.expansions[link.source].order.points *
           parts;
  }

  Index leaf_size;
  Orders orders;
  Tree sources;
  Tree targets;
  /// Its density_to_check keeps only the links whose matrices are not stored.
  Lists lists;
  /// The modes that the expansions carry, and the parts of the kernel.
  Index modes = 0;
  int parts;
  /// Where each expansion's values begin, and the end.
  std::vector<Index> offsets{0};

  /// For each expansion, the first that has the same factors.
  std::vector<Index> factored_as;
  /// If they would take too much memory, the factors are found again in each apply.
  bool keeps_factors = true;
  Index factors = 0;

  /// For each stored matrix, a link that it serves unmirrored.
  std::vector<Link> stored;
  std::vector<kernels::kifmm::Use> uses;
  std::vector<Index> use_starts;  ///< For each expansion, and one more.

  double operator_bytes = 0;
};

/// The cheapest on that executor, which may be the direct sum.
std::unique_ptr<Schedule> choose_schedule(const kernels::Context& context,
                                          const SortedRings& sources, const SortedRings& targets,
                                          const Request& request);

}  // namespace kernfold::kifmm
