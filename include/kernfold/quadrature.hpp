#pragma once

#include "kernfold/array.hpp"
#include "kernfold/error.hpp"
#include "kernfold/executor.hpp"
#include "kernfold/quadrature/rules.hpp"
#include "kernfold/view.hpp"

/// Generalized Gaussian rules on [0, 1], whose n points integrate 2 n given functions.
namespace kernfold::quadrature {}
