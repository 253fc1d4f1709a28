#include <cmath>

#include "host/core/validate.hpp"
#include "host/kifmm/nystrom/panels.hpp"
#include "kernfold/detail/traps.hpp"

namespace kernfold::kifmm {

Arc segment(Point from, Point to) {
  return [=](double t) { return Point{std::lerp(from.r, to.r, t), std::lerp(from.z, to.z, t)}; };
}

Arc circular_arc(Point centre, double radius, double from_angle, double to_angle) {
  return [=](double t) {
    const double angle = std::lerp(from_angle, to_angle, t);
    return Point{centre.r + radius * std::cos(angle), centre.z + radius * std::sin(angle)};
  };
}

Curve::Curve(std::span<const Arc> arcs, const CurveOptions& options) {
  const kernfold::detail::MaskTraps traps;
  constexpr double max_panels = 1 << 22;
  detail::require_tolerance(options.tolerance, 1e-14);
  if (!(options.panel_length >= 0))
    detail::reject("panel_length is {}; it must be at least 0", options.panel_length);

  Panels panels(arcs, options.tolerance);
  const double longest = options.panel_length > 0 ? options.panel_length : panels.length / 8;
  if (panels.length / longest > max_panels) {
    detail::reject("panel_length is {}, for a curve of length {}; the limit is {} panels", longest,
                   panels.length, max_panels);
  }
  panels.cut(longest, options.tolerance);
  panels.resolve_gaps();
  *this = panels.curve();
}

std::vector<Point> Curve::normals() const { return unit_normals(nodes_); }

}  // namespace kernfold::kifmm
