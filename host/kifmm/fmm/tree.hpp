// The adaptive quadtree. Its root has an edge on the axis, and its sides are powers of two, so
// every box has a whole column and a centre that is exact in double.
#pragma once

#include <cmath>
#include <compare>
#include <cstdint>
#include <span>
#include <vector>

#include "kernfold/executor.hpp"
#include "kernfold/kifmm/translations.hpp"

namespace kernfold::kifmm {

/// The level of the finest grid, whose cells are a few units of rounding of the largest coordinate.
inline constexpr int finest_level = 51;

/// A ring's place on the Z curve: two bits a level, the column's first.
struct Cell {
  static constexpr int low_levels = 32;

  /// 2 column + row, within its box of level - 1.
  [[nodiscard]] Index quadrant(int level) const {
    const int below = finest_level - level;
    return static_cast<Index>((below < low_levels ? low : high) >> 2 * (below % low_levels) & 3);
  }
  friend auto operator<=>(const Cell&, const Cell&) = default;

  std::uint64_t high;
  std::uint64_t low;
  Index index;
};

struct Box {
  int level = 0;
  Index column = 0;
  Index row = 0;
  Index begin = 0;  ///< Its rings, in sorted order.
  Index end = 0;
  Index first_child = 0;
  Index children = 0;

  [[nodiscard]] Index count() const { return end - begin; }
  [[nodiscard]] bool is_leaf() const { return children == 0; }
  /// Whether they share as much as a corner.
  [[nodiscard]] bool touches(const Box& other) const;
};

/// The root box, which is centred on z = 0.
struct Frame {
  /// For coordinates up to `extent`.
  explicit Frame(double extent);

  [[nodiscard]] double side(const Box& box) const { return std::ldexp(root_side, -box.level); }
  [[nodiscard]] Point centre(const Box& box) const {
    return {(static_cast<double>(box.column) + 0.5) * side(box),
            (static_cast<double>(box.row) + 0.5) * side(box) - root_side / 2};
  }

  double root_side;
};

double extent_of(std::span<const Point> rings);
double most_radius(std::span<const Point> rings);

/// Rings along the Z curve, with those that coincide merged.
struct SortedRings {
  SortedRings(const Executor& executor, const Frame& grid, std::span<const Point> rings);

  /// The sorted ring of each of the caller's.
  [[nodiscard]] std::vector<Index> slots() const;

  Frame frame;
  double radius;  ///< The largest.
  std::vector<Point> points;
  std::vector<Cell> cells;
  /// Ring i stands for the caller's order[starts[i]] to order[starts[i + 1] - 1].
  std::vector<Index> starts;
  std::vector<Index> order;
};

struct Tree {
  Tree(const SortedRings& sorted, Index leaf_size);

  /// Appends the caller's indices of the rings within `radius` of `centre`.
  void find_within(Point centre, double radius, std::vector<Index>& found, Index box = 0) const;

  const SortedRings& rings;
  std::vector<Box> boxes;  ///< Level by level, from the root.
};

}  // namespace kernfold::kifmm
