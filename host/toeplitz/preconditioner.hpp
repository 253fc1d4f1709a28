#pragma once

#include <complex>
#include <vector>

#include "host/linalg/vectors.hpp"
#include "kernfold/toeplitz/operator.hpp"

namespace kernfold::toeplitz {

/// Replaces vector 0, a circulant of (each level's size, order, order), by its inverse times its
/// number of points. Its entries are rounded to `epsilon`.
void invert_circulant(const Executor& executor, const linalg::Vectors<std::complex<double>>& arrays,
                      const std::vector<OperatorLevel>& levels, Index order, double epsilon);

}  // namespace kernfold::toeplitz
