#pragma once

#include <vector>

#include "host/pfft/grid/projection.hpp"

namespace kernfold::pfft::detail {

/// The box of lattice points that holds the stencils of one group of elements.
class Grid {
 public:
  Grid(const Layout& layout, int number, const Sites& targets, const Sites& sources);

  [[nodiscard]] Index points() const { return extent[0] * extent[1] * extent[2]; }

  /// A row an element, from the grid's points.
  [[nodiscard]] std::vector<SparseRows> interpolation(const Sites& targets) const;
  /// A row a point, from the elements. As rows, its product needs no atomics.
  [[nodiscard]] std::vector<SparseRows> spreading(const Sites& sources) const;

  Cell low;
  Cell extent{};

 private:
  /// Calls visit(element, point, weight) in the order of the elements.
  template <class Visit>
  void for_weights(const Sites& sites, const Visit& visit) const;

  const Layout& layout_;
  int number_;
};

}  // namespace kernfold::pfft::detail
