#include "host/pfft/geometry.hpp"

#include <numbers>

#include "host/core/validate.hpp"
#include "host/quadrature/legendre.hpp"

namespace kernfold::pfft {
namespace {

/// Twice the area, along the normal.
Vector area_vector(const Vector& a, const Vector& b, const Vector& c) {
  return cross(b - a, c - a);
}

/// A triangle collapses at the corner opposite its shortest side, so that cutting a needle gives
/// short pieces.
std::array<Vector, 4> corners_of(const Element& element) {
  const auto& c = element.corners;
  if (element.count == 4) return c;
  if (element.count == 1) return {c[0], c[0], c[0], c[0]};
  const auto opposite = [&](int i) { return norm(c[(i + 1) % 3] - c[(i + 2) % 3]); };
  const int apex = std::ranges::min({0, 1, 2}, {}, opposite);
  return {c[apex], c[apex], c[(apex + 1) % 3], c[(apex + 2) % 3]};
}

}  // namespace

Element curved(std::span<const Vector> nodes) {
  const Index count = std::ssize(nodes);
  if (count < 3 || count == 5 || count == 7 || count > 9)
    kernfold::detail::reject("nodes has {} points; a panel takes 3, 4, 6, 8 or 9", count);
  Element element{.count = count == 3 || count == 6 ? 3 : 4};
  std::copy_n(nodes.begin(), element.count, element.corners.begin());
  Vector centre{};
  for (int i = 0; i < element.count && count > 4; ++i) {
    const Vector& middle = nodes[element.count + i];
    element.bulges[i] = middle - 0.5 * (nodes[i] + nodes[(i + 1) % element.count]);
    centre = centre + 0.5 * middle - 0.25 * nodes[i];
  }
  if (count == 9) element.bulges[4] = nodes[8] - centre;
  // A flat panel whose nodes were rounded stays flat.
  const double rounding = 1e-6 * std::min(norm(nodes[1] - nodes[0]), norm(nodes[2] - nodes[1]));
  for (Vector& bulge : element.bulges) {
    if (norm(bulge) < rounding) bulge = {};
  }
  return element;
}

Vector on_sphere(Index i, Index count, double turn) {
  const double z = static_cast<double>(2 * i + 1) / static_cast<double>(count) - 1;
  const double angle = 2 * std::numbers::pi * (static_cast<double>(i) * std::numbers::phi + turn);
  return {std::sqrt(1 - z * z) * std::cos(angle), std::sqrt(1 - z * z) * std::sin(angle), z};
}

GaussRule gauss_rule(int order) {
  static const std::vector<quadrature::Rule> rules = [] {
    std::vector<quadrature::Rule> all(1);
    for (int n = 1; n <= Patch::most_order; ++n) all.push_back(quadrature::gauss_legendre(n));
    return all;
  }();
  return {rules[order].nodes, rules[order].weights};
}

Patch::Patch(const Element& element) : Patch(corners_of(element)) {}

Patch::Patch(const std::array<Vector, 4>& given) : Site{{.corners = given}, given[0]} {
  const auto& [a, b, c, d] = corners;
  const Vector first = area_vector(a, b, c);
  const Vector second = area_vector(a, c, d);
  area = norm(first + second) / 2;
  if (area == 0) return;
  normal = (0.5 / area) * (first + second);
  centroid = a + (1 / (6 * area)) * (dot(first, normal) * (b - a + (c - a)) +
                                     dot(second, normal) * (c - a + (d - a)));
  for (const Vector& corner : corners) radius = std::max(radius, norm(corner - centroid));
}

Vector Patch::at(double u, double v) const {
  const Vector lower = corners[0] + u * (corners[1] - corners[0]);
  return lower + v * (corners[3] + u * (corners[2] - corners[3]) - lower);
}

Patch Patch::part(double u0, double u1, double v0, double v1) const {
  return Patch(std::array{at(u0, v0), at(u1, v0), at(u1, v1), at(u0, v1)});
}

std::array<double, 2> Patch::sides() const {
  const auto& [a, b, c, d] = corners;
  return {std::max(norm(b - a), norm(c - d)), std::max(norm(d - a), norm(c - b))};
}

Box Patch::box() const {
  Box result;
  for (const Vector& corner : corners) result.add(corner);
  return result;
}

double Patch::beyond_side(int i, const Vector& point) const {
  const Vector side = corners[(i + 1) % 4] - corners[i];
  return dot(cross(side, normal), point - corners[i]) / norm(side);
}

double Patch::outside_by(const Vector& point) const {
  double most = -HUGE_VAL;
  for (int i = 0; i < 4; ++i) {
    if (corners[i] != corners[(i + 1) % 4]) most = std::max(most, beyond_side(i, point));
  }
  return most;
}

Patch Patch::flattened() const {
  Patch flat = *this;
  for (Vector& corner : flat.corners) corner = corner - dot(corner - centroid, normal) * normal;
  return flat;
}

std::span<const Node> Patch::rule(int order, Nodes& storage, bool graded) const {
  if (order == 1 || area == 0) {
    storage[0] = {centroid, 1};
    return {storage.data(), 1};
  }
  // The map's Jacobian is linear, since the patch is flat.
  const Vector along_u = corners[1] - corners[0];
  const Vector along_v = corners[3] - corners[0];
  const Vector twist = corners[2] - corners[3] - along_u;
  const Vector scaled = (1 / area) * normal;
  const Vector across_u = cross(scaled, along_u);
  const double constant = dot(across_u, along_v);
  const double by_u = dot(across_u, twist);
  const double by_v = dot(cross(twist, along_v), scaled);

  const GaussRule gauss = gauss_rule(order);
  const auto node = [&](int i) {
    const double t = gauss.nodes[i];
    return graded ? std::pair{t * t * (3 - 2 * t), 6 * t * (1 - t) * gauss.weights[i]}
                  : std::pair{t, gauss.weights[i]};
  };
  Node* next = storage.data();
  for (int i = 0; i < order; ++i) {
    const auto [u, u_weight] = node(i);
    const Vector start = corners[0] + u * along_u;
    const Vector direction = along_v + u * twist;
    for (int j = 0; j < order; ++j) {
      const auto [v, v_weight] = node(j);
      *next++ = {start + v * direction, u_weight * v_weight * (constant + u * by_u + v * by_v)};
    }
  }
  return {storage.data(), next};
}

std::vector<Element> flat_parts(const Element& element) {
  const auto& c = element.corners;
  double size = 0;
  double reach = 0;
  for (int i = 0; i < element.count; ++i)
    size = std::max(size, norm(c[i] - c[(i + 1) % element.count])),
    reach = std::max(reach, norm(c[i]));
  // Twice the area that rounding the corners could make from nothing.
  const double nothing = 4e-16 * size * (size + reach);
  if (element.count < 4)
    return element.count == 3 && norm(area_vector(c[0], c[1], c[2])) > nothing
               ? std::vector{element}
               : std::vector<Element>{};

  const Vector whole = cross(c[2] - c[0], c[3] - c[1]);
  const auto turn = [&](int i) {
    return dot(area_vector(c[i], c[(i + 1) % 4], c[(i + 3) % 4]), whole);
  };
  const int sharpest = std::ranges::min({0, 1, 2, 3}, {}, turn);
  const bool convex = turn(sharpest) > nothing * norm(whole);
  if (convex && std::abs(dot(c[1] - c[0], whole)) <= (1e-9 * size + 4e-16 * reach) * norm(whole))
    return {element};

  // Along the diagonal from a reflex corner, if there is one.
  const int from = convex ? 0 : sharpest;
  std::vector<Element> parts = flat_parts(triangle(c[from], c[(from + 1) % 4], c[(from + 2) % 4]));
  for (const Element& part : flat_parts(triangle(c[from], c[(from + 2) % 4], c[(from + 3) % 4])))
    parts.push_back(part);
  return parts;
}

void require_finite(const Element& element, const std::function<std::string()>& name) {
  if (element.count != 1 && element.count != 3 && element.count != 4)
    kernfold::detail::reject("{}: has {} corners; it needs 1, 3 or 4", name(), element.count);
  for (int i = 0; i < element.count; ++i) {
    if (!(norm(element.corners[i]) < 1e30))
      kernfold::detail::reject("{}: has a corner that is not finite, or is beyond 1e30", name());
  }
  for (const Vector& bulge : element.bulges) {
    if (!(norm(bulge) < 1e30))
      kernfold::detail::reject("{}: has a node that is not finite, or is beyond 1e30", name());
  }
}

}  // namespace kernfold::pfft
