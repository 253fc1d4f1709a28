// Across a narrow gap of width g the density goes as 1 / g. So a panel may be far longer than the
// gap is wide, as between parallel plates, provided that log g is nearly linear along it. A corner
// leaves its mark on another surface over their distance, whatever g does there.
#include "host/kifmm/nystrom/gaps.hpp"

#include <algorithm>
#include <array>

namespace kernfold::kifmm {
namespace {

/// The most that a second difference of log g may be, over quarters of a panel. The nearest
/// singularity of 1 / g is then 0.8 panels away, and 16 nodes give the density to 2e-9. Panels that
/// halve towards the narrowest place between two spheres give 0.08.
constexpr double most_bend = 0.1;
/// A panel's greatest length over its distance from a corner. It leaves the same error.
constexpr double most_length = 1.25;
/// Surfaces touch if they are nearer than this share of their coordinates.
constexpr double contact = 1e-10;

}  // namespace

Gaps::Gaps(const std::vector<TracedArc>& arcs, std::vector<Panel> panels)
    : arcs_(arcs), panels_(std::move(panels)) {
  enclose(0, panels_.size());
  for (const TracedArc& arc : arcs) {
    for (const int end : {0, 1}) {
      if (!arc.is_smooth_at(end)) corners_.push_back(arc.at(end));
    }
  }
}

void Gaps::enclose(std::size_t first, std::size_t count) {
  const std::size_t own = discs_.size();
  discs_.push_back({site(panels_[first + count / 2], 0.5).place, 0});
  if (count == 1) {
    const Panel& panel = panels_[first];
    discs_[own].radius = (panel.end - panel.begin) * arcs_[panel.arc].pieces[panel.piece].speed / 2;
    return;
  }
  enclose(first, count / 2);
  enclose(first + count / 2, count - count / 2);
  for (const Disc& half : {discs_[own + 1], discs_[own + count / 2 * 2]}) {
    discs_[own].radius =
        std::max(discs_[own].radius, length_of(half.centre - discs_[own].centre) + half.radius);
  }
}

Gaps::Site Gaps::site(const Panel& panel, double share) const {
  const TracedArc::Piece& piece = arcs_[panel.arc].pieces[panel.piece];
  const double t = std::lerp(panel.begin, panel.end, share);
  return {panel.arc, piece.along(t), piece.position(t)};
}

// Each Gauss-Newton step gains the factor gap times curvature.
Gaps::Site Gaps::foot(const Panel& panel, const Point& from) const {
  const TracedArc::Piece& piece = arcs_[panel.arc].pieces[panel.piece];
  double share = 0.5;
  for (int step = 0; step < 8; ++step) {
    const double t = std::lerp(panel.begin, panel.end, share);
    const Point miss = from - piece.position(t);
    const Point v = piece.velocity(t);
    const double move = (miss.r * v.r + miss.z * v.z) / (v.r * v.r + v.z * v.z + 1e-300);
    const double next = std::clamp(share + move / (panel.end - panel.begin), 0.0, 1.0);
    if (next == share || std::abs(move) * length_of(v) < 0.01 * length_of(miss)) break;
    share = next;
  }
  return site(panel, share);
}

double Gaps::gap(const Site& from, double width, std::size_t disc, std::size_t first,
                 std::size_t count) const {
  if (length_of(from.place - discs_[disc].centre) > discs_[disc].radius + width) return width;
  if (count > 1) {
    width = gap(from, width, disc + 1, first, count / 2);
    return gap(from, width, disc + count / 2 * 2, first + count / 2, count - count / 2);
  }
  const Site to = foot(panels_[first], from.place);
  const double across = length_of(to.place - from.place);
  if (to.arc != from.arc) return std::min(width, across);
  // An arc faces itself only where the way along it is several times the way across.
  const TracedArc& arc = arcs_[to.arc];
  double along = std::abs(to.along - from.along);
  if (arc.closes) along = std::min(along, arc.length - along);
  return along > 3 * across + contact * arc.extent ? std::min(width, across) : width;
}

bool Gaps::need_cut(const Panel& panel) const {
  const double touching = contact * arcs_[panel.arc].extent;
  const double length = site(panel, 1).along - site(panel, 0).along;
  std::array<double, 5> widths{};
  for (std::size_t i = 0; i < widths.size(); ++i)
    widths[i] = gap(site(panel, static_cast<double>(i) / 4), length, 0, 0, panels_.size());
  const double least = std::ranges::min(widths);
  if (least < touching || least >= length / most_length) return false;
  for (std::size_t i = 1; i + 1 < widths.size() && 2 * least < length; ++i) {
    if (std::abs(std::log(widths[i - 1] / widths[i] * widths[i + 1] / widths[i])) > most_bend)
      return true;
  }
  const Point middle = site(panel, 0.5).place;
  return std::ranges::any_of(corners_, [&](const Point& corner) {
    if (length_of(corner - middle) > 2 * length) return false;
    const double distance = length_of(foot(panel, corner).place - corner);
    return distance > touching && length > most_length * distance;
  });
}

}  // namespace kernfold::kifmm
