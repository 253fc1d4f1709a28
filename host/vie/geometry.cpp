// Solids become pieces, which rays along the axes can meet.
#include <algorithm>
#include <cmath>
#include <numbers>

#include "host/core/validate.hpp"
#include "host/vie/body.hpp"
#include "host/vie/grid.hpp"
#include "host/vie/layers.hpp"
#include "host/vie/shells.hpp"

namespace kernfold::vie {
namespace {

using kernels::vie::Piece;

Shells mesh_shells(const Solid& solid, int number) {
  std::vector<Triangle> triangles = closed_mesh(solid.triangles, fmt::format("solids[{}]", number));
  for (Triangle& corners : triangles) {
    for (Point& corner : corners) {
      for (int a = 0; a < 3; ++a) corner[a] += solid.centre[a];
      corner = swapped(corner);
    }
  }
  return shells_of(triangles, number);
}

/// The rim of a flat or a long ellipsoid counts as an edge, and the more so the sharper it is.
double rim_length(const Solid& quadric) {
  const auto [x, y, z] = quadric.size;
  if (quadric.form == Form::box) return 4 * (x + y + z);
  if (quadric.form == Form::cylinder) return std::numbers::pi * (x + y);
  const auto [least, most] = std::ranges::minmax(quadric.size);
  return std::numbers::pi / 2 * (x + y + z - least) * std::max(0.0, 1 - 2 * least / most);
}

Shells quadric_shell(const Solid& solid, int number) {
  const auto [x, y, z] = solid.size;
  if (!std::ranges::all_of(solid.size, [](double w) { return w >= 1e-27 && w <= 1e27; }))
    detail::reject("solids[{}].size is ({}, {}, {}); each width must be from 1e-27 to 1e27", number,
                   x, y, z);
  if (!solid.triangles.empty())
    detail::reject("solids[{}] has triangles, but its form is not a mesh", number);
  const int round = solid.form == Form::ellipsoid  ? 0b111
                    : solid.form == Form::cylinder ? 0b101
                                                   : 0;
  return {{{{swapped(solid.centre), {x / 2, z / 2, y / 2}, {2 / x, 2 / z, 2 / y}},
            number,
            static_cast<std::int16_t>(round)}},
          x * y * z * (round == 0 ? 1 : std::numbers::pi / (solid.form == Form::cylinder ? 4 : 6)),
          rim_length(solid)};
}

}  // namespace

Geometry::Geometry(const Executor& owner, const Solids& solids) : PlanBase(owner) {
  if (solids.empty()) detail::reject("the body has no solids");
  detail::require_range("solids.size()", std::ssize(solids), 1, 100'000'000);
  std::vector<Piece> pieces;
  for (const Solid& solid : solids) {
    const auto number = static_cast<int>(volumes.size());
    if (!std::isfinite(solid.centre[0] + solid.centre[1] + solid.centre[2]))
      detail::reject("solids[{}].centre is not finite", number);
    const Shells shells = (solid.form == Form::mesh ? mesh_shells : quadric_shell)(solid, number);
    pieces.insert(pieces.end(), shells.pieces.begin(), shells.pieces.end());
    volumes.push_back(shells.volume);
    edges += shells.edges;
    Bounds box;
    for (const Piece& piece : shells.pieces) box.include(box_of(piece));
    if (!(std::min({box.extent(0), box.extent(1), box.extent(2)}) > 0))
      detail::reject("solids[{}] is flat, or too small for its distance from the origin", number);
    bounds.include(solid_bounds.emplace_back(Bounds{swapped(box.low), swapped(box.high)}));
    has_mesh = has_mesh || solid.form == Form::mesh;
  }
  is_box = solids.size() == 1 && solids[0].form == Form::box;
  const HostScene rays(std::move(pieces));
  scene = rays.upload(*this);
  find_layers(solids, rays, *this);
}

std::shared_ptr<const Geometry> geometry_of(const Executor& executor, const Body& body) {
  const auto* solids = std::get_if<Solids>(&body);
  return solids == nullptr ? nullptr : std::make_shared<Geometry>(executor, *solids);
}

}  // namespace kernfold::vie
