#include "host/kifmm/nystrom/panels.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>
#include <utility>

#include "host/core/validate.hpp"
#include "host/kifmm/arguments.hpp"
#include "host/kifmm/nystrom/gaps.hpp"

namespace kernfold::kifmm {
namespace {

constexpr int most_bisections = 12;

/// Of a length or an angle, below which ends meet or tangents agree.
constexpr double joint_slack = 1e-8;

}  // namespace

TracedArc::TracedArc(Arc arc, std::size_t index, double tolerance)
    : arc_(std::move(arc)), index_(index) {
  if (!arc_) detail::reject("arcs[{}] is empty", index);
  const OnPanel<Point> points = sample(0, 1);
  double size = 0;
  for (const Point& point : points) {
    size = std::max(size, length_of(point - points[0]));
    extent = std::max({extent, point.r, std::abs(point.z)});
  }
  if (size <= 1e-9 * extent) detail::reject("arcs[{}] has no length", index);
  resolve(0, 1, 1e-3 * tolerance * size + 1e-14 * extent, 0);
  closes = length_of(at(1) - at(0)) < joint_slack * length;
}

Point TracedArc::at(double t) const {
  const Point point = arc_(t);
  const bool end = t == 0 || t == 1;
  if (!(std::abs(point.r) <= max_coordinate && std::abs(point.z) <= max_coordinate) ||
      (point.r <= 0 && !end)) {
    detail::reject("arcs[{}] is at (r, z) = ({}, {}) for t = {}; it must be finite, with r > 0",
                   index_, point.r, point.z, t);
  }
  return point;
}

Point TracedArc::Piece::position(double t) const {
  return combine(panel_basis().cardinals(0, (t - begin) / (end - begin)), points.data());
}

Point TracedArc::Piece::velocity(double t) const {
  return combine(panel_basis().cardinals(0, (t - begin) / (end - begin)), velocities.data());
}

// The speed is taken as even over each node's weight, which is enough to tell a gap from a bend.
double TracedArc::Piece::along(double t) const {
  double sum = before;
  double left = t - begin;
  for (int j = 0; j < panel_nodes && left > 0; ++j) {
    const double step = panel_basis().weights[j] * (end - begin);
    sum += std::min(step, left) * length_of(velocities[j]);
    left -= step;
  }
  return sum;
}

Point TracedArc::tangent(int end) const {
  const Point v = (end == 0 ? pieces.front() : pieces.back()).velocity(end);
  return {v.r / length_of(v), v.z / length_of(v)};
}

bool TracedArc::is_smooth_at(int end) const {
  if (closes) return length_of(tangent(1) - tangent(0)) < joint_slack;
  return at(end).r < 1e-14 * length && std::abs(tangent(end).z) < joint_slack;
}

OnPanel<Point> TracedArc::sample(double begin, double end) const {
  OnPanel<Point> points;
  for (int j = 0; j < panel_nodes; ++j)
    points[j] = at(std::lerp(begin, end, panel_basis().nodes[j]));
  return points;
}

void TracedArc::resolve(double begin, double end, double allowed, int depth) {
  const OnPanel<Point> points = sample(begin, end);
  double error = 0;
  for (const double t : {0.0, 0.3, 0.5, 1.0}) {
    const Point guess = combine(panel_basis().cardinals(0, t), points.data());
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
  OnPanel<Point> velocities = derivative_on(points.data());
  const double before = length;
  for (int j = 0; j < panel_nodes; ++j) {
    length += panel_basis().weights[j] * length_of(velocities[j]);
    velocities[j] = {velocities[j].r / (end - begin), velocities[j].z / (end - begin)};
  }
  pieces.push_back({begin, end, points, velocities,
                    length_of(std::ranges::max(velocities, {}, length_of)), before});
}

Panels::Panels(std::span<const Arc> given, double tolerance) {
  if (given.empty()) detail::reject("arcs is empty; a curve needs at least one");
  for (std::size_t i = 0; i < given.size(); ++i)
    length += arcs.emplace_back(given[i], i, tolerance).length;
}

void Panels::append(Panel panel, std::vector<double> ends) {
  std::ranges::sort(ends);
  for (std::size_t k = 1; k < ends.size(); ++k)
    panels_.push_back({panel.arc, panel.piece, ends[k - 1], ends[k]});
}

void Panels::cut(double longest, double tolerance) {
  panels_.clear();
  for (std::size_t a = 0; a < arcs.size(); ++a) {
    const TracedArc& arc = arcs[a];
    for (std::size_t p = 0; p < arc.pieces.size(); ++p) {
      const TracedArc::Piece& piece = arc.pieces[p];
      const double speed = piece.speed;
      const double width = piece.end - piece.begin;
      const double count =
          std::max(std::ceil(speed * width / longest - 1e-9), width == 1 ? 2.0 : 1.0);
      std::vector<double> ends;
      for (int k = 0; k <= static_cast<int>(count); ++k)
        ends.push_back(std::lerp(piece.begin, piece.end, k / count));

      // At an edge, the worst case, the last panel errs by about 1e-3 of its share of the length.
      const double shortest =
          std::max(100 * tolerance * arc.length, least_share * arc.extent) / speed;
      for (const int end : {0, 1}) {
        if (tolerance == 0 || (end == 0 ? piece.begin : piece.end) != end || arc.is_smooth_at(end))
          continue;
        for (int k = 1; std::ldexp(width / count, 1 - k) > shortest; ++k)
          ends.push_back(std::abs(end - std::ldexp(width / count, -k)));
      }
      append({a, p, 0, 1}, std::move(ends));
    }
  }
}

void Panels::resolve_gaps() {
  const Gaps gaps(arcs, panels_);
  std::vector<Panel> waiting(panels_.rbegin(), panels_.rend());
  for (panels_.clear(); !waiting.empty();) {
    const Panel panel = waiting.back();
    waiting.pop_back();
    if (!gaps.need_cut(panel)) {
      panels_.push_back(panel);
      continue;
    }
    const double middle = std::midpoint(panel.begin, panel.end);
    waiting.push_back({panel.arc, panel.piece, middle, panel.end});
    waiting.push_back({panel.arc, panel.piece, panel.begin, middle});
  }
}

// Halving a smooth panel gains up to 2^15. At a corner the error falls at least as the length does,
// so one step grades all the way there, by thirds, which 16 nodes resolve.
bool Panels::refine(std::span<const double> excess) {
  const std::vector<Panel> before = std::exchange(panels_, {});
  for (std::size_t i = 0; i < before.size(); ++i) {
    const Panel& panel = before[i];
    const TracedArc& arc = arcs[panel.arc];
    const double width = panel.end - panel.begin;
    const double least = least_share * arc.extent / arc.pieces[panel.piece].speed;
    const int corner = corner_end(panel);
    std::vector<double> ends{panel.begin, panel.end};
    if (corner >= 0 && corner_margin * excess[i] > 1) {
      const double wanted = width / std::pow(std::min(corner_margin * excess[i], 1e6), 0.85);
      for (double step = width; step > wanted && step > 3 * least;)
        ends.push_back(std::abs(corner - (step /= 3)));
    } else if (excess[i] > 1 && width > 4 * least) {
      const int parts = excess[i] > 1e7 ? 4 : excess[i] > 1e4 ? 3 : 2;
      for (int k = 1; k < parts; ++k) ends.push_back(panel.begin + width * k / parts);
    }
    append(panel, std::move(ends));
  }
  return panels_.size() > before.size();
}

int Panels::corner_end(const Panel& panel) const {
  const TracedArc& arc = arcs[panel.arc];
  if (panel.begin == 0 && !arc.is_smooth_at(0)) return 0;
  return panel.end == 1 && !arc.is_smooth_at(1) ? 1 : -1;
}

std::optional<Point> Panels::corner_of(Index panel) const {
  const int end = corner_end(panels_[panel]);
  return end < 0 ? std::nullopt : std::optional(arcs[panels_[panel].arc].at(end));
}

double Panels::from_corner(Index panel) const {
  const Panel& own = panels_[panel];
  const TracedArc& arc = arcs[own.arc];
  const double infinity = INFINITY;
  return arc.length * std::min(arc.is_smooth_at(0) ? infinity : own.end,
                               arc.is_smooth_at(1) ? infinity : 1 - own.begin);
}

Curve Panels::curve() const {
  Curve result;
  for (const Panel& panel : panels_) {
    const TracedArc& arc = arcs[panel.arc];
    for (int j = 0; j < panel_nodes; ++j) {
      const double t = std::lerp(panel.begin, panel.end, panel_basis().nodes[j]);
      result.nodes_.push_back(arc.at(t));
      result.areas_.push_back(2 * std::numbers::pi * result.nodes_.back().r *
                              panel_basis().weights[j] * (panel.end - panel.begin) *
                              length_of(arc.pieces[panel.piece].velocity(t)));
    }
  }
  return result;
}

}  // namespace kernfold::kifmm
