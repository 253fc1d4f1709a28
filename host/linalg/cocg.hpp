#pragma once

#include "kernfold/linalg/krylov.hpp"

namespace kernfold::linalg {

/// Conjugate gradients with the bilinear product (van der Vorst and Melissen 1990), for a complex
/// symmetric matrix and one right-hand side. It keeps four vectors, however many steps it takes.
/// The preconditioner is symmetric too, or empty.
template <class T>
Convergence cocg(const Executor& executor, const LinearMap<T>& matrix, const View<const T>& b,
                 const View<T>& x, const KrylovOptions& options,
                 const LinearMap<T>& preconditioner);

}  // namespace kernfold::linalg
