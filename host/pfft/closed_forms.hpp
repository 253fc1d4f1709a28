// The means of the Laplace kernel and its kin over panels, several at once in SIMD lanes.
#pragma once

#include <span>

#include "host/pfft/green.hpp"

namespace kernfold::pfft::detail {

void laplace_means(std::span<Mean* const> means);
/// Of the Laplace kernel's derivative along `direction`.
void slope_means(const Vector& direction, std::span<Mean* const> means);
void stokeslet_means(std::span<Mean* const> means);

}  // namespace kernfold::pfft::detail
