// A patch whose corners are on a curved surface lies to one side of it, which makes an error of the
// second order in its size. Moved by its mean distance from the surface, it leaves none of that
// order. So curvature alone seldom calls for a cut.
#include "host/pfft/solvers/curved.hpp"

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

}  // namespace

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
