#pragma once

#include <functional>
#include <span>
#include <vector>

#include "host/pfft/geometry.hpp"

namespace kernfold::pfft::detail {

/// Patches, halved again and again across their longest extent.
class BoxTree {
 public:
  /// It refers to `patches`, of which there is at least one.
  BoxTree(const std::vector<Patch>& patches, Index leaf_size);

  /// The patches of each leaf.
  [[nodiscard]] std::vector<std::span<const Index>> leaves() const;
  /// The `count` patches whose boxes are nearest to a point, or all if there are fewer.
  [[nodiscard]] std::vector<Index> nearest(const Vector& point, std::size_t count) const;
  /// Calls visit(patch) for those whose boxes are within `margin` of `box`.
  void for_touching(const Box& box, double margin, const std::function<void(Index)>& visit) const;

 private:
  struct Branch {
    Box box;
    Index begin;
    Index end;
    Index children = 0;  ///< The first of two, or 0 in a leaf.
  };

  const std::vector<Patch>& patches_;
  std::vector<Index> order_;
  std::vector<Branch> branches_;
};

}  // namespace kernfold::pfft::detail
