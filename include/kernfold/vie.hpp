#pragma once

#include "kernfold/array.hpp"
#include "kernfold/error.hpp"
#include "kernfold/executor.hpp"
#include "kernfold/vie/body.hpp"
#include "kernfold/vie/integrals.hpp"
#include "kernfold/vie/scatter.hpp"
#include "kernfold/vie/scatterer.hpp"
#include "kernfold/view.hpp"

/// Electromagnetic scattering by a volume integral equation (VIE), and its cell integrals.
namespace kernfold::vie {}
