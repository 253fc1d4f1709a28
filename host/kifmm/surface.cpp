#include "host/kifmm/surface.hpp"

#include <cmath>
#include <numbers>

#include "host/core/validate.hpp"

namespace kernfold::kifmm {

std::vector<Point> surface_offsets(Surface surface, double centre_r, double side, Index points,
                                   double crowding) {
  using std::numbers::pi;
  using std::numbers::sqrt2;
  const double radius = (surface == Surface::inner ? sqrt2 + 0.1 : 3.8 - sqrt2) * side / 2;
  // A circle that crosses the axis keeps its arc in r > 0, which in space is still a closed
  // surface.
  const double reach = centre_r < radius ? std::acos(-centre_r / radius) : pi;
  std::vector<Point> offsets(static_cast<std::size_t>(points));
  for (Index j = 0; j < points; ++j) {
    const double t = static_cast<double>(2 * j + 1 - points) / static_cast<double>(points);
    const double angle = reach * (centre_r < radius ? t - crowding * std::sin(pi * t) / pi : t);
    offsets[j] = {radius * std::cos(angle), radius * std::sin(angle)};
  }
  return offsets;
}

std::vector<Point> surface_points(Surface surface, Point centre, double side, Index points) {
  if (!std::isfinite(centre.r) || !std::isfinite(centre.z) || centre.r < 0) {
    detail::reject("centre is ({}, {}); it must be finite, with r at least 0", centre.r, centre.z);
  }
  if (!std::isfinite(side) || side <= 0) {
    detail::reject("side is {}; it must be finite and positive", side);
  }
  detail::require_range("points", points, 0, max_points);
  std::vector<Point> result = surface_offsets(surface, centre.r, side, points);
  for (Point& point : result) point = {centre.r + point.r, centre.z + point.z};
  return result;
}

}  // namespace kernfold::kifmm
