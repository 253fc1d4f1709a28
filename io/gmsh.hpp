// What a Gmsh file holds, before its parts are chosen.
#pragma once

#include <array>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "io/mesh.hpp"

namespace kernfold::io {

/// An element of a surface, or a face of a solid. It is listed once for each of its physical
/// groups.
struct GmshFace {
  std::array<Index, 9> nodes{};  ///< As `panels_through` takes them.
  int corners = 0;
  int count = 0;
  Index physical = 0;  ///< 0 for none.
  Index entity = 0;
  Index solid = 0;  ///< Differs between the two solids that share a face.
  Index place = 0;  ///< As Mesh::Panel::line.
};

struct GmshModel {
  using Tag = std::pair<Index, Index>;  ///< A dimension, and a number.
  struct Name {
    std::string text;
    std::string where;
  };

  NodeTable nodes;
  std::map<Tag, Name> names;
  std::vector<GmshFace> surfaces;
  std::vector<GmshFace> of_solids;
  /// In format 4.1, the surfaces that bound each physical volume, with the entity behind each.
  std::map<Index, std::map<Index, Index>> volumes;
  std::set<Index> of_volumes;  ///< Those surfaces, and the ones inside the volumes.
};

void add_parts(const GmshModel& model, const MeshReading& options, Mesh& mesh);

}  // namespace kernfold::io
