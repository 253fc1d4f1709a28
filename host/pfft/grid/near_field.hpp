#pragma once

#include <vector>

#include "host/pfft/grid/projection.hpp"

namespace kernfold::pfft::detail {

/// The precorrected near field: for sites whose stencils are less than `radius` spacings apart, the
/// exact entry less what the grid gives. With the caller's diagonal, and the exact entries of
/// elements that are off the grids. A row an element, and Green::size numbers an entry.
std::vector<SparseRows> precorrect(const Problem& problem, const Layout& layout, double radius,
                                   const Sites& targets, const Sites& sources);

/// An approximate inverse: each row is that of the inverse of the exact matrix of the elements
/// around it.
std::vector<SparseRows> local_inverse(const Problem& given);

}  // namespace kernfold::pfft::detail
