#pragma once

#include <array>

#include "kernfold/vie/body.hpp"

namespace kernfold::vie {

/// What an average over orientations can use of a body's point group.
struct Symmetry {
  /// They are right-handed, and the last is the main one.
  std::array<Point, 3> axes{{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}};
  int folds = 1;           ///< Of the main axis, or 0 if every turn about it is a symmetry.
  bool mirror = false;     ///< In the plane of the first axis and the last.
  bool flips = false;      ///< Whether a reflection or the inversion reverses the main axis.
  bool spherical = false;  ///< Whether every turn is a symmetry.

  /// Whether the body is its own mirror image, so that it takes both hands of light alike.
  [[nodiscard]] bool is_achiral() const { return mirror || flips; }
};

/// That of the solids themselves, however they are turned and their faces are triangulated. Voxels
/// are given none.
Symmetry symmetry_of(const Body& body);

}  // namespace kernfold::vie
