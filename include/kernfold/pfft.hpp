#pragma once

#include "kernfold/array.hpp"
#include "kernfold/error.hpp"
#include "kernfold/executor.hpp"
#include "kernfold/pfft/operator.hpp"
#include "kernfold/pfft/solvers.hpp"
#include "kernfold/view.hpp"

/// The precorrected FFT for boundary elements, with capacitance and drag solvers.
namespace kernfold::pfft {}
