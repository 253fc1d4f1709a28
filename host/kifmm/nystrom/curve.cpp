#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

#include "host/core/validate.hpp"
#include "host/kifmm/arguments.hpp"
#include "host/kifmm/nystrom/panel.hpp"
#include "kernfold/kifmm/single_layer.hpp"

namespace kernfold::kifmm {
namespace {

constexpr double max_panels = 1 << 22;
constexpr int most_bisections = 12;

/// An interval of an arc on which one polynomial gives its shape. Panels take their speed from it,
/// since differences across a tiny panel would be mostly rounding.
struct Piece {
  double begin;
  double end;
  OnPanel<Point> velocities;
};

class Tracer {
 public:
  Tracer(const PanelRule& rule, const Arc& arc, std::size_t index, double tolerance)
      : rule_(rule), arc_(arc), index_(index) {
    if (!arc) detail::reject("arcs[{}] is empty", index);
    const OnPanel<Point> points = sample(0, 1);
    double size = 0;
    for (const Point& point : points) {
      size = std::max(size, length_of(point - points[0]));
      extent = std::max({extent, point.r, std::abs(point.z)});
    }
    if (size <= 1e-9 * extent) detail::reject("arcs[{}] has no length", index);
    resolve(0, 1, 1e-3 * tolerance * size + 1e-14 * extent, 0);
  }

  [[nodiscard]] Point at(double t) const {
    const Point point = arc_(t);
    const bool end = t == 0 || t == 1;
    if (!(std::abs(point.r) <= max_coordinate && std::abs(point.z) <= max_coordinate) ||
        (point.r <= 0 && !end)) {
      detail::reject("arcs[{}] is at (r, z) = ({}, {}) for t = {}; it must be finite, with r > 0",
                     index_, point.r, point.z, t);
    }
    return point;
  }

  [[nodiscard]] Point velocity(const Piece& piece, double t) const {
    return combine(rule_.cardinals(0, (t - piece.begin) / (piece.end - piece.begin)),
                   piece.velocities);
  }

  /// The unit tangent at the start (0) or the end (1).
  [[nodiscard]] Point tangent(int end) const {
    const Point v = velocity(end == 0 ? pieces.front() : pieces.back(), end);
    return {v.r / length_of(v), v.z / length_of(v)};
  }

  /// The density is singular at an edge or a corner, and in a derivative at any other joint.
  [[nodiscard]] bool is_smooth_at(int end) const {
    constexpr double slack = 1e-8;
    const bool closes = length_of(at(1) - at(0)) < slack * length;
    if (closes) return length_of(tangent(1) - tangent(0)) < slack;
    return at(end).r < 1e-14 * length && std::abs(tangent(end).z) < slack;
  }

  std::vector<Piece> pieces;
  double length = 0;
  double extent = 0;

 private:
  [[nodiscard]] OnPanel<Point> sample(double begin, double end) const {
    OnPanel<Point> points;
    for (int j = 0; j < panel_nodes; ++j) points[j] = at(std::lerp(begin, end, rule_.nodes[j]));
    return points;
  }

  void resolve(double begin, double end, double allowed, int depth) {
    const OnPanel<Point> points = sample(begin, end);
    double error = 0;
    for (const double t : {0.0, 0.3, 0.5, 1.0}) {
      const Point guess = combine(rule_.cardinals(0, t), points);
      error = std::max(error, length_of(guess - at(std::lerp(begin, end, t))));
    }
    if (error > allowed) {
      if (depth == most_bisections) {
        detail::reject("arcs[{}] is not smooth near t = {:.3g}; end an arc at each corner", index_,
                       begin);
      }
      resolve(begin, std::midpoint(begin, end), allowed, depth + 1);
      resolve(std::midpoint(begin, end), end, allowed, depth + 1);
      return;
    }
    OnPanel<Point> velocities = rule_.derivative(points);
    for (int j = 0; j < panel_nodes; ++j) {
      length += rule_.weights[j] * length_of(velocities[j]);
      velocities[j] = {velocities[j].r / (end - begin), velocities[j].z / (end - begin)};
    }
    pieces.push_back({begin, end, velocities});
  }

  const PanelRule& rule_;
  const Arc& arc_;
  std::size_t index_;
};

/// The ends of a piece's panels, in t.
std::vector<double> cut(const Tracer& arc, const Piece& piece, double longest, double tolerance) {
  double speed = 0;
  for (const Point& velocity : piece.velocities) speed = std::max(speed, length_of(velocity));
  const double width = piece.end - piece.begin;
  const double count = std::max(std::ceil(speed * width / longest - 1e-9), width == 1 ? 2.0 : 1.0);
  std::vector<double> ends;
  for (int k = 0; k <= static_cast<int>(count); ++k)
    ends.push_back(std::lerp(piece.begin, piece.end, k / count));

  // At an edge, the worst case, the last panel errs by about 1e-3 of its share of the length.
  const double shortest = std::max(100 * tolerance * arc.length, 1e-11 * arc.extent) / speed;
  for (const int end : {0, 1}) {
    if ((end == 0 ? piece.begin : piece.end) != end || arc.is_smooth_at(end)) continue;
    for (int k = 1; std::ldexp(width / count, 1 - k) > shortest; ++k)
      ends.push_back(std::abs(end - std::ldexp(width / count, -k)));
  }
  std::ranges::sort(ends);
  return ends;
}

}  // namespace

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
  if (arcs.empty()) detail::reject("arcs is empty; a curve needs at least one");
  detail::require_tolerance(options.tolerance, 1e-14);
  if (!(options.panel_length >= 0))
    detail::reject("panel_length is {}; it must be at least 0", options.panel_length);

  const PanelRule rule;
  std::vector<Tracer> tracers;
  double length = 0;
  for (std::size_t i = 0; i < arcs.size(); ++i)
    length += tracers.emplace_back(rule, arcs[i], i, options.tolerance).length;
  const double longest = options.panel_length > 0 ? options.panel_length : length / 8;
  if (length / longest > max_panels) {
    detail::reject("panel_length is {}, for a curve of length {}; the limit is {} panels", longest,
                   length, max_panels);
  }

  for (const Tracer& arc : tracers) {
    for (const Piece& piece : arc.pieces) {
      const std::vector<double> ends = cut(arc, piece, longest, options.tolerance);
      for (std::size_t k = 1; k < ends.size(); ++k) {
        for (int j = 0; j < panel_nodes; ++j) {
          const double t = std::lerp(ends[k - 1], ends[k], rule.nodes[j]);
          nodes_.push_back(arc.at(t));
          areas_.push_back(2 * std::numbers::pi * nodes_.back().r * rule.weights[j] *
                           (ends[k] - ends[k - 1]) * length_of(arc.velocity(piece, t)));
        }
      }
    }
  }
}

}  // namespace kernfold::kifmm
