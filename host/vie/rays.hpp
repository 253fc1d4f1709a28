// Pieces of solids, sorted for rays along each axis. Points have the kernels' order of axes.
#pragma once

#include <array>
#include <vector>

#include "host/vie/body.hpp"

namespace kernfold::vie {

Bounds box_of(const kernels::vie::Piece& piece);

/// A scene in the host's memory.
class HostScene {
 public:
  struct Crossing {
    double place;
    int solid;
  };

  /// The pieces are in the order of their solids.
  explicit HostScene(std::vector<kernels::vie::Piece> pieces);

  /// A copy for the kernels, in `memory`. It has no substances yet.
  [[nodiscard]] kernels::vie::Scene upload(detail::PlanBase& memory) const;
  /// As Scene::ahead, where `x` is in the ray's order of axes.
  [[nodiscard]] kernels::vie::Stretch ahead(int axis, const Point& x, const int* substances) const;
  /// Every surface on the line through such a point, in the order of the solids.
  [[nodiscard]] std::vector<Crossing> crossings(int axis, const Point& x) const;

 private:
  void sort_into_bins(const Bounds& whole, int axis);
  [[nodiscard]] kernels::vie::Scene view() const;

  std::vector<kernels::vie::Piece> pieces_;
  std::array<kernels::vie::Bins, 3> bins_{};  ///< Without their pointers.
  std::array<std::vector<Index>, 3> starts_;
  std::array<std::vector<int>, 3> members_;
};

}  // namespace kernfold::vie
