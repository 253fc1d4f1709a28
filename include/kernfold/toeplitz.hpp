#pragma once

#include "kernfold/array.hpp"
#include "kernfold/error.hpp"
#include "kernfold/executor.hpp"
#include "kernfold/toeplitz/distributed.hpp"
#include "kernfold/toeplitz/form.hpp"
#include "kernfold/toeplitz/operator.hpp"
#include "kernfold/toeplitz/solver.hpp"
#include "kernfold/view.hpp"

/// Forms, products and solves with multilevel Toeplitz matrices.
namespace kernfold::toeplitz {}
