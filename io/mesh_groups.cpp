#include "io/mesh_groups.hpp"

#include <algorithm>
#include <cmath>
#include <set>

#include "host/core/disjoint_sets.hpp"

namespace kernfold::io {
namespace {

using detail::DisjointSets;

/// The panels that have the same largest group, by name, and the same smallest.
struct GroupPiece {
  std::string_view outer;
  Index inner;
  auto operator<=>(const GroupPiece&) const = default;
};

/// Sets of pieces: those that a body runs through are in one.
DisjointSets joined_pieces(const std::vector<Mesh::Panel>& panels, Index pieces, double rounding) {
  DisjointSets sets(pieces);
  const std::vector<Index> bodies = connected_bodies(panels, rounding);
  for (Index i = 0; i < std::ssize(panels); ++i) sets.join(panels[i].part, panels[bodies[i]].part);
  return sets;
}

}  // namespace

// The corners are sorted along a direction in which a mesh is unlikely to have rows of them, so
// each is compared with few others. A body's number is that of one of its panels.
std::vector<Index> connected_bodies(const std::vector<Mesh::Panel>& panels, double rounding) {
  const auto distance = [](const pfft::Vector& a, const pfft::Vector& b) {
    return std::hypot(a[0] - b[0], a[1] - b[1], a[2] - b[2]);
  };
  std::vector<std::tuple<double, pfft::Vector, Index>> corners;
  double largest = 0;
  double shortest = HUGE_VAL;
  for (Index i = 0; i < std::ssize(panels); ++i) {
    const auto& [points, count, bulges] = panels[i].element;
    for (int c = 0; c < count; ++c) {
      corners.emplace_back(0.3271 * points[c][0] + 0.2467 * points[c][1] + 0.1859 * points[c][2],
                           points[c], i);
      largest = std::max(largest, distance(points[c], {}));
      if (const double side = distance(points[c], points[(c + 1) % count]); side > 0)
        shortest = std::min(shortest, side);
    }
  }
  std::ranges::sort(corners);
  const double tolerance = std::min(rounding * largest, 0.01 * shortest);
  DisjointSets sets(std::ssize(panels));
  for (auto corner = corners.begin(); corner != corners.end(); ++corner) {
    const auto& [place, point, panel] = *corner;
    for (auto next = corner + 1; next != corners.end() && std::get<0>(*next) - place <= tolerance;
         ++next) {
      if (distance(point, std::get<1>(*next)) <= tolerance) sets.join(panel, std::get<2>(*next));
      if (point == std::get<1>(*next)) break;  // That one finds the rest.
    }
  }
  std::vector<Index> bodies(std::ssize(panels));
  for (Index i = 0; i < std::ssize(panels); ++i) bodies[i] = sets.root(i);
  return bodies;
}

Index MeshGroups::make(std::string name) {
  names_.push_back(std::move(name));
  sizes_.push_back(0);
  return std::ssize(names_) - 1;
}

void MeshGroups::add(const pfft::Element& element, const std::vector<Index>& groups, Index line) {
  for (const Index group : groups) ++sizes_[group];
  const Index membership = memberships_.try_emplace(groups, std::ssize(memberships_)).first->second;
  panels_.push_back({element, membership, line});
}

// A name keeps its panels if its pieces are all joined. Otherwise each set of joined pieces takes
// the name of its largest inner group, with a number after it if that name is taken.
void MeshGroups::move_to(Mesh& mesh, double rounding) {
  const auto size_of = [&](Index group) { return sizes_[group]; };
  std::map<GroupPiece, Index> pieces;
  std::vector<Index> piece_of(memberships_.size());
  for (const auto& [groups, number] : memberships_) {
    const GroupPiece piece{names_[std::ranges::max(groups, {}, size_of)],
                           std::ranges::min(groups, {}, size_of)};
    piece_of[number] = pieces.try_emplace(piece, std::ssize(pieces)).first->second;
  }
  for (Mesh::Panel& panel : panels_) panel.part = piece_of[panel.part];
  std::set<std::string, std::less<>> taken;
  for (const auto& [piece, number] : pieces) taken.emplace(piece.outer);
  DisjointSets sets = taken.size() == pieces.size()
                          ? DisjointSets(std::ssize(pieces))
                          : joined_pieces(panels_, std::ssize(pieces), rounding);

  std::map<std::string_view, std::map<Index, std::vector<std::pair<Index, Index>>>> parts;
  for (const auto& [piece, number] : pieces)
    parts[piece.outer][sets.root(number)].emplace_back(piece.inner, number);
  std::vector<std::string> names(pieces.size());
  std::map<std::string, Index> repeats;
  for (const auto& [outer, apart] : parts) {
    taken.erase(taken.find(outer));
    for (const auto& [root, joined] : apart) {
      const Index largest = std::ranges::max(joined, {}, [&](const auto& piece) {
                              return sizes_[piece.first];
                            }).first;
      const std::string wanted = apart.size() == 1 ? std::string(outer) : names_[largest];
      std::string name = wanted;
      while (!taken.insert(name).second) name = fmt::format("{}_{}", wanted, ++repeats[wanted] + 1);
      for (const auto& [inner, number] : joined) names[number] = name;
    }
  }
  for (const Mesh::Panel& panel : panels_) mesh.add(panel.element, names[panel.part], panel.line);
}

}  // namespace kernfold::io
