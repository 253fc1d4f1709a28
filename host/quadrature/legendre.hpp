#pragma once

#include "kernfold/quadrature/rules.hpp"

namespace kernfold::quadrature {

/// On [0, 1].
Rule gauss_legendre(int points);

}  // namespace kernfold::quadrature
