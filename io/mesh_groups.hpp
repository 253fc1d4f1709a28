// From the groups that a file puts its panels in, to the parts of a mesh.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "io/mesh.hpp"

namespace kernfold::io {

/// For each panel, a number that it shares with all that it is joined to through corners. Corners
/// are one if they differ by `rounding` of the largest coordinate, and by far less than any side.
std::vector<Index> connected_bodies(const std::vector<Mesh::Panel>& panels, double rounding);

/// Groups may lie within others, as "left" and "right" do within "metal", and may share a name.
/// Those under one name make one part if they are joined, as the faces of a body are. If they are
/// not, the file has told them apart, and each is a part.
class MeshGroups {
 public:
  /// Returns the new group's number.
  Index make(std::string name);
  /// The panel is in at least one group. Of two that hold the same panels, the first names them.
  void add(const pfft::Element& element, const std::vector<Index>& groups, Index line);
  /// Adds the panels in their order. `rounding` is as for `connected_bodies`.
  void move_to(Mesh& mesh, double rounding = 0);

 private:
  std::vector<std::string> names_;
  std::vector<Index> sizes_;
  std::map<std::vector<Index>, Index> memberships_;  ///< Each list of groups, and its number.
  std::vector<Mesh::Panel> panels_;                  ///< With that number as the part.
};

}  // namespace kernfold::io
