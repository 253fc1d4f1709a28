#pragma once

#include "kernfold/kifmm.hpp"
#include "kernfold/linalg.hpp"
#include "kernfold/pfft.hpp"
#include "kernfold/quadrature.hpp"
#include "kernfold/soe.hpp"
#include "kernfold/toeplitz.hpp"
#include "kernfold/vie.hpp"

/// Fast integral operators on CPUs and CUDA devices.
///
/// Each family has plans. You build a plan once, on an Executor, and then run it on views of your
/// own memory. A plan can be moved but not copied, and serves one thread at a time.
namespace kernfold {}
