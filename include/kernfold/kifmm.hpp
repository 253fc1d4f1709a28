#pragma once

#include "kernfold/array.hpp"
#include "kernfold/error.hpp"
#include "kernfold/executor.hpp"
#include "kernfold/kifmm/coils.hpp"
#include "kernfold/kifmm/double_layer.hpp"
#include "kernfold/kifmm/green.hpp"
#include "kernfold/kifmm/single_layer.hpp"
#include "kernfold/kifmm/sound_soft.hpp"
#include "kernfold/kifmm/sum.hpp"
#include "kernfold/kifmm/translations.hpp"
#include "kernfold/view.hpp"

/// The kernel-independent fast multipole method (KIFMM) for bodies of revolution.
namespace kernfold::kifmm {}
