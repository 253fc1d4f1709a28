// Arcs, cut into panels that can be cut again.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "host/kifmm/nystrom/panel.hpp"
#include "kernfold/kifmm/single_layer.hpp"

namespace kernfold::kifmm {

/// An arc, as polynomials that give its shape to a tolerance.
class TracedArc {
 public:
  /// An interval on which one polynomial serves. Panels take their speed from it, since differences
  /// across a tiny panel would be mostly rounding.
  struct Piece {
    [[nodiscard]] Point position(double t) const;
    [[nodiscard]] Point velocity(double t) const;
    /// The length of the arc up to t.
    [[nodiscard]] double along(double t) const;

    double begin;
    double end;
    OnPanel<Point> points;
    OnPanel<Point> velocities;
    double speed;   ///< The greatest.
    double before;  ///< The length of the arc up to `begin`.
  };

  /// `index` is the arc's place in the caller's list.
  TracedArc(Arc arc, std::size_t index, double tolerance);

  [[nodiscard]] Point at(double t) const;
  /// At the start (0) or the end (1). The density is singular at an edge or a corner, and in a
  /// derivative at any other joint.
  [[nodiscard]] bool is_smooth_at(int end) const;

  std::vector<Piece> pieces;
  double length = 0;
  double extent = 0;
  bool closes = false;

 private:
  [[nodiscard]] Point tangent(int end) const;
  [[nodiscard]] OnPanel<Point> sample(double begin, double end) const;
  void resolve(double begin, double end, double allowed, int depth);

  Arc arc_;
  std::size_t index_;
};

/// An interval of t within one piece of an arc.
struct Panel {
  std::size_t arc;
  std::size_t piece;
  double begin;
  double end;
};

class Panels {
 public:
  /// There are no panels until they are cut.
  Panels(std::span<const Arc> given, double tolerance);

  /// Cuts each piece into even panels. With a `tolerance` they then halve towards each corner.
  void cut(double longest, double tolerance = 0);
  /// Halves the panels that narrow gaps or near corners make too long.
  void resolve_gaps();
  /// Cuts each panel whose excess, its error over what is allowed, is above 1. Returns whether any
  /// could be cut.
  bool refine(std::span<const double> excess);

  /// How far a panel's further end is from the nearer corner of its arc, or infinity.
  [[nodiscard]] double from_corner(Index panel) const;
  /// The corner that a panel ends at, if any.
  [[nodiscard]] std::optional<Point> corner_of(Index panel) const;
  [[nodiscard]] Index count() const { return std::ssize(panels_); }
  [[nodiscard]] Curve curve() const;

  std::vector<TracedArc> arcs;
  double length = 0;
  /// Of a panel's length, over its arc's coordinates. Below that its nodes are mostly rounding.
  double least_share = 1e-11;
  /// `refine` aims this many times lower on the panels that end at corners.
  double corner_margin = 1;

 private:
  /// The end of its arc, 0 or 1, if it has a corner there. Otherwise -1.
  [[nodiscard]] int corner_end(const Panel& panel) const;
  void append(Panel panel, std::vector<double> ends);

  std::vector<Panel> panels_;
};

}  // namespace kernfold::kifmm
