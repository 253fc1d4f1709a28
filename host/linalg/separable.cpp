#include "host/linalg/separable.hpp"

#include <Eigen/QR>
#include <algorithm>
#include <cmath>
#include <utility>

namespace kernfold::linalg {
namespace {

using Matrix = Eigen::MatrixXd;
using Vector = Eigen::VectorXd;
using Qr = Eigen::HouseholderQR<Matrix>;

/// Q' b
Matrix rotated(const Qr& qr, Matrix b) {
  b.applyOnTheLeft(qr.householderQ().adjoint());
  return b;
}

Vector least_squares(const Qr& qr, const Matrix& b) {
  const Eigen::Index n = qr.cols();
  const Vector top = rotated(qr, b).topRows(n);
  return qr.matrixQR().topRows(n).triangularView<Eigen::Upper>().solve(top);
}

/// The columns for some parameters, each scaled to a largest entry of 1.
struct Columns {
  Columns(const SeparableProblem& problem, std::span<const double> parameters)
      : values(std::ssize(problem.target), std::ssize(parameters)),
        slopes(values.rows(), values.cols()),
        scales(values.cols()) {
    const std::size_t rows = problem.target.size();
    for (Eigen::Index j = 0; j < values.cols(); ++j) {
      problem.column(parameters[j], {values.col(j).data(), rows}, {slopes.col(j).data(), rows});
      scales[j] = 1 / values.col(j).cwiseAbs().maxCoeff();
      values.col(j) *= scales[j];
      slopes.col(j) *= scales[j];
    }
  }

  Matrix values;
  Matrix slopes;
  Vector scales;
};

/// The best coefficients for fixed parameters.
struct Projection {
  Projection(const SeparableProblem& problem, std::vector<double> given)
      : parameters(in_order(problem, std::move(given))),
        columns(problem, parameters),
        qr(columns.values) {
    const Vector target =
        Eigen::Map<const Vector>(problem.target.data(), std::ssize(problem.target));
    coefficients = least_squares(qr, target);
    residual = target - columns.values * coefficients;
    norm = std::isfinite(residual.norm()) ? residual.norm() : HUGE_VAL;
  }

  static std::vector<double> in_order(const SeparableProblem& problem,
                                      std::vector<double> parameters) {
    for (double& x : parameters) x = std::clamp(x, problem.lowest, problem.highest);
    std::ranges::sort(parameters);
    return parameters;
  }

  /// The part of `b` that the columns cannot express, in a basis of its own.
  [[nodiscard]] Matrix unexplained(const Matrix& b) const {
    return rotated(qr, b).bottomRows(qr.rows() - qr.cols());
  }

  std::vector<double> parameters;
  Columns columns;
  Qr qr;
  Vector coefficients;
  Vector residual;
  double norm;
};

}  // namespace

SeparableProblem::Solution SeparableProblem::refine(const std::vector<double>& parameters,
                                                    int iterations, double least_gain) const {
  constexpr int attempts = 10;
  constexpr double longest_step = 2;
  const Eigen::Index n = std::ssize(parameters);
  Projection best(*this, parameters);
  double damping = 1e-2;  // Relative to the residual, which spans many decades.
  for (bool improved = true;
       improved && iterations-- > 0 && best.norm > 0 && best.norm < HUGE_VAL;) {
    // Kaufman's Jacobian, reduced to a triangle.
    const Qr jacobian(best.unexplained(best.columns.slopes * best.coefficients.asDiagonal()));
    Matrix system = Matrix::Zero(2 * n, n);
    Matrix wanted = Matrix::Zero(2 * n, 1);
    system.topRows(n) = jacobian.matrixQR().topRows(n).triangularView<Eigen::Upper>();
    wanted.topRows(n) = rotated(jacobian, best.unexplained(best.residual)).topRows(n);
    if (wanted.norm() < std::sqrt(2 * least_gain) * best.norm) break;

    improved = false;
    for (int attempt = 0; attempt < attempts && !improved; ++attempt) {
      system.bottomRows(n).diagonal().setConstant(damping * best.norm);
      const Vector step = least_squares(Qr(system), wanted);
      if (!step.allFinite()) break;
      std::vector<double> moved = best.parameters;
      for (Eigen::Index j = 0; j < n; ++j)
        moved[j] += std::clamp(step[j], -longest_step, longest_step);
      Projection trial(*this, std::move(moved));
      improved = trial.norm < best.norm;
      damping = improved ? damping / 5 : std::max(6 * damping, 0.05);
      if (improved) best = std::move(trial);
    }
  }
  const Vector coefficients = best.coefficients.cwiseProduct(best.columns.scales);
  return {best.parameters,
          {coefficients.begin(), coefficients.end()},
          {best.residual.begin(), best.residual.end()},
          best.norm};
}

std::vector<double> SeparableProblem::extend(std::vector<double> parameters,
                                             std::span<const double> candidates,
                                             bool positive) const {
  const Projection current(*this, parameters);
  const Matrix fresh = current.unexplained(Columns(*this, candidates).values);
  const Vector residual = current.unexplained(current.residual);
  double most = 0;
  parameters.push_back(candidates[0]);
  for (Eigen::Index j = 0; j < fresh.cols(); ++j) {
    const double along = fresh.col(j).dot(residual) / fresh.col(j).norm();
    const double gain = positive ? along : std::abs(along);
    if (gain > most) most = gain, parameters.back() = candidates[j];
  }
  return parameters;
}

// Lawson and Hanson's method: admit the column that the residual leans on most, and move towards
// the least squares on those admitted, dropping each coefficient that reaches zero on the way.
SeparableProblem::Solution SeparableProblem::nonnegative(std::span<const double> candidates,
                                                         const Solution& start) const {
  const Columns all(*this, candidates);
  const Vector wanted = Eigen::Map<const Vector>(target.data(), std::ssize(target));
  Vector x = Vector::Zero(all.values.cols());
  std::vector<Eigen::Index> admitted;
  for (std::size_t i = 0; i < start.parameters.size(); ++i) {
    const auto j = admitted.emplace_back(std::ranges::lower_bound(candidates, start.parameters[i]) -
                                         candidates.begin());
    x[j] = start.coefficients[i] / all.scales[j];
  }

  Vector residual = wanted;
  for (Eigen::Index step = 0; step < 3 * x.size(); ++step) {
    while (!admitted.empty()) {
      const Vector best = least_squares(Qr(all.values(Eigen::all, admitted)), wanted);
      Eigen::Index blocking = -1;
      double length = 1;
      for (Eigen::Index i = 0; i < best.size(); ++i) {
        const double reach = x[admitted[i]] / (x[admitted[i]] - best[i]);
        if (!(best[i] > 0) && !(reach > length)) blocking = i, length = reach > 0 ? reach : 0;
      }
      for (Eigen::Index i = 0; i < best.size() && length > 0; ++i)
        x[admitted[i]] += length * (best[i] - x[admitted[i]]);
      if (blocking < 0) break;
      x[admitted[blocking]] = 0;
      admitted.erase(admitted.begin() + blocking);
    }
    const double before = residual.norm();
    residual = wanted - all.values * x;
    if ((step > 0 && residual.norm() >= before) || std::ssize(admitted) == wanted.size()) break;
    Vector lean = all.values.transpose() * residual;
    for (const Eigen::Index j : admitted) lean[j] = 0;
    Eigen::Index next = 0;
    if (!(lean.maxCoeff(&next) > 0)) break;
    admitted.push_back(next);
  }

  Solution solution{{}, {}, {residual.begin(), residual.end()}, residual.norm()};
  for (Eigen::Index j = 0; j < x.size(); ++j) {
    if (!(x[j] > 0)) continue;
    solution.parameters.push_back(candidates[j]);
    solution.coefficients.push_back(x[j] * all.scales[j]);
  }
  return solution;
}

std::vector<double> stretch(const std::vector<double>& parameters) {
  const std::size_t n = parameters.size();
  std::vector<double> more{parameters.front()};
  for (std::size_t i = 1; i < n; ++i) {
    more.push_back(std::lerp(parameters[i], parameters[i - 1],
                             static_cast<double>(i) / static_cast<double>(n)));
  }
  more.push_back(parameters.back());
  return more;
}

}  // namespace kernfold::linalg
