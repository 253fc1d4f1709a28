#pragma once

#include <functional>
#include <span>
#include <vector>

namespace kernfold::linalg {

/// Least squares for target = sum_j c_j column(x_j), by the method of projection.hpp.
struct SeparableProblem {
  struct Solution {
    std::vector<double> parameters;  ///< Increasing.
    std::vector<double> coefficients;
    std::vector<double> residual;
    double norm;  ///< Of the residual; infinite if the columns are dependent.
  };

  /// Writes the column for a parameter, and its derivative.
  std::function<void(double parameter, std::span<double> value, std::span<double> slope)> column;
  std::vector<double> target;
  /// The parameters' range. They should be scaled so that a change of 1 is a large one.
  double lowest;
  double highest;

  /// Stops when a step promises to take less than `least_gain` of the residual's norm.
  [[nodiscard]] Solution refine(const std::vector<double>& parameters, int iterations,
                                double least_gain) const;

  /// `parameters` with whichever candidate would shrink the residual most, with a coefficient that
  /// is `positive` if that is asked.
  [[nodiscard]] std::vector<double> extend(std::vector<double> parameters,
                                           std::span<const double> candidates, bool positive) const;

  /// The best solution with positive coefficients on some of the increasing `candidates`. It begins
  /// from an earlier one on them, which may be empty.
  [[nodiscard]] Solution nonnegative(std::span<const double> candidates,
                                     const Solution& start) const;
};

/// One more parameter over the same range, spaced as these are.
std::vector<double> stretch(const std::vector<double>& parameters);

}  // namespace kernfold::linalg
