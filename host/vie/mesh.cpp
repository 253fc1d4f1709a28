// A surface is closed if each edge belongs to an even number of triangles. A ray then crosses it an
// even number of times.
#include "host/vie/mesh.hpp"

#include <algorithm>
#include <cmath>
#include <map>

#include "host/core/validate.hpp"
#include "host/vie/body.hpp"
#include "kernfold/detail/traps.hpp"

namespace kernfold::vie {
namespace {

/// One side of each edge that has an odd number of triangles.
std::vector<MeshEdge> open_edges(const std::vector<Triangle>& triangles) {
  std::vector<MeshEdge> open;
  for_each_edge(edges_of(triangles), [&](std::span<const MeshEdge> sides) {
    if (sides.size() % 2 != 0) open.push_back(sides[0]);
  });
  return open;
}

/// Moves each end of an open edge to the first one within `gap` of it.
void weld(std::vector<Triangle>& triangles, const std::vector<MeshEdge>& open, double gap) {
  // The sweep is along a line that no plane of a model is likely to be square to.
  const auto along = [](const Point& x) { return 0.53 * x[0] + 0.61 * x[1] + 0.47 * x[2]; };
  std::vector<Point> ends;
  for (const MeshEdge& edge : open) ends.insert(ends.end(), edge.ends.begin(), edge.ends.end());
  std::ranges::sort(ends, {}, along);
  std::map<Point, Point> moves;
  for (auto first = ends.begin(); first != ends.end(); ++first) {
    if (!moves.try_emplace(*first, *first).second) continue;
    for (auto next = first; next != ends.end() && along(*next) - along(*first) <= gap; ++next) {
      const auto [x, y, z] = *next;
      if (std::hypot(x - (*first)[0], y - (*first)[1], z - (*first)[2]) <= gap)
        moves.try_emplace(*next, *first);
    }
  }
  for (Triangle& triangle : triangles) {
    for (Point& corner : triangle) {
      if (const auto move = moves.find(corner); move != moves.end()) corner = move->second;
    }
  }
}

}  // namespace

std::vector<MeshEdge> edges_of(const std::vector<Triangle>& triangles) {
  std::vector<MeshEdge> edges;
  edges.reserve(3 * triangles.size());
  for (Index t = 0; t < std::ssize(triangles); ++t) {
    const auto& [a, b, c] = triangles[t];
    if (a == b || b == c || c == a) continue;
    for (const auto& [from, to] : {std::pair(a, b), {b, c}, {c, a}})
      edges.push_back({{std::min(from, to), std::max(from, to)}, t, from < to ? 1 : -1});
  }
  std::ranges::sort(edges, {}, &MeshEdge::ends);
  return edges;
}

std::vector<Triangle> closed_mesh(std::vector<Triangle> triangles, const std::string& name) {
  if (triangles.empty()) detail::reject("{} is a mesh, but has no triangles", name);
  detail::require_range(name + ".triangles.size()", std::ssize(triangles), 1, 100'000'000);
  Bounds bounds;
  for (std::size_t t = 0; t < triangles.size(); ++t) {
    for (const Point& corner : triangles[t]) {
      if (!std::isfinite(corner[0] + corner[1] + corner[2]))
        detail::reject("{}.triangles[{}] is not finite", name, t);
      bounds.include(corner);
    }
  }

  std::vector<MeshEdge> open = open_edges(triangles);
  if (!open.empty()) {
    weld(triangles, open, 1e-5 * bounds.longest());
    open = open_edges(triangles);
  }
  if (!open.empty()) {
    const MeshEdge& edge = *std::ranges::min_element(open, {}, &MeshEdge::triangle);
    const auto& [a, b] = edge.ends;
    detail::reject(
        "{} is not closed: there is a hole beside triangle {}, at its edge from ({:g}, "
        "{:g}, {:g}) to ({:g}, {:g}, {:g}). In all, {} edges are open",
        name, edge.triangle, a[0], a[1], a[2], b[0], b[1], b[2], open.size());
  }
  return triangles;
}

Solid mesh(std::vector<Triangle> triangles, const Material& material) {
  const kernfold::detail::MaskTraps traps;
  triangles = closed_mesh(std::move(triangles), "the mesh");
  return {.form = Form::mesh, .material = material, .triangles = std::move(triangles)};
}

}  // namespace kernfold::vie
