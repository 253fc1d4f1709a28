// What a Kernel is made of.
#pragma once

#include <functional>
#include <vector>

#include "kernfold/soe/kernel.hpp"

namespace kernfold::soe::detail {

/// A kernel on the range of one fit.
struct Sampled {
  /// K(t) exp(Part::decay t), for t in the range.
  std::function<double(double)> value;
  /// The integrals of K(t) and of t K(t) over [0, dt].
  double area;
  double moment;
};

/// A summand that needs fitting.
struct Part {
  std::function<Sampled(const FitOptions& options)> sample;
  /// Whether it is known to be completely monotone.
  bool monotone;
  /// A rate that all of it decays at, at least. Without it, K can be fitted past its underflow.
  double decay = 0;
  double scale = 1;
  /// Whether it acts on the signal's slope.
  bool derivative = false;
};

struct KernelState {
  /// The terms that were given outright.
  std::vector<double> rates{};
  std::vector<double> weights{};
  std::vector<Part> parts{};
};

Kernel kernel_of(Part part);

void require_positive(const char* name, double value);

}  // namespace kernfold::soe::detail
