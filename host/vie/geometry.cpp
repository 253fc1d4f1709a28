// Solids become pieces, which are sorted into a square of bins for the rays along each axis.
#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

#include "host/core/validate.hpp"
#include "host/vie/body.hpp"
#include "host/vie/grid.hpp"
#include "host/vie/mesh.hpp"

namespace kernfold::vie {
namespace {

using kernels::vie::Piece;

/// In the kernels' order of axes.
Bounds box_of(const Piece& piece) {
  Bounds box;
  if (piece.round == Piece::triangle) {
    for (const Point& corner : piece.points) box.include(corner);
    return box;
  }
  for (int a = 0; a < 3; ++a) {
    box.low[a] = piece.points[0][a] - piece.points[1][a];
    box.high[a] = piece.points[0][a] + piece.points[1][a];
  }
  return box;
}

/// Each of these adds a solid's pieces, and returns its volume.
double add_mesh(const Solid& solid, int number, std::vector<Piece>& pieces) {
  const ClosedMesh closed = closed_mesh(solid.triangles, fmt::format("solids[{}]", number));
  for (Triangle corners : closed.triangles) {
    for (Point& corner : corners) {
      for (int a = 0; a < 3; ++a) corner[a] += solid.centre[a];
      corner = swapped(corner);
    }
    std::ranges::sort(corners);
    pieces.push_back({corners, number, Piece::triangle});
  }
  return closed.volume;
}

double add_quadric(const Solid& solid, int number, std::vector<Piece>& pieces) {
  const auto [x, y, z] = solid.size;
  if (!std::ranges::all_of(solid.size, [](double w) { return w >= 1e-27 && w <= 1e27; }))
    detail::reject("solids[{}].size is ({}, {}, {}); each width must be from 1e-27 to 1e27", number,
                   x, y, z);
  if (!solid.triangles.empty())
    detail::reject("solids[{}] has triangles, but its form is not a mesh", number);
  const int round = solid.form == Form::ellipsoid  ? 0b111
                    : solid.form == Form::cylinder ? 0b101
                                                   : 0;
  pieces.push_back(
      {{swapped(solid.centre), {x / 2, z / 2, y / 2}, {2 / x, 2 / z, 2 / y}}, number, round});
  return x * y * z * (round == 0 ? 1 : std::numbers::pi / (solid.form == Form::cylinder ? 4 : 6));
}

/// There are about as many bins as pieces, or fewer if long pieces would each fall in too many.
kernels::vie::Bins make_bins(detail::PlanBase& memory, const std::vector<Piece>& pieces,
                             const Bounds& whole, int axis) {
  const std::array across{(axis + 1) % 3, (axis + 2) % 3};
  kernels::vie::Bins bins{};
  const auto for_bins = [&](const auto& visit) {
    for (int p = 0; p < std::ssize(pieces); ++p) {
      const Bounds box = box_of(pieces[p]);
      const int first = bins.along(1, box.low[across[1]]);
      const int count = bins.along(1, box.high[across[1]]) + 1 - first;
      for (int u = bins.along(0, box.low[across[0]]); u <= bins.along(0, box.high[across[0]]); ++u)
        visit(p, Index{u} * bins.side + first, count);
    }
  };
  Index entries = 0;
  for (bins.side = static_cast<int>(std::sqrt(pieces.size()));; bins.side /= 2) {
    for (int i = 0; i < 2; ++i) {
      bins.low[i] = whole.low[across[i]];
      bins.scales[i] = bins.side / whole.extent(across[i]);
    }
    entries = 0;
    for_bins([&](int, Index, int count) { entries += count; });
    if (entries <= 32 * std::ssize(pieces)) break;
  }

  // A counting sort, in which each bin's start moves down a place as the bin is filled.
  std::vector<Index> starts(static_cast<std::size_t>(Index{bins.side} * bins.side + 2));
  for_bins([&](int, Index first, int count) {
    for (Index bin = first; bin < first + count; ++bin) ++starts[bin + 2];
  });
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  std::vector<int> members(static_cast<std::size_t>(entries));
  for_bins([&](int piece, Index first, int count) {
    for (Index bin = first; bin < first + count; ++bin) members[starts[bin + 1]++] = piece;
  });
  bins.starts = memory.upload(starts);
  bins.pieces = memory.upload(members);
  return bins;
}

}  // namespace

Geometry::Geometry(const Executor& owner, const Solids& solids) : PlanBase(owner) {
  if (solids.empty()) detail::reject("the body has no solids");
  detail::require_range("solids.size()", std::ssize(solids), 1, 100'000'000);
  std::vector<Piece> pieces;
  Bounds whole;
  for (const Solid& solid : solids) {
    const auto number = static_cast<int>(volumes.size());
    if (!std::isfinite(solid.centre[0] + solid.centre[1] + solid.centre[2]))
      detail::reject("solids[{}].centre is not finite", number);
    const std::size_t first = pieces.size();
    volumes.push_back((solid.form == Form::mesh ? add_mesh : add_quadric)(solid, number, pieces));
    Bounds& own = solid_bounds.emplace_back();
    for (std::size_t p = first; p < pieces.size(); ++p) {
      const Bounds box = box_of(pieces[p]);
      for (const Point& corner : {box.low, box.high}) {
        whole.include(corner);
        own.include(swapped(corner));
      }
    }
    if (!(std::min({own.extent(0), own.extent(1), own.extent(2)}) > 0))
      detail::reject("solids[{}] is flat, or too small for its distance from the origin", number);
    has_mesh = has_mesh || solid.form == Form::mesh;
    has_edges = has_edges || solid.form != Form::ellipsoid ||
                std::ranges::max(solid.size) > 2 * std::ranges::min(solid.size);
    symmetric = symmetric && !has_mesh && solid.centre == solids[0].centre;
  }
  is_box = solids.size() == 1 && solids[0].form == Form::box;
  bounds = {swapped(whole.low), swapped(whole.high)};
  scene.pieces = upload(pieces);
  for (int axis = 0; axis < 3; ++axis) scene.bins[axis] = make_bins(*this, pieces, whole, axis);
}

std::shared_ptr<const Geometry> geometry_of(const Executor& executor, const Body& body) {
  const auto* solids = std::get_if<Solids>(&body);
  return solids == nullptr ? nullptr : std::make_shared<Geometry>(executor, *solids);
}

}  // namespace kernfold::vie
