// Kernels, and their means over patches.
#pragma once

#include <array>
#include <span>

#include "host/pfft/geometry.hpp"

namespace kernfold::pfft::detail {

/// A kernel's value as real numbers: one, a real and an imaginary part, or a 3 x 3 matrix.
using Value = std::array<double, 9>;

class Green {
 public:
  virtual ~Green() = default;

  /// Sets `value` to the sum over the nodes of weight G(x - point), leaving out any at x itself.
  virtual void sum(std::span<const Node> nodes, const Vector& x, Value& value) const = 0;
  /// Sets `value` to the mean over a panel, for an x that may be near it or on it.
  virtual void near(const Patch& panel, const Vector& x, double tolerance, Value& value) const = 0;
  /// Functions of d, as a kernel, which a stencil must reproduce in order to reproduce this one.
  [[nodiscard]] virtual const Green& probes() const { return *this; }

  [[nodiscard]] Value at(const Vector& d) const {
    Value value{};
    sum(std::array{Node{{}, 1}}, d, value);
    return value;
  }

  int size = 1;           ///< Of a Value.
  int components = 1;     ///< Unknowns an element.
  double wavenumber = 0;  ///< How fast it oscillates or decays, if that is known.
  bool even = true;       ///< Whether G(-d) = G(d).
  bool is_laplace = false;
  bool is_slope = false;
  bool needs_complex = false;
  int cheapest_order = 4;  ///< The largest Gauss rule that costs less than `near`.
};

/// The derivative of the Laplace kernel along a direction.
class LaplaceSlope final : public Green {
 public:
  explicit LaplaceSlope(const Vector& direction) : direction_(direction) {
    even = false, is_slope = true;
  }

  void sum(std::span<const Node> nodes, const Vector& x, Value& value) const override;
  void near(const Patch& panel, const Vector& x, double tolerance, Value& value) const override;

 private:
  Vector direction_;
};

/// Means of a kernel to a relative tolerance.
class Integrator {
 public:
  explicit Integrator(double tolerance);

  /// The Gauss order for a patch that is `distance` from the nearest singularity, or a very large
  /// one.
  [[nodiscard]] int order(const Green& green, const Patch& patch, double distance) const;

  /// Over the source, at x.
  [[nodiscard]] Value mean(const Green& green, const Patch& source, const Vector& x) const;
  /// Over both, of G(x - y) with x in the target.
  [[nodiscard]] Value mean(const Green& green, const Patch& source, const Patch& target) const;

 private:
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
