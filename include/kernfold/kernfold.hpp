#pragma once

#include "kernfold/array.hpp"
#include "kernfold/error.hpp"
#include "kernfold/executor.hpp"
#include "kernfold/kifmm.hpp"
#include "kernfold/krylov.hpp"
#include "kernfold/linalg.hpp"
#include "kernfold/pfft.hpp"
#include "kernfold/pfft_solvers.hpp"
#include "kernfold/quadrature.hpp"
#include "kernfold/soe.hpp"
#include "kernfold/toeplitz.hpp"
#include "kernfold/view.hpp"
