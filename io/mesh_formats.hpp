// Tells a mesh's format. A pipe has no extension, so the content is enough.
#pragma once

#include "io/fastcap.hpp"

namespace kernfold::io {

enum class MeshFormat { fastcap, patran, stl, obj, gmsh };

/// What is in no other format is taken for FastCap's, whose first line may hold anything.
MeshFormat format_of(const WholeFile& file);

/// A mesh or a list. Only FastCap's format gives more than the root's mesh.
Scripts read_any_format(const WholeFile& file, const MeshReading& options);

/// For a file that could not be read: if it is in a known format that has no reader, refuses it
/// with that format's name.
void refuse_other_formats(const WholeFile& file);

}  // namespace kernfold::io
