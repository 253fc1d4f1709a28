#pragma once

#include <string>
#include <vector>

#include "kernfold/vie/body.hpp"

namespace kernfold::vie {

struct ClosedMesh {
  /// Neighbours share their corners exactly.
  std::vector<Triangle> triangles;
  double volume;  ///< 0 if the triangles face both ways.
};

/// Joins corners that differ only by rounding. It refuses a mesh that has a hole, and says where.
ClosedMesh closed_mesh(const std::vector<Triangle>& triangles, const std::string& name);

}  // namespace kernfold::vie
