// The numbers whose errors are reported, and what each is measured against.
#pragma once

#include "host/pfft/solvers/model.hpp"

namespace kernfold::pfft::detail {

/// A result's outputs are the entries of its symmetric matrix, then the sums of its rows, and then
/// the sum of those. Real and imaginary parts count as outputs of their own. So an error or a scale
/// is complex too, with a part for each.
class Outputs {
 public:
  /// `matrix` is a solution's. If `keeps_sums` is set, the symmetric one has its column sums.
  Outputs(const Model& model, const Scalars& matrix, bool keeps_sums);

  /// It is linear, so it also gives the changes that a change of the matrix makes.
  [[nodiscard]] Scalars of(const Scalars& matrix) const;

  /// What the accuracy is a share of. It is infinite for an output that is not held to it.
  [[nodiscard]] Scalars scales(const Scalars& values, const Scalars& errors, bool relative) const;
  /// The errors of an operator and an iteration that err by this share of the diagonal.
  [[nodiscard]] Scalars noise(double share) const;
  /// The least share of the diagonal that any coupling or loss is.
  [[nodiscard]] double smallest() const;

  /// Replaces a positive coupling or a negative row sum by zero, which is nearer to the truth.
  void make_possible(Scalars& values, Scalars& errors) const;

 private:
  /// The geometric mean of the diagonal entries in an output's row and column.
  [[nodiscard]] double diagonal_at(Index output) const;

  Index m_;
  bool is_capacitance_;
  double loss_tangent_ = 0;      ///< The largest.
  std::vector<double> weights_;  ///< Of each entry, against its transpose's.
  Scalars own_;                  ///< The outputs of the constructor's matrix.
};

/// The size of each part.
inline Scalar sizes_of(const Scalar& x) { return {std::abs(x.real()), std::abs(x.imag())}; }
inline Scalars sizes_of(Scalars all) {
  for (Scalar& each : all) each = sizes_of(each);
  return all;
}

/// The largest share of its scale that any error is.
double worst_share(const Scalars& errors, const Scalars& scales);

}  // namespace kernfold::pfft::detail
