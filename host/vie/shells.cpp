// What a closed mesh encloses. It falls into shells, each of which is turned to face one way, since
// files cannot be trusted for that. A shell that lies wholly inside an odd number of others is a
// cavity. A point is then inside if more shells than cavities wind round it, so shells that overlap
// each other or themselves give their union.
#include "host/vie/shells.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <optional>
#include <utility>

#include "host/vie/rays.hpp"

namespace kernfold::vie {
namespace {

using kernels::vie::dot;
using kernels::vie::Piece;

/// Its length is twice the area.
Point normal_of(const Triangle& triangle) {
  const auto& [a, b, c] = triangle;
  Point normal;
  for (int i = 0; i < 3; ++i) {
    const int j = (i + 1) % 3;
    const int k = (i + 2) % 3;
    normal[i] = (b[j] - a[j]) * (c[k] - a[k]) - (b[k] - a[k]) * (c[j] - a[j]);
  }
  return normal;
}

/// Disjoint sets of triangles, in which each knows whether it faces as its root does.
class Orientation {
 public:
  explicit Orientation(std::size_t count) : parents_(count), signs_(count, 1) {
    std::iota(parents_.begin(), parents_.end(), 0);
  }

  /// The root, and the sign that turns the triangle to face as that does.
  std::pair<Index, int> find(Index triangle) {
    int sign = 1;
    for (; parents_[triangle] != triangle; triangle = parents_[triangle]) {
      const Index parent = parents_[triangle];
      signs_[triangle] *= signs_[parent];
      parents_[triangle] = parents_[parent];
      sign *= signs_[triangle];
    }
    return {triangle, sign};
  }

  /// Triangles that face one way run along their common edge in opposite senses.
  void join(const MeshEdge& one, const MeshEdge& other) {
    const auto [root, sign] = find(one.triangle);
    const auto [other_root, other_sign] = find(other.triangle);
    if (root == other_root) return;
    parents_[other_root] = root;
    signs_[other_root] = -sign * one.sense * other_sign * other.sense;
  }

  /// Those sides of one edge whose set does not close round it.
  std::vector<MeshEdge> unmatched(std::span<const MeshEdge> sides) {
    std::vector<MeshEdge> open;
    for (const MeshEdge& side : sides) {
      int sum = 0;
      for (const MeshEdge& other : sides) {
        const auto [root, sign] = find(other.triangle);
        if (root == find(side.triangle).first) sum += sign * other.sense;
      }
      if (sum != 0) open.push_back(side);
    }
    return open;
  }

 private:
  std::vector<Index> parents_;
  std::vector<int> signs_;
};

/// Joins triangles across plain edges. Where more meet, as at a wall between two cells, those that
/// are left open are joined as they were given. Returns whether that has closed every shell.
bool orient(const std::vector<MeshEdge>& edges, Orientation& sets) {
  for_each_edge(edges, [&](std::span<const MeshEdge> sides) {
    if (sides.size() == 2) sets.join(sides[0], sides[1]);
  });
  for_each_edge(edges, [&](std::span<const MeshEdge> sides) {
    const std::vector<MeshEdge> open = sets.unmatched(sides);
    for (MeshEdge side : open) {
      side.sense = -open[0].sense;
      sets.join(open[0], side);
    }
  });
  bool closed = true;
  for_each_edge(edges, [&](std::span<const MeshEdge> sides) {
    closed = closed && sets.unmatched(sides).empty();
  });
  return closed;
}

double sharp_length(const std::vector<Triangle>& triangles, const std::vector<MeshEdge>& edges) {
  double length = 0;
  for_each_edge(edges, [&](std::span<const MeshEdge> sides) {
    const Point one = normal_of(triangles[sides[0].triangle]);
    const Point other = normal_of(triangles[sides[1].triangle]);
    const double scale = std::sqrt(dot(one, one)) * std::sqrt(dot(other, other));
    const double cosine = sides.size() > 2 ? 0
                          : scale > 0 ? -sides[0].sense * sides[1].sense * dot(one, other) / scale
                                      : 1;
    const auto& [from, to] = sides[0].ends;
    length += (1 - cosine) * std::hypot(to[0] - from[0], to[1] - from[1], to[2] - from[2]);
  });
  return length;
}

/// The shells that hold all that is within `margin` of a point along an axis.
std::vector<int> shells_round(const HostScene& scene, int axis, const Point& x, double margin) {
  const std::vector<HostScene::Crossing> all =
      scene.crossings(axis, {x[(axis + 1) % 3], x[(axis + 2) % 3], x[axis]});
  std::vector<int> shells;
  for (auto next = all.begin(); next != all.end();) {
    const int shell = next->solid;
    bool inside = false;
    bool touches = false;
    for (; next != all.end() && next->solid == shell; ++next) {
      inside = inside != (next->place < x[axis]);
      touches = touches || std::abs(next->place - x[axis]) <= margin;
    }
    if (inside && !touches) shells.push_back(shell);
  }
  return shells;
}

/// How many others a shell lies wholly inside. It is tried at its corners, and across its triangles
/// at steps of a 16th of its size.
int depth_of(const HostScene& scene, std::span<const Piece> shell) {
  Bounds bounds;
  for (const Piece& piece : shell) bounds.include(box_of(piece));
  if (!(bounds.volume() > 0)) return 0;
  std::vector<int> holders;
  bool is_first = true;
  for (const Piece& piece : shell) {
    const Point normal = normal_of(piece.points);
    const auto axis = static_cast<int>(
        std::ranges::max_element(normal, {}, [](double n) { return std::abs(n); }) -
        normal.begin());
    const int steps = 1 + static_cast<int>(16 * box_of(piece).longest() / bounds.longest());
    const auto& [a, b, c] = piece.points;
    for (int u = 0; u <= steps; ++u) {
      for (int v = 0; u + v <= steps; ++v) {
        Point x;
        for (int i = 0; i < 3; ++i) x[i] = a[i] + (u * (b[i] - a[i]) + v * (c[i] - a[i])) / steps;
        const std::vector<int> round = shells_round(scene, axis, x, 1e-6 * bounds.extent(axis));
        if (std::exchange(is_first, false)) holders = round;
        std::erase_if(holders, [&](int other) {
          return other == piece.solid || !std::ranges::binary_search(round, other);
        });
        if (holders.empty()) return 0;
      }
    }
  }
  return static_cast<int>(holders.size());
}

/// Sorting the corners may turn the triangle over.
Piece piece_of(Triangle corners, int shell, int sense) {
  for (const int i : {0, 1, 0}) {
    if (corners[i] <= corners[i + 1]) continue;
    std::swap(corners[i], corners[i + 1]);
    sense = -sense;
  }
  return {corners, shell, Piece::triangle, static_cast<std::int8_t>(sense)};
}

/// Turns a shell to face outwards, and returns its volume.
double face_outwards(std::span<Piece> shell) {
  const Point origin = shell[0].points[0];
  double volume = 0;
  for (const Piece& piece : shell) {
    const Point& x = piece.points[0];
    const Point arm{x[0] - origin[0], x[1] - origin[1], x[2] - origin[2]};
    volume += piece.sense * dot(arm, normal_of(piece.points)) / 6;
  }
  if (volume < 0) {
    for (Piece& piece : shell) piece.sense = static_cast<std::int8_t>(-piece.sense);
  }
  return std::abs(volume);
}

}  // namespace

Shells shells_of(const std::vector<Triangle>& triangles, int solid) {
  const std::vector<MeshEdge> edges = edges_of(triangles);
  Orientation sets(triangles.size());
  const bool is_oriented = orient(edges, sets);
  Shells shells{.pieces = {}, .edges = sharp_length(triangles, edges)};
  std::vector<Piece>& pieces = shells.pieces;
  for (Index t = 0; t < std::ssize(triangles); ++t) {
    const auto [root, sign] = sets.find(t);
    pieces.push_back(
        piece_of(triangles[t], is_oriented ? static_cast<int>(root) : 0, is_oriented ? sign : 0));
  }

  std::ranges::stable_sort(pieces, {}, &Piece::solid);
  std::optional<HostScene> scene;
  if (pieces.front().solid != pieces.back().solid) scene.emplace(pieces);
  for (auto first = pieces.begin(); first != pieces.end();) {
    const std::span shell(
        first, std::ranges::upper_bound(first, pieces.end(), first->solid, {}, &Piece::solid));
    const bool is_cavity = scene && depth_of(*scene, shell) % 2 == 1;
    shells.volume += (is_cavity ? -1 : 1) * face_outwards(shell);
    for (Piece& piece : shell) {
      piece.solid = solid;
      piece.cavity = is_cavity;
    }
    first += std::ssize(shell);
  }
  return shells;
}

}  // namespace kernfold::vie
