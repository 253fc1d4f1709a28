#include "host/pfft/box_tree.hpp"

#include <numeric>
#include <queue>
#include <utility>

namespace kernfold::pfft::detail {

BoxTree::BoxTree(const std::vector<Patch>& patches, Index leaf_size)
    : patches_(patches), order_(patches.size()), branches_{{{}, 0, std::ssize(patches)}} {
  std::iota(order_.begin(), order_.end(), 0);
  for (std::size_t b = 0; b < branches_.size(); ++b) {
    const Index begin = branches_[b].begin;
    const Index end = branches_[b].end;
    if (end - begin <= leaf_size) continue;
    Box centroids;
    for (Index i = begin; i < end; ++i) centroids.add(patches[order_[i]].centroid);
    const Vector extent = centroids.high - centroids.low;
    const auto axis = std::ranges::max_element(extent) - extent.begin();
    const Index middle = (begin + end) / 2;
    std::ranges::nth_element(order_.begin() + begin, order_.begin() + middle, order_.begin() + end,
                             {}, [&](Index i) { return patches[i].centroid[axis]; });
    branches_[b].children = std::ssize(branches_);
    branches_.insert(branches_.end(), {{{}, begin, middle}, {{}, middle, end}});
  }
  for (std::size_t b = branches_.size(); b-- > 0;) {
    Branch& branch = branches_[b];
    for (Index i = branch.begin; i < branch.end && branch.children == 0; ++i)
      branch.box.add(patches[order_[i]].box());
    for (Index child = 0; child < 2 && branch.children > 0; ++child)
      branch.box.add(branches_[branch.children + child].box);
  }
}

std::vector<std::span<const Index>> BoxTree::leaves() const {
  std::vector<std::span<const Index>> all;
  for (const Branch& branch : branches_) {
    if (branch.children == 0)
      all.emplace_back(order_.data() + branch.begin, order_.data() + branch.end);
  }
  return all;
}

std::vector<Index> BoxTree::nearest(const Vector& point, std::size_t count) const {
  // Branches and, by negative numbers, patches.
  using Candidate = std::pair<double, Index>;
  std::priority_queue<Candidate, std::vector<Candidate>, std::greater<>> queue;
  const Box here{point, point};
  std::vector<Index> found;
  for (queue.emplace(0, 0); !queue.empty() && found.size() < count;) {
    const Index next = queue.top().second;
    queue.pop();
    if (next < 0) {
      found.push_back(~next);
    } else if (const Branch& branch = branches_[next]; branch.children > 0) {
      for (const Index child : {branch.children, branch.children + 1})
        queue.emplace(branches_[child].box.distance(here), child);
    } else {
      for (Index i = branch.begin; i < branch.end; ++i)
        queue.emplace(patches_[order_[i]].box().distance(here), ~order_[i]);
    }
  }
  return found;
}

void BoxTree::for_touching(const Box& box, double margin,
                           const std::function<void(Index)>& visit) const {
  for (std::vector<Index> stack{0}; !stack.empty();) {
    const Branch& branch = branches_[stack.back()];
    stack.pop_back();
    if (branch.box.distance(box) > margin) continue;
    if (branch.children > 0) stack.insert(stack.end(), {branch.children, branch.children + 1});
    for (Index i = branch.begin; i < branch.end && branch.children == 0; ++i) {
      if (patches_[order_[i]].box().distance(box) <= margin) visit(order_[i]);
    }
  }
}

}  // namespace kernfold::pfft::detail
