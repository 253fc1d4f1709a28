#pragma once

#include <complex>
#include <functional>
#include <string>
#include <type_traits>

#include "kernfold/error.hpp"
#include "kernfold/executor.hpp"
#include "kernfold/export.hpp"
#include "kernfold/view.hpp"

namespace kernfold::linalg {

/// Sets y = A x on the solver's executor. x and y: (count, size), a row for each right-hand side.
template <class T>
using LinearMap = std::function<void(const View<const T>& x, const View<T>& y)>;

struct KrylovOptions {
  /// The length of one vector.
  Index size = 0;
  /// Of |b - A x| / |b|, for every right-hand side.
  double tolerance = 1e-8;
  Index max_iterations = 1000;
  /// GMRES holds this many vectors for each right-hand side, and then starts again. At most 1000.
  Index restart = 50;
  Progress progress{};
};

struct Convergence {
  Index iterations = 0;
  /// The largest |b - A x| / |b|, computed from x.
  double residual = 0;
};

/// The solver stopped short of its tolerance. x then holds its last iterate.
class KERNFOLD_API NotConverged : public Error {
 public:
  NotConverged(const std::string& message, const Convergence& last)
      : Error(message), reached(last) {}

  Convergence reached;
};

/// Solves A x = b, starting from the x given, with an optional right preconditioner. b and x:
/// (count, size). All the right-hand sides go through A together. The vectors stay on the executor,
/// and only scalars are read back. T is float, double or their std::complex.
template <class T>
KERNFOLD_API Convergence gmres(const Executor& executor,
                               const std::type_identity_t<LinearMap<T>>& matrix,
                               const std::type_identity_t<View<const T>>& b, const View<T>& x,
                               const KrylovOptions& options,
                               const std::type_identity_t<LinearMap<T>>& preconditioner = {});

/// The same by conjugate gradients, for a Hermitian positive definite matrix and preconditioner.
template <class T>
KERNFOLD_API Convergence cg(const Executor& executor,
                            const std::type_identity_t<LinearMap<T>>& matrix,
                            const std::type_identity_t<View<const T>>& b, const View<T>& x,
                            const KrylovOptions& options,
                            const std::type_identity_t<LinearMap<T>>& preconditioner = {});

}  // namespace kernfold::linalg
