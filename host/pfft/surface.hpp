// What the capacitance and drag solvers share.
#pragma once

#include <string>
#include <vector>

#include "host/pfft/geometry.hpp"
#include "kernfold/pfft/solvers.hpp"

namespace kernfold::pfft::detail {

/// A caller's panels, as flat convex elements.
struct Surface {
  Surface(std::span<const Element> panels, const SolverOptions& options);

  /// The caller's name for the panel that an element is part of.
  [[nodiscard]] std::string locate(Index element) const { return name_of(parent[element]); }

  /// Refuses elements that lie on each other, and those that touch where `must_be_apart` says so of
  /// their panels.
  void require_no_overlap(const std::function<bool(Index panel, Index other)>& must_be_apart) const;

  std::function<std::string(Index)> name_of;
  std::vector<Element> elements;
  std::vector<Patch> patches;
  std::vector<Index> parent;
};

/// Builds an operator and solves with it, `batch` right-hand sides at a time.
class Solver {
 public:
  Solver(const Executor& executor, const Kernel& kernel, const Surface& surface, Options options,
         const SolverOptions& given, Index right_hand_sides);

  /// Both are (count, size).
  std::vector<double> solve(const std::vector<double>& rhs);

  Operator<double> matrix;
  Index iterations = 0;

 private:
  Executor executor_;
  const SolverOptions& given_;
  double done_ = 0;
  double total_;
};

}  // namespace kernfold::pfft::detail
