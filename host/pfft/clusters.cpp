#include "host/pfft/clusters.hpp"

#include <utility>

namespace kernfold::pfft::detail {

Clusters::Clusters(std::span<const Patch> patches, Index leaf_size)
    : all{{0, static_cast<std::int32_t>(patches.size())}} {
  items_.reserve(patches.size());
  for (const Patch& patch : patches) {
    items_.push_back({patch.centroid, static_cast<float>(patch.radius),
                      static_cast<std::int32_t>(items_.size())});
  }
  for (std::size_t c = 0; c < all.size(); ++c) {
    const Cluster cluster = all[c];
    if (cluster.size() <= leaf_size) continue;
    const std::span items = std::span(items_).subspan(cluster.begin, cluster.size());
    // Points that crowd together without end must not make a tree without end.
    const std::int32_t middle =
        cluster.begin + (cluster.depth < 200 ? divide(items) : cluster.size() / 2);
    all[c].children = static_cast<std::int32_t>(all.size());
    all.push_back({cluster.begin, middle, 0, cluster.depth + 1});
    all.push_back({middle, cluster.end, 0, cluster.depth + 1});
  }
  order.reserve(items_.size());
  for (const Item& item : items_) order.push_back(item.patch);
  bound(patches);
}

std::int32_t Clusters::divide(std::span<Item> items) {
  Box centroids;
  float largest = 0;
  for (const Item& item : items) {
    centroids.add(item.centroid);
    largest = std::max(largest, item.radius);
  }
  const Vector extent = centroids.high - centroids.low;
  const auto axis = std::ranges::max_element(extent) - extent.begin();
  const auto before = [&](const auto& goes_first) {
    return static_cast<std::int32_t>(std::partition(items.begin(), items.end(), goes_first) -
                                     items.begin());
  };
  const auto is_large = [=](const Item& item) { return item.radius > largest / 3; };
  if (largest > 0.4 * extent[axis] &&
      4 * std::ranges::count_if(items, is_large) <= std::ssize(items))
    return before(is_large);
  // Not quite the middle, where a symmetric mesh has centroids that rounding would scatter.
  const double cut = centroids.low[axis] + 0.4993 * extent[axis];
  const std::int32_t first = before([=](const Item& item) { return item.centroid[axis] < cut; });
  return first > 0 ? first : static_cast<std::int32_t>(items.size() / 2);
}

void Clusters::bound(std::span<const Patch> patches) {
  for (std::size_t c = all.size(); c-- > 0;) {
    Cluster& cluster = all[c];
    const auto own = cluster.children == 0 ? members(cluster) : std::span<const std::int32_t>();
    const auto children = std::span(all).subspan(cluster.children, own.empty() ? 2 : 0);
    for (const std::int32_t patch : own) cluster.box.add(patches[patch].box());
    for (const Cluster& child : children) cluster.box.add(child.box);
    cluster.centre = 0.5 * (cluster.box.low + cluster.box.high);
    double square = 0;
    for (const std::int32_t patch : own) {
      for (const Vector& corner : patches[patch].corners)
        square = std::max(square, dot(corner - cluster.centre, corner - cluster.centre));
    }
    double radius = std::sqrt(square);
    for (const Cluster& child : children)
      radius = std::max(radius, norm(child.centre - cluster.centre) + child.radius);
    cluster.radius = std::min(radius, norm(cluster.box.high - cluster.centre));
  }
}

std::vector<std::int32_t> Clusters::around(const Cluster& leaf, Index count) const {
  Box own;
  std::vector<std::int32_t> places;
  for (std::int32_t i = leaf.begin; i < leaf.end; ++i) {
    own.add(items_[i].centroid);
    places.push_back(i);
  }
  const auto wanted = static_cast<std::size_t>(std::min(count, std::ssize(order)) - leaf.size());
  if (wanted == 0) return places;

  // Candidates are culled to the nearest whenever they are twice too many, which bounds the search.
  std::vector<std::pair<double, std::int32_t>> found;
  double bound = HUGE_VAL;
  const auto cull = [&] {
    std::ranges::nth_element(found, found.begin() + static_cast<Index>(wanted) - 1);
    found.resize(wanted);
    bound = found.back().first;
  };
  std::vector<std::pair<double, std::int32_t>> stack{{0, 0}};
  while (!stack.empty()) {
    const auto [distance, number] = stack.back();
    stack.pop_back();
    const Cluster& cluster = all[number];
    if (distance >= bound || &cluster == &leaf) continue;
    if (cluster.children != 0) {
      const auto entry = [&](std::int32_t child) {
        return std::pair(all[child].box.squared_distance(own), child);
      };
      const auto first = entry(cluster.children);
      const auto second = entry(cluster.children + 1);
      stack.insert(stack.end(), {std::max(first, second), std::min(first, second)});
      continue;
    }
    for (std::int32_t i = cluster.begin; i < cluster.end; ++i) {
      const double square = own.squared_distance({items_[i].centroid, items_[i].centroid});
      if (square < bound) found.emplace_back(square, i);
    }
    if (found.size() >= (bound == HUGE_VAL ? 1 : 2) * wanted) cull();
  }
  cull();
  for (const auto& [square, place] : found) places.push_back(place);
  std::sort(places.begin() + leaf.size(), places.end());
  return places;
}

}  // namespace kernfold::pfft::detail
