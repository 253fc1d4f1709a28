// A body whose solids lie far apart keeps only the parts of its grid that hold them.
#pragma once

#include <memory>
#include <vector>

#include "host/vie/system.hpp"

namespace kernfold::vie {

/// The bounds of groups of solids that are well apart. If leaving out the space between them would
/// save little, there are none.
std::vector<Bounds> distant_parts(const Specimen& specimen);

/// The cells of a grid that each part needs. With no parts, that is the whole grid.
std::vector<Options> grids_of(const std::vector<Bounds>& parts, const Options& whole);

/// Its solutions give only what is seen from afar.
std::unique_ptr<System> parted_system(detail::PlanBase& plan, const Specimen& specimen,
                                      const std::vector<Bounds>& parts, const Options& whole,
                                      const Team& team);

}  // namespace kernfold::vie
