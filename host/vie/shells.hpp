#pragma once

#include <vector>

#include "host/vie/mesh.hpp"
#include "kernels/vie/band_limited/scene.hpp"

namespace kernfold::vie {

/// A mesh as the rays take it.
struct Shells {
  std::vector<kernels::vie::Piece> pieces;
  /// What the shells enclose, less their cavities. An overlap counts twice. It is 0 if the
  /// triangles cannot be made to face one way.
  double volume = 0;
  double edges = 0;  ///< As Geometry::edges.
};

/// The triangles are closed, and have the kernels' order of axes. `solid` goes into each piece.
Shells shells_of(const std::vector<Triangle>& triangles, int solid);

}  // namespace kernfold::vie
