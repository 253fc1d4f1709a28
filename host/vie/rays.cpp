#include "host/vie/rays.hpp"

#include <cmath>
#include <numeric>

namespace kernfold::vie {

using kernels::vie::Piece;

Bounds box_of(const Piece& piece) {
  Bounds box;
  if (piece.round == Piece::triangle) {
    for (const Point& corner : piece.points) box.include(corner);
    return box;
  }
  for (int a = 0; a < 3; ++a) {
    box.low[a] = piece.points[0][a] - piece.points[1][a];
    box.high[a] = piece.points[0][a] + piece.points[1][a];
  }
  return box;
}

HostScene::HostScene(std::vector<Piece> pieces) : pieces_(std::move(pieces)) {
  Bounds whole;
  for (const Piece& piece : pieces_) whole.include(box_of(piece));
  for (int axis = 0; axis < 3; ++axis) sort_into_bins(whole, axis);
}

/// There are about as many bins as pieces, or fewer if long pieces would each fall in too many.
void HostScene::sort_into_bins(const Bounds& whole, int axis) {
  const std::array across{(axis + 1) % 3, (axis + 2) % 3};
  kernels::vie::Bins& bins = bins_[axis];
  const auto for_bins = [&](const auto& visit) {
    for (int p = 0; p < std::ssize(pieces_); ++p) {
      const Bounds box = box_of(pieces_[p]);
      const int first = bins.along(1, box.low[across[1]]);
      const int count = bins.along(1, box.high[across[1]]) + 1 - first;
      for (int u = bins.along(0, box.low[across[0]]); u <= bins.along(0, box.high[across[0]]); ++u)
        visit(p, Index{u} * bins.side + first, count);
    }
  };
  Index entries = 0;
  for (bins.side = static_cast<int>(std::sqrt(pieces_.size()));; bins.side /= 2) {
    for (int i = 0; i < 2; ++i) {
      bins.low[i] = whole.low[across[i]];
      bins.scales[i] = whole.extent(across[i]) > 0 ? bins.side / whole.extent(across[i]) : 0;
    }
    entries = 0;
    for_bins([&](int, Index, int count) { entries += count; });
    if (entries <= 32 * std::ssize(pieces_)) break;
  }

  // A counting sort, in which each bin's start moves down a place as the bin is filled.
  std::vector<Index>& starts = starts_[axis];
  starts.resize(static_cast<std::size_t>(Index{bins.side} * bins.side + 2));
  for_bins([&](int, Index first, int count) {
    for (Index bin = first; bin < first + count; ++bin) ++starts[bin + 2];
  });
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  members_[axis].resize(static_cast<std::size_t>(entries));
  for_bins([&](int piece, Index first, int count) {
    for (Index bin = first; bin < first + count; ++bin) members_[axis][starts[bin + 1]++] = piece;
  });
}

kernels::vie::Scene HostScene::view() const {
  kernels::vie::Scene scene{pieces_.data(), bins_, nullptr};
  for (int axis = 0; axis < 3; ++axis) {
    scene.bins[axis].starts = starts_[axis].data();
    scene.bins[axis].pieces = members_[axis].data();
  }
  return scene;
}

kernels::vie::Scene HostScene::upload(detail::PlanBase& memory) const {
  kernels::vie::Scene scene{memory.upload(pieces_), bins_, nullptr};
  for (int axis = 0; axis < 3; ++axis) {
    scene.bins[axis].starts = memory.upload(starts_[axis]);
    scene.bins[axis].pieces = memory.upload(members_[axis]);
  }
  return scene;
}

kernels::vie::Stretch HostScene::ahead(int axis, const Point& x, const int* substances) const {
  kernels::vie::Scene scene = view();
  scene.substances = substances;
  return axis == 0 ? scene.ahead<0>(x) : axis == 1 ? scene.ahead<1>(x) : scene.ahead<2>(x);
}

std::vector<HostScene::Crossing> HostScene::crossings(int axis, const Point& x) const {
  using kernels::vie::Scene;
  std::vector<Crossing> found;
  const Index bin = bins_[axis].at(x);
  for (Index i = starts_[axis][bin]; i < starts_[axis][bin + 1]; ++i) {
    const Piece& piece = pieces_[members_[axis][i]];
    const auto cross = [&](double place, const Point& /*normal*/, int /*sense*/) {
      found.push_back({place, piece.solid});
    };
    axis == 0   ? Scene::meet<0>(piece, x, cross)
    : axis == 1 ? Scene::meet<1>(piece, x, cross)
                : Scene::meet<2>(piece, x, cross);
  }
  return found;
}

}  // namespace kernfold::vie
