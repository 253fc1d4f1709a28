// The shape files of ADDA and of DDSCAT, which list the cells of a lattice that a body fills.
#pragma once

#include "io/mesh.hpp"
#include "kernfold/vie/body.hpp"

namespace kernfold::io {

/// Tells the two formats by their content. The voxels have labels and relative sides, and as many
/// materials as the file needs, which are left for the caller to fill in.
vie::Voxels read_shape(const WholeFile& file);

}  // namespace kernfold::io
