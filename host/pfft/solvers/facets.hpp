// Flat facets that seem to stand for a smooth body, which no refinement brings any nearer to it.
#pragma once

#include "host/pfft/solvers/adapt.hpp"

namespace kernfold::pfft::detail {

/// Warns if that body's result would differ by more than the accuracy, and says by how much.
void warn_of_facets(const Model& model, std::span<const Patch> given, double accuracy,
                    Answer& answer);

}  // namespace kernfold::pfft::detail
