// The contract of the closed forms: the means of the Laplace kernel and its kin over flat panels.
// They serve only an operator's set-up, which runs on the host, so there is no cuda.cu.
#pragma once

#include <array>
#include <numbers>
#include <span>

#include "kernels/core/registry.hpp"
#include "kernels/pfft/panel_integrals/triple.hpp"

namespace kernfold::kernels::pfft {

inline constexpr double over_four_pi = 0.25 / std::numbers::pi;

/// A flat convex quadrilateral, which is a triangle if two of its corners are one.
struct Facet {
  std::array<Triple<double>, 4> corners{};
  Triple<double> normal{};
  double area = 0;
  double radius = 0;  ///< About the centroid.
};

/// A kernel's value as real numbers: one, a real and an imaginary part, or a 3 x 3 matrix.
using Value = std::array<double, 9>;

/// A kernel's mean over a panel, at a point.
struct Mean {
  const Facet* source;
  Triple<double> x;
  Value value;
};

/// Each function sets the values of `means`.
class ClosedForms {
 public:
  using Set = Single<ClosedForms>;

  virtual void laplace(std::span<Mean* const> means) const = 0;
  /// Of the Laplace kernel's derivative along `direction`.
  virtual void slope(const Triple<double>& direction, std::span<Mean* const> means) const = 0;
  virtual void stokeslet(std::span<Mean* const> means) const = 0;

 protected:
  ~ClosedForms() = default;
};

}  // namespace kernfold::kernels::pfft
