// Kernels, and their means over patches.
#pragma once

#include <array>
#include <span>

#include "host/pfft/geometry.hpp"

namespace kernfold::pfft::detail {

using kernels::pfft::ClosedForms, kernels::pfft::Mean, kernels::pfft::Value;

/// Every source that this family puts in a Mean is a Patch.
inline const Patch& source_of(const Mean& mean) { return static_cast<const Patch&>(*mean.source); }

/// A function of the difference of two points.
class PointKernel {
 public:
  virtual ~PointKernel() = default;

  /// Sets `value` to the sum over the nodes of weight G(x - point), leaving out any at x itself.
  virtual void sum(std::span<const Node> nodes, const Vector& x, Value& value) const = 0;

  [[nodiscard]] Value at(const Vector& d) const {
    Value value{};
    sum(std::array{Node{{}, 1}}, d, value);
    return value;
  }

  int size = 1;      ///< Of a Value.
  bool even = true;  ///< Whether G(-d) = G(d).
};

class Green : public PointKernel {
 public:
  /// Sets the values, for points that may be near their panels or on them.
  virtual void near(std::span<Mean* const> means, double tolerance,
                    const ClosedForms& forms) const = 0;
  /// The functions that a stencil must reproduce in order to reproduce this kernel.
  [[nodiscard]] virtual const PointKernel& probes() const { return *this; }

  int components = 1;     ///< Unknowns an element.
  double wavenumber = 0;  ///< How fast it oscillates or decays, if that is known.
  bool is_laplace = false;
  bool is_slope = false;
  bool needs_complex = false;
  int cheapest_order = 1;  ///< The largest Gauss rule that costs less than `near`.
};

/// The derivative of the Laplace kernel along a direction.
class LaplaceSlope final : public Green {
 public:
  explicit LaplaceSlope(const Vector& direction) : direction_(direction) {
    even = false, is_slope = true;
  }

  void sum(std::span<const Node> nodes, const Vector& x, Value& value) const override;
  void near(std::span<Mean* const> means, double tolerance,
            const ClosedForms& forms) const override;

 private:
  Vector direction_;
};

/// Means of a kernel to a relative tolerance.
class Integrator {
 public:
  Integrator(double tolerance, const ClosedForms& closed_forms);

  /// The Gauss order for a patch that is `distance` from the nearest singularity, or `most` + 1 if
  /// no order up to that serves.
  [[nodiscard]] int order(const Green& green, const Patch& patch, double distance,
                          int most = Patch::most_order) const;

  /// Sets the values.
  void evaluate(const Green& green, std::span<Mean> means) const;
  /// Over both, of G(x - y) with x in the target.
  [[nodiscard]] Value mean(const Green& green, const Patch& source, const Patch& target) const;

  const ClosedForms& forms;

 private:
  /// The Gauss order for a mean, or 0 if it is left to Green::near.
  [[nodiscard]] int choose(const Green& green, const Mean& mean) const;
  [[nodiscard]] Value by_rule(const Green& green, const Patch& source, const Patch& target,
                              int order, bool graded) const;
  [[nodiscard]] Value adaptively(const Green& green, const Patch& source, const Patch& target,
                                 double allowed, int depth) const;

  double tolerance_;
  /// The largest radius over distance that each order serves.
  std::array<double, Patch::most_order + 1> reach_{};
};

double magnitude(const Value& value);

}  // namespace kernfold::pfft::detail
