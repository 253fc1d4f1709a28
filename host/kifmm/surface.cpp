#include "host/kifmm/surface.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "host/core/validate.hpp"
#include "host/kifmm/angle_plan.hpp"

namespace kernfold::kifmm {
namespace {

using std::numbers::pi;

/// Point j of a sequence that fills the unit square evenly, and has no lattice to align with.
Point scattered(Index j) {
  const auto step = static_cast<double>(j + 1);
  return {std::fmod(step * 0.7548776662, 1), std::fmod(step * 0.5698402910, 1)};
}

/// Appends the midpoints of equal steps from the middle of a square's right side, over its top, to
/// the middle of its left side or to the axis. `crowding` moves them towards the corners.
void append_upper_half(double half_side, bool on_axis, Index count, double crowding,
                       std::vector<Point>& points) {
  const double left = on_axis ? -0.5 : -half_side;
  for (Index j = 0; j < count; ++j) {
    const double sides =
        0.5 + (on_axis ? 1.5 : 2) * (static_cast<double>(j) + 0.5) / static_cast<double>(count);
    const double t = 2 * (sides - std::floor(sides)) - 1;
    const double x = std::lerp(t, std::sin(pi * t / 2), crowding);
    points.push_back(sides < 1   ? Point{half_side, half_side * x}
                     : sides < 2 ? Point{std::lerp(half_side, left, (1 + x) / 2), half_side}
                                 : Point{left, -half_side * x});
  }
}

}  // namespace

// No surface resonates below a phase of 3.
Index interior_points(double phase) {
  return phase < 2.5 ? 0 : 2 * static_cast<Index>(3 + std::min(phase, 1e6) / 8);
}

std::vector<Point> circle_offsets(Surface surface, double centre_r, double side, Index points,
                                  std::complex<double> wavenumber) {
  using std::numbers::sqrt2;
  const double radius = (surface == Surface::inner ? sqrt2 + 0.1 : 3.8 - sqrt2) * side / 2;
  // A circle that crosses the axis keeps its arc in r > 0, which in space is still a closed
  // surface.
  const double reach = centre_r < radius ? std::acos(-centre_r / radius) : pi;
  const Index inside =
      surface == Surface::outer
          ? 0
          : std::min(interior_points(std::abs(wavenumber.real()) * side), points / 4);
  std::vector<Point> offsets;
  const auto add = [&](double distance, double t) {
    offsets.push_back({distance * std::cos(reach * t), distance * std::sin(reach * t)});
  };
  for (Index j = 0, count = points - inside; j < count; ++j)
    add(radius, static_cast<double>(2 * j + 1 - count) / static_cast<double>(count));
  for (Index j = 0; j < inside; ++j)
    add(0.95 * radius * std::sqrt(scattered(j).r), 2 * scattered(j).z - 1);
  return offsets;
}

// The inner square is the box itself, and the outer one is just inside the boxes that are far from
// it. Their points follow the charge on such a condenser, which gathers at the inner corners and
// avoids the outer ones. That gains a digit for every 4.5 points, where circles need 5.5. Waves
// want even steps instead.
std::vector<Point> square_offsets(Surface surface, bool on_axis, const Order& order) {
  std::vector<Point> points;
  if (surface == Surface::outer) {
    append_upper_half(1.45 - order.margin, on_axis, order.points / 2, on_axis ? 0 : -0.7, points);
  } else {
    const Index around = order.points - order.interior;
    append_upper_half(0.5 + order.margin, on_axis, around / 2,
                      0.6 * static_cast<double>(order.at_rest) / static_cast<double>(around),
                      points);
    for (Index j = 0; j < order.interior / 2; ++j)
      points.push_back({0.9 * (scattered(j).r - 0.5), 0.45 * scattered(j).z});
  }
  for (Index j = 0; j < order.points / 2; ++j) points.push_back({points[j].r, -points[j].z});
  return points;
}

std::vector<Point> surface_points(Surface surface, Point centre, double side, Index points) {
  return surface_points(surface, centre, side, points, 0);
}

std::vector<Point> surface_points(Surface surface, Point centre, double side, Index points,
                                  std::complex<double> wavenumber) {
  check_wavenumber(wavenumber);
  if (!std::isfinite(centre.r) || !std::isfinite(centre.z) || centre.r < 0) {
    detail::reject("centre is ({}, {}); it must be finite, with r at least 0", centre.r, centre.z);
  }
  if (!std::isfinite(side) || side <= 0) {
    detail::reject("side is {}; it must be finite and positive", side);
  }
  detail::require_range("points", points, 0, max_points);
  std::vector<Point> result = circle_offsets(surface, centre.r, side, points, wavenumber);
  for (Point& point : result) point = {centre.r + point.r, centre.z + point.z};
  return result;
}

}  // namespace kernfold::kifmm
