#pragma once

#include "kernfold/array.hpp"
#include "kernfold/error.hpp"
#include "kernfold/executor.hpp"
#include "kernfold/linalg/krylov.hpp"
#include "kernfold/linalg/tikhonov.hpp"
#include "kernfold/view.hpp"

/// Batched Tikhonov solves, and Krylov solvers.
namespace kernfold::linalg {}
