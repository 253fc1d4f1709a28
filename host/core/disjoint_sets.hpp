#pragma once

#include <algorithm>
#include <numeric>
#include <vector>

#include "kernfold/view.hpp"

namespace kernfold::detail {

/// A set's root is its first member.
class DisjointSets {
 public:
  explicit DisjointSets(Index count) : parents_(count) {
    std::iota(parents_.begin(), parents_.end(), 0);
  }

  Index root(Index i) {
    while (parents_[i] != i) i = parents_[i] = parents_[parents_[i]];
    return i;
  }
  void join(Index a, Index b) {
    const auto [first, second] = std::minmax({root(a), root(b)});
    parents_[second] = first;
  }

  /// The members of each, in the order of their roots.
  [[nodiscard]] std::vector<std::vector<Index>> sets() {
    std::vector<std::vector<Index>> all(parents_.size());
    for (Index i = 0; i < std::ssize(parents_); ++i) all[root(i)].push_back(i);
    std::erase_if(all, [](const std::vector<Index>& set) { return set.empty(); });
    return all;
  }

 private:
  std::vector<Index> parents_;
};

}  // namespace kernfold::detail
