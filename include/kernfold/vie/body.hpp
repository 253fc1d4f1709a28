#pragma once

#include <array>
#include <cstdint>
#include <variant>
#include <vector>

#include "kernfold/vie/integrals.hpp"

namespace kernfold::vie {

/// One row of a table of optical constants.
struct IndexSample {
  double wavelength = 0;  ///< In vacuum, and in the same unit as the body.
  Complex index = 1;      ///< The refractive index n + i k. A loss is a positive k.
};

/// What a body is made of. The time factor is exp(-i w t), so a loss is a positive imaginary part.
struct Material {
  /// The permittivity relative to vacuum, which is the square of the refractive index.
  Complex permittivity = 1;
  /// If this is not empty, it takes the place of `permittivity`. Its rows may come in any order.
  /// Between them, n and k are interpolated linearly. A wavelength outside them is refused.
  std::vector<IndexSample> table{};
};

/// The three corners of a triangle.
using Triangle = std::array<Point, 3>;

/// The shape of a Solid.
enum class Form {
  ellipsoid,  ///< With three equal widths, this is a sphere.
  cylinder,   ///< Its axis is along z. Its ends are flat.
  box,        ///< Its faces are at right angles to the axes.
  mesh,       ///< The inside of a closed surface of triangles.
};

/// A piece of one material.
struct Solid {
  Form form = Form::ellipsoid;  ///< Its shape.
  Point size{};                 ///< Its full widths along x, y and z. A mesh ignores them.
  Material material{};          ///< What it is made of.
  Point centre{};               ///< Where it is. A mesh is moved by this much.
  /// The surface of a mesh. The triangles may face either way. A closed part that lies wholly
  /// inside another is a cavity, and parts that overlap give their union.
  std::vector<Triangle> triangles{};
};

/// A sphere of the given diameter.
inline Solid sphere(double diameter, const Material& material, const Point& centre = {}) {
  return {Form::ellipsoid, {diameter, diameter, diameter}, material, centre};
}

/// The inside of a closed surface. Corners within 1e-5 of its size are joined. If it still has a
/// hole, it is refused with the place of that hole.
KERNFOLD_API Solid mesh(std::vector<Triangle> triangles, const Material& material);

/// Solids that are nested or side by side. Where two overlap, the later one takes the space. One
/// that is wholly hidden in this way is refused.
using Solids = std::vector<Solid>;

/// A body made of whole cells. Give either `permittivity`, or `materials` and `labels`. The last
/// axis varies fastest in both arrays.
struct Voxels {
  std::array<Index, 3> counts{};  ///< The number of cells along each axis.
  Point sides{1, 1, 1};           ///< The sides of a cell.
  /// Each cell's permittivity: one value, or the nine of a symmetric tensor. A cell that equals the
  /// background is empty.
  std::vector<Complex> permittivity{};
  Point corner{};  ///< The lowest corner of the first cell.
  /// What the labels refer to.
  std::vector<Material> materials{};
  /// Each cell's material, counted from 1, or 0 for an empty cell. With three labels per cell, they
  /// are the materials for the fields along x, y and z.
  std::vector<std::int32_t> labels{};
};

/// What scatters the light.
using Body = std::variant<Solids, Voxels>;

}  // namespace kernfold::vie
