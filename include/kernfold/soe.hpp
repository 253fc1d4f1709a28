#pragma once

#include "kernfold/array.hpp"
#include "kernfold/error.hpp"
#include "kernfold/executor.hpp"
#include "kernfold/soe/convolution.hpp"
#include "kernfold/soe/fit.hpp"
#include "kernfold/soe/kernel.hpp"
#include "kernfold/view.hpp"

/// History convolution through sums of exponentials (SOE).
namespace kernfold::soe {}
