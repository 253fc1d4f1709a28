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

 private:
  std::vector<Index> parents_;
};

}  // namespace kernfold::detail
