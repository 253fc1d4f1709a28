// Flat faces, freed from the way in which they were triangulated.
//
// A triangle's diagonal follows no feature of the charge, and keeps its pieces from becoming long
// strips beside the true edges. So the patches of a face are joined, and it is divided again into
// trapezoids that depend on its outline alone.
#pragma once

#include <map>
#include <vector>

#include "host/pfft/solvers/model.hpp"

namespace kernfold::pfft::detail {

class Faces {
 public:
  /// It refers to `given`, in which each patch's origin is its own number. A face that has no
  /// triangles is left as it is.
  Faces(const Model& model, std::span<const Patch> given);

  /// What pieces of `patches` have in common with each given patch.
  struct Overlaps {
    std::vector<Patch> parts;    ///< Each lies in the given patch that is its origin.
    std::vector<Index> pieces;   ///< The piece that each is a part of,
    std::vector<double> shares;  ///< and its share of that one's area.
  };
  [[nodiscard]] Overlaps overlaps(std::span<const Patch> pieces) const;

  /// A trapezoid's origin is that of one patch of its face.
  std::vector<Patch> patches;

 private:
  std::map<Index, std::vector<Patch>> members_;  ///< Of the joined faces, by that origin.
};

}  // namespace kernfold::pfft::detail
