// A patch whose corners are on a curved surface lies to one side of it, which makes an error of the
// second order in its size. Moved by its mean distance from the surface, it leaves none of that
// order. So curvature alone seldom calls for a cut.
//
// Such patches leave cracks, whose lost flux an interface would multiply by its contrast. So an
// interface is divided evenly beforehand, and whole vertices are moved instead.
#include "host/pfft/solvers/curved.hpp"

#include "host/pfft/solvers/contact.hpp"

namespace kernfold::pfft::detail {
namespace {

/// An element as the image of the unit square, or of the half of it at the origin.
class QuadraticMap {
 public:
  struct Place {
    double u;
    double v;
  };

  explicit QuadraticMap(const Element& element)
      : element_(element),
        along_u_(element.corners[1] - element.corners[0]),
        along_v_(element.corners[element.count - 1] - element.corners[0]),
        twist_(element.count == 4 ? element.corners[2] - element.corners[3] - along_u_ : Vector{}) {
  }

  /// Of the nearest point of the element without its bulges, by Gauss and Newton's method.
  [[nodiscard]] Place place_of(const Vector& point) const {
    Place place{0.5, 0.5};
    for (int step = 0; step < (element_.count == 3 ? 1 : 8); ++step) {
      const Vector by_u = along_u_ + place.v * twist_;
      const Vector by_v = along_v_ + place.u * twist_;
      const Vector normal = cross(by_u, by_v);
      if (!(dot(normal, normal) > 0)) break;
      const Vector miss = (1 / dot(normal, normal)) * (point - straight(place));
      place = {place.u + dot(cross(miss, by_v), normal), place.v + dot(cross(by_u, miss), normal)};
    }
    return place;
  }

  [[nodiscard]] Vector at(const Place& place) const {
    const auto [u, v] = place;
    const auto& b = element_.bulges;
    if (element_.count == 3)
      return straight(place) + 4 * ((1 - u - v) * (u * b[0] + v * b[2]) + u * v * b[1]);
    const double across_u = 4 * u * (1 - u);
    const double across_v = 4 * v * (1 - v);
    return straight(place) + across_u * ((1 - v) * b[0] + v * b[2] + across_v * b[4]) +
           across_v * (u * b[1] + (1 - u) * b[3]);
  }

  /// It is not of unit length. Central differences are exact on parabolas.
  [[nodiscard]] Vector normal_at(const Place& place) const {
    const auto [u, v] = place;
    return cross(at({u + 1, v}) - at({u - 1, v}), at({u, v + 1}) - at({u, v - 1}));
  }

 private:
  [[nodiscard]] Vector straight(const Place& place) const {
    return element_.corners[0] + place.u * along_u_ + place.v * (along_v_ + place.u * twist_);
  }

  const Element& element_;
  Vector along_u_;
  Vector along_v_;
  Vector twist_;
};

/// Triangles whose corners are on the curved surface. Each starts with one corner twice.
struct Inscribed {
  /// Divides a flat triangle into n^2.
  void add(const QuadraticMap& map, const std::array<Vector, 3>& whole, int n,
           std::int32_t origin) {
    using Step = std::array<double, 2>;
    const auto at = [&](const Step& step) {
      return map.at(map.place_of(whole[0] + step[0] / n * (whole[1] - whole[0]) +
                                 step[1] / n * (whole[2] - whole[0])));
    };
    const auto add_one = [&](const std::array<Step, 3>& steps) {
      const std::array c{at(steps[0]), at(steps[1]), at(steps[2])};
      facets.emplace_back(std::array{c[0], c[0], c[1], c[2]}).origin = origin;
      bulges.emplace_back();
      for (int k = 0; k < 3; ++k) {
        const Step& next = steps[(k + 1) % 3];
        bulges.push_back(at({(steps[k][0] + next[0]) / 2, (steps[k][1] + next[1]) / 2}) -
                         0.5 * (c[k] + c[(k + 1) % 3]));
      }
    };
    for (int k = 0; k < n * n; ++k) {
      const double i = k % n;
      const double j = (k - i) / n;
      if (i + j < n) add_one({{{i, j}, {i + 1, j}, {i, j + 1}}});
      if (i + j < n - 1) add_one({{{i + 1, j}, {i + 1, j + 1}, {i, j + 1}}});
    }
  }

  std::vector<Patch> facets;
  std::vector<Vector> bulges;  ///< Of each one's four sides.
};

}  // namespace

// Facets that turn by an angle t have the sag t^2 / 8, and about t times a fifth of that is left as
// an error. This holds it to a quarter of the accuracy.
int divisions_for(const Element& element, double accuracy) {
  double turn = 0;
  for (int c = 0; c < element.count; ++c) {
    const Vector side = element.corners[(c + 1) % element.count] - element.corners[c];
    if (dot(side, side) > 0)
      turn = std::max(turn, 8 * norm(cross(element.bulges[c], side)) / dot(side, side));
  }
  return static_cast<int>(std::clamp(std::ceil(turn / std::cbrt(10 * accuracy)), 1.0, 64.0));
}

// A vertex moves by the mean distance of its facets from the surface, or on an edge by that of its
// sides from the curve. It stays on a straight edge, which a flat panel may share.
std::vector<Patch> watertight_facets(std::span<const Patch> patches,
                                     std::span<const Element> elements,
                                     std::span<const Index> groups, int n) {
  Inscribed mesh;
  for (const Patch& patch : patches) {
    const QuadraticMap map(elements[patch.origin]);
    const auto& c = patch.corners;
    if (c[0] != c[1]) mesh.add(map, {c[0], c[1], c[2]}, n, patch.origin);
    mesh.add(map, {c[0], c[2], c[3]}, n, patch.origin);
  }
  const auto& [facets, bulges] = mesh;
  const std::vector<Index> vertices = vertices_of(facets);
  std::vector<bool> is_smooth(vertices.size());
  for (const auto [a, b] : shared_sides(vertices)) {
    is_smooth[a] = is_smooth[b] = groups[facets[a / 4].origin] == groups[facets[b / 4].origin] &&
                                  std::abs(dot(facets[a / 4].normal, facets[b / 4].normal)) > 0.7;
  }

  struct Move {
    Vector sum{};
    double weight = 0;
  };
  std::vector<Move> by_facets(vertices.size());
  std::vector<Move> by_edges(vertices.size());
  const auto add = [](Move& move, const Vector& step, double weight) {
    move = {move.sum + weight * step, move.weight + weight};
  };
  for (Index side = 0; side < std::ssize(vertices); ++side) {
    if (side % 4 == 0) continue;
    const Patch& facet = facets[side / 4];
    const Vector* const own = &bulges[side / 4 * 4];
    add(by_facets[vertices[side]], dot(own[1] + own[2] + own[3], facet.normal) / 3 * facet.normal,
        facet.area);
    if (is_smooth[side]) continue;
    const Vector chord = facet.corners[(side + 1) % 4] - facet.corners[side % 4];
    const Vector sag = bulges[side] - dot(bulges[side], chord) / dot(chord, chord) * chord;
    const bool is_straight = norm(sag) < 1e-9 * norm(chord);
    for (const Index end : {side, end_of(side)})
      add(by_edges[vertices[end]], is_straight ? Vector{} : 2.0 / 3 * sag,
          is_straight ? 1e30 : norm(chord));
  }

  std::vector<Patch> moved;
  for (Index i = 0; i < std::ssize(facets); ++i) {
    const auto corner = [&](int c) {
      const Index vertex = vertices[4 * i + c];
      const Move& move = by_edges[vertex].weight > 0 ? by_edges[vertex] : by_facets[vertex];
      return facets[vertex / 4].corners[vertex % 4] + (1 / move.weight) * move.sum;
    };
    moved.emplace_back(triangle(corner(1), corner(2), corner(3))).origin = facets[i].origin;
  }
  return moved;
}

Patch fitted_to(const Element& element, const Patch& piece) {
  if (!is_curved(element)) return piece;
  const QuadraticMap map(element);
  std::array<QuadraticMap::Place, 4> places{};
  std::array<Vector, 4> corners{};
  for (int c = 0; c < 4; ++c) corners[c] = map.at(places[c] = map.place_of(piece.corners[c]));
  const Patch inscribed(corners);

  Patch::Nodes storage;
  const std::span<const Node> nodes = piece.rule(2, storage);
  const std::span<const double> gauss = gauss_rule(2).nodes;
  Vector mean{};
  for (int k = 0; k < 4; ++k)
    mean = mean + nodes[k].weight * (map.at(map.place_of(nodes[k].point)) -
                                     inscribed.at(gauss[k / 2], gauss[k % 2]));

  // Each corner rises along its own normal, so that neighbours still meet and no flux escapes.
  const double rise = dot(mean, inscribed.normal);
  for (int c = 0; c < 4; ++c) {
    const Vector normal = map.normal_at(places[c]);
    const double cosine = dot(normal, inscribed.normal);
    const Vector up =
        std::abs(cosine) > norm(normal) / 2 ? (1 / cosine) * normal : inscribed.normal;
    corners[c] = corners[c] + mean + rise * (up - inscribed.normal);
  }
  Patch fitted = Patch(corners).flattened();
  fitted.origin = piece.origin;
  return fitted;
}

}  // namespace kernfold::pfft::detail
