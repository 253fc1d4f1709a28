// How wide the gap is between a point of a curve and the rest of it.
#pragma once

#include "host/kifmm/nystrom/panels.hpp"

namespace kernfold::kifmm {

class Gaps {
 public:
  /// The panels cover the arcs in order. It refers to the arcs, and keeps its own copy of the rest.
  Gaps(const std::vector<TracedArc>& arcs, std::vector<Panel> panels);

  /// Whether a narrow gap or a near corner makes the density vary faster than a panel can follow.
  [[nodiscard]] bool need_cut(const Panel& panel) const;

 private:
  /// It holds a run of panels, whose halves are the next disc and the one after that half's own.
  struct Disc {
    Point centre;
    double radius;
  };
  /// A point of an arc, and how far along that it is.
  struct Site {
    std::size_t arc;
    double along;
    Point place;
  };

  void enclose(std::size_t first, std::size_t count);
  [[nodiscard]] Site site(const Panel& panel, double share) const;
  [[nodiscard]] Site foot(const Panel& panel, const Point& from) const;
  /// The least of `width` and the gaps to these panels.
  [[nodiscard]] double gap(const Site& from, double width, std::size_t disc, std::size_t first,
                           std::size_t count) const;

  const std::vector<TracedArc>& arcs_;
  std::vector<Panel> panels_;
  std::vector<Disc> discs_;
  std::vector<Point> corners_;
};

}  // namespace kernfold::kifmm
