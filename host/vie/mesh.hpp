#pragma once

#include <array>
#include <span>
#include <string>
#include <vector>

#include "kernfold/vie/body.hpp"

namespace kernfold::vie {

/// One side of a triangle.
struct MeshEdge {
  std::array<Point, 2> ends;  ///< In lexicographic order.
  Index triangle;
  int sense;  ///< 1 if the triangle runs from the first end to the second, or else -1.
};

/// Sorted by their ends. A triangle with two equal corners has none.
std::vector<MeshEdge> edges_of(const std::vector<Triangle>& triangles);

/// Calls visit(sides) for each run of those that have the same ends.
template <class Visit>
void for_each_edge(const std::vector<MeshEdge>& edges, const Visit& visit) {
  for (auto first = edges.begin(), last = first; first != edges.end(); first = last) {
    while (last != edges.end() && last->ends == first->ends) ++last;
    visit(std::span(first, last));
  }
}

/// Joins corners that differ only by rounding, so that neighbours share them exactly. It refuses a
/// mesh that has a hole, and says where.
std::vector<Triangle> closed_mesh(std::vector<Triangle> triangles, const std::string& name);

}  // namespace kernfold::vie
