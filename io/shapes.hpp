// The shape files of ADDA and of DDSCAT, which list the cells of a lattice that a body fills.
#pragma once

#include "io/mesh.hpp"
#include "kernfold/vie/body.hpp"

namespace kernfold::io {

struct ShapeFile {
  vie::Voxels voxels;
  /// DDSCAT's target axes a1 and a2, in the lattice's frame. Unless the target is turned, its light
  /// travels along a1 and is polarised along a2.
  std::array<vie::Point, 2> axes{{{1, 0, 0}, {0, 1, 0}}};
};

/// Tells the two formats by their content. The voxels have labels and relative sides, and as many
/// materials as the file needs, which are left for the caller to fill in.
ShapeFile read_shape(const WholeFile& file);

}  // namespace kernfold::io
