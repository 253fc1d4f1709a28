// Chooses the order, the leaf size and the operators to store, on the host.
#pragma once

#include <compare>
#include <memory>
#include <vector>

#include "host/kifmm/fmm/lists.hpp"
#include "host/kifmm/fmm/truncation.hpp"
#include "kernels/kifmm/passes/interface.hpp"
#include "kernfold/error.hpp"

namespace kernfold::kifmm {

struct Request {
  Index modes = 1;
  /// The real numbers in a mode's value: 1, 2 or 4.
  int components = 1;
  double tolerance = 0;
  bool gradients = false;
  bool direct = false;
  Index leaf_size = 0;
  Truncation truncation{};
  Progress progress{};
};

/// The kernel matrix from a surface to a check surface. g_n is homogeneous, and invariant under
/// shifts in z, so this is all that it depends on: lengths are in sides of the checked box, from
/// its centre.
struct Operator {
  Index column;
  Surface check;
  Surface source;
  double r = 0;
  double z = 0;
  double side = 1;

  friend auto operator<=>(const Operator&, const Operator&) = default;
};

struct Schedule {
  Schedule(const SortedRings& source_rings, const SortedRings& target_rings, const Request& request,
           Index leaf);

  /// Those that have expansions.
  [[nodiscard]] Index levels() const;

  Index leaf_size;
  Index order;
  Tree sources;
  Tree targets;
  /// Its density_to_check keeps only the links whose matrices are not stored.
  Lists lists;
  /// The modes that the expansions carry.
  Index modes = 0;

  std::vector<Operator> factored;
  std::vector<Index> factor_of;  ///< For each expansion.
  std::vector<Operator> stored;
  std::vector<kernels::kifmm::Use> uses;
  std::vector<Index> use_starts;  ///< For each expansion, and one more.

  double operator_bytes = 0;
};

/// The cheapest on that executor, which may be the direct sum.
std::unique_ptr<Schedule> choose_schedule(const kernels::Context& context,
                                          const SortedRings& sources, const SortedRings& targets,
                                          const Request& request);

}  // namespace kernfold::kifmm
