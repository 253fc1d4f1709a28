// The cuts that the geometry calls for, before anything is solved.
//
// Comparing two meshes cannot show a feature that both miss, such as the strip of charge that a
// thin wire draws on a huge panel. Such features lie under the edges of other bodies, and are as
// wide as those are far. So a patch is cut along the shadows of near edges, whichever way they run,
// and its pieces widen geometrically from there.
#pragma once

#include <map>
#include <vector>

#include "host/pfft/solvers/model.hpp"

namespace kernfold::pfft::detail {

/// Cuts each patch until its pieces are at most `ratio` times as wide as the features on them. It
/// returns those that it cut, in at most about `most` pieces each.
std::map<Index, std::vector<Patch>> pieces_near_features(const Model& model,
                                                         std::span<const Patch> patches,
                                                         double ratio, Index most);

/// The mesh from which refinement starts. It shows every feature, and the two sides of a lossy film
/// are cut alike.
std::vector<Patch> cut_along_shadows(const Model& model, std::span<const Patch> patches);

}  // namespace kernfold::pfft::detail
