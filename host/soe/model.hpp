#pragma once

#include <array>
#include <vector>

#include "kernfold/soe/kernel.hpp"

namespace kernfold::soe::detail {

struct Exponential {
  double rate;
  double weight;
  /// Whether it is convolved with the signal's slope. Such terms follow all the others.
  bool derivative = false;

  bool operator==(const Exponential&) const = default;
};

/// A fitted kernel, complete down to t = 0. With sigma' the signal's slope in the last step,
///
///     C = (the terms, convolved with sigma or its slope) + on_value sigma + on_slope sigma'.
///
/// The last two make up for what the terms miss on [0, dt], so they are exact for any step of at
/// least dt.
struct Model {
  std::vector<Exponential> terms{};
  double on_value = 0;
  double on_slope = 0;
  /// Infinite if nothing was fitted.
  double horizon = 0;
  double error = 0;
  /// Numbers of the kernel itself, which tell it from others however it is fitted.
  std::array<double, 16> signature{};

  bool operator==(const Model&) const = default;
};

Model make_model(const Kernel& kernel, const FitOptions& options);

}  // namespace kernfold::soe::detail
