// Iterative refinement: solve roughly for the residual, add that to x, and repeat while it helps.
// The residual is always taken afresh, so the rough solver's own errors do not stay in x.
#pragma once

#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>

#include "host/linalg/krylov_space.hpp"

namespace kernfold::toeplitz {

struct Refined {
  Index iterations = 0;
  double residual = 0;  ///< The largest |r| / |b|.
  double backward = 0;  ///< The largest |r| / (|A| |x|), and at least the rounding of A.
  /// Whether each residual is within the tolerance, or else near the least that rounding allows.
  bool settled = true;
};

template <class T>
struct Refinement {
  static constexpr double epsilon = std::numeric_limits<kernels::Real<T>>::epsilon();

  /// Sets d to about the solution for r, whose residual should be under `reduction` times r, in at
  /// most so many iterations. Returns those that it took.
  using Correct = std::function<Index(const View<const T>& r, const View<T>& d, double reduction,
                                      Index iterations)>;

  /// b and x are (count, size). A tolerance of 0 asks for the least residual that rounding allows.
  Refined run(const View<const T>& b, const View<T>& x, double tolerance) const {
    const linalg::KrylovOptions options{.size = b.shape()[1]};
    linalg::KrylovSpace<T> space(executor, matrix, b, x, options, 3);
    executor.state().zero(x.data(), detail::Bytes(x).size());
    space.begin();
    space.measure_from_zero();
    Refined now{.residual = HUGE_VAL};
    for (double reduction = tolerance; now.iterations < max_iterations;) {
      now.iterations += correct(space[0], space[1], std::clamp(reduction, deepest, 0.1),
                                max_iterations - now.iterations);
      space.assign(x, space[2]);
      space.add(1, space.unscaled(space.all(1)), space.all(1), x);
      space.measure();
      const Refined before = now;
      reduction = assess(space, tolerance, now);
      if (!(now.residual <= before.residual) && std::isfinite(before.residual)) {
        space.assign(space[2], x);
        return {now.iterations, before.residual, before.backward, before.settled};
      }
      const bool at_rounding = now.backward <= 2 * epsilon && std::isfinite(before.residual);
      if (reduction >= 1 || at_rounding || !(now.residual < before.residual / 2)) break;
      reduction /= 2;
    }
    executor.state().wait();
    return now;
  }

  const Executor& executor;
  linalg::LinearMap<T> matrix;
  Correct correct;
  double norm;     ///< Of the matrix.
  double deepest;  ///< The most by which one correction can reduce a residual.
  Index max_iterations;

 private:
  /// Returns the factor by which the residuals have still to fall.
  double assess(const linalg::KrylovSpace<T>& space, double tolerance, Refined& result) const {
    result = {.iterations = result.iterations};
    const std::vector<double> gains = space.gains();
    double reduction = 1;
    for (Index c = 0; c < space.count; ++c) {
      const double residual = space.relative_residual(c);
      if (!std::isfinite(residual + gains[c])) {
        result = {result.iterations, HUGE_VAL, HUGE_VAL, false};
        return 1;
      }
      // The product that finds the residual errs by from a twentieth of this to a few times it.
      const double rounding = epsilon * norm * gains[c];
      const double goal = tolerance > 0 ? tolerance : rounding / 16;
      if (residual > goal) reduction = std::min(reduction, goal / residual);
      result.residual = std::max(result.residual, residual);
      result.backward = std::max(result.backward, residual == 0 ? 0 : residual / (norm * gains[c]));
      result.settled =
          result.settled && residual <= std::max(tolerance, std::min(64 * rounding, 0.1));
    }
    result.backward = std::max(result.backward, epsilon);
    return reduction;
  }
};

}  // namespace kernfold::toeplitz
