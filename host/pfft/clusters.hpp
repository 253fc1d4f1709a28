#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "host/pfft/geometry.hpp"

namespace kernfold::pfft::detail {

/// Patches, halved again and again across the longest extent of their centroids. A few patches that
/// are as large as their whole cluster are first set apart, so that the rest stay compact.
class Clusters {
 public:
  struct Cluster {
    std::int32_t begin;  ///< In `order`.
    std::int32_t end;
    std::int32_t children = 0;  ///< The first of two, or 0 in a leaf.
    int depth = 0;
    Box box{};
    Vector centre{};  ///< With `radius`, of a sphere that holds its patches.
    double radius = 0;

    [[nodiscard]] std::int32_t size() const { return end - begin; }
  };

  /// It refers to `patches`, of which there is at least one.
  Clusters(std::span<const Patch> patches, Index leaf_size);

  [[nodiscard]] std::span<const std::int32_t> members(const Cluster& cluster) const {
    return std::span(order).subspan(cluster.begin, cluster.size());
  }

  /// A leaf's patches, and then those whose centroids are nearest to its own, up to `count` in all.
  /// Each is given by its place in `order`.
  [[nodiscard]] std::vector<std::int32_t> around(const Cluster& leaf, Index count) const;

  /// Calls visit(patch) for those in the leaves that pass `enters`, as all their ancestors must.
  template <class Enters, class Visit>
  void search(const Enters& enters, const Visit& visit, std::int32_t from = 0) const {
    const Cluster& cluster = all[from];
    if (!enters(from)) return;
    if (cluster.children == 0) {
      for (const std::int32_t patch : members(cluster)) visit(patch);
      return;
    }
    search(enters, visit, cluster.children);
    search(enters, visit, cluster.children + 1);
  }

  /// Calls settles(a, b) on each unordered pair of clusters, from the root with itself. Unless that
  /// returns true, as it must for two leaves, the larger is replaced by its children.
  template <class Settles>
  void for_pairs(const Settles& settles, std::int32_t a = 0, std::int32_t b = 0) const {
    if (settles(a, b)) return;
    if (all[a].children == 0 || (all[b].children != 0 && all[b].radius > all[a].radius))
      std::swap(a, b);
    const std::int32_t first = all[a].children;
    for_pairs(settles, first, a == b ? first : b);
    for_pairs(settles, first + 1, a == b ? first + 1 : b);
    if (a == b) for_pairs(settles, first, first + 1);
  }

  std::vector<Cluster> all;  ///< In the order of their depths.
  std::vector<std::int32_t> order;

 private:
  struct Item {
    Vector centroid;
    float radius;
    std::int32_t patch;
  };

  /// Returns the size of the first child.
  static std::int32_t divide(std::span<Item> items);
  void bound(std::span<const Patch> patches);

  std::vector<Item> items_;
};

}  // namespace kernfold::pfft::detail
