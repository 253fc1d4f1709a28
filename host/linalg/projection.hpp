// The linear algebra of variable projection: the coefficients of a fit are solved for exactly, and
// Levenberg-Marquardt moves only the parameters of its columns. That copes with columns so nearly
// dependent that a search in both at once would crawl.
#pragma once

#include <Eigen/QR>
#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

namespace kernfold::linalg {

using Matrix = Eigen::MatrixXd;
using Vector = Eigen::VectorXd;
using Qr = Eigen::HouseholderQR<Matrix>;

/// Q' b
inline Matrix rotated(const Qr& qr, Matrix b) {
  b.applyOnTheLeft(qr.householderQ().adjoint());
  return b;
}

inline Vector least_squares(const Qr& qr, const Matrix& b) {
  const Eigen::Index n = qr.cols();
  const Vector top = rotated(qr, b).topRows(n);
  return qr.matrixQR().topRows(n).triangularView<Eigen::Upper>().solve(top);
}

/// The best coefficients for fixed columns.
struct Projection {
  Projection(const Matrix& columns, const Vector& target)
      : qr(columns),
        coefficients(least_squares(qr, target)),
        residual(target - columns * coefficients),
        norm(std::isfinite(residual.norm()) ? residual.norm() : HUGE_VAL) {}

  /// The part of `b` that the columns cannot express, in a basis of its own.
  [[nodiscard]] Matrix unexplained(const Matrix& b) const {
    return rotated(qr, b).bottomRows(qr.rows() - qr.cols());
  }

  Qr qr;
  Vector coefficients;
  Vector residual;
  double norm;
};

/// Improves a Trial until a step promises to take less than `least_gain` of the residual's norm. It
/// has a Projection `fit`, `slopes()` of that fit in its parameters, and `moved(step)`. A change of
/// 1 in a parameter should be a large one.
template <class Trial>
Trial descend(Trial best, int iterations, double least_gain) {
  constexpr int attempts = 10;
  constexpr double longest_step = 2;
  double damping = 1e-2;  // Relative to the residual, which spans many decades.
  for (bool improved = true;
       improved && iterations-- > 0 && best.fit.norm > 0 && best.fit.norm < HUGE_VAL;) {
    const Matrix slopes = best.slopes();
    const Eigen::Index n = slopes.cols();
    if (n == 0 || n > best.fit.qr.rows() - best.fit.qr.cols()) break;
    // Kaufman's Jacobian, reduced to a triangle.
    const Qr jacobian(best.fit.unexplained(slopes));
    Matrix system = Matrix::Zero(2 * n, n);
    Matrix wanted = Matrix::Zero(2 * n, 1);
    system.topRows(n) = jacobian.matrixQR().topRows(n).triangularView<Eigen::Upper>();
    wanted.topRows(n) = rotated(jacobian, best.fit.unexplained(best.fit.residual)).topRows(n);
    if (wanted.norm() < std::sqrt(2 * least_gain) * best.fit.norm) break;

    improved = false;
    for (int attempt = 0; attempt < attempts && !improved; ++attempt) {
      system.bottomRows(n).diagonal().setConstant(damping * best.fit.norm);
      const Vector step = least_squares(Qr(system), wanted);
      if (!step.allFinite()) break;
      Trial trial = best.moved(step.cwiseMax(-longest_step).cwiseMin(longest_step));
      improved = trial.fit.norm < best.fit.norm;
      damping = improved ? damping / 5 : std::max(6 * damping, 0.05);
      if (improved) best = std::move(trial);
    }
  }
  return best;
}

/// Improves `x`, which is nowhere negative, to the least squares of that kind. Returns the
/// residual.
Vector nonnegative_least_squares(const Matrix& columns, const Vector& wanted, Vector& x);

}  // namespace kernfold::linalg
