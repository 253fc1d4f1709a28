// A plan as a solver's matrix. It is a LinearMap like any other, but the solvers recognise it, and
// so learn its size and accept vectors in its own shape.
#pragma once

#include <functional>
#include <utility>

#include "host/core/validate.hpp"
#include "kernfold/linalg/krylov.hpp"

namespace kernfold::linalg {

template <class T>
struct PlanMap {
  /// Applies the plan to each row of x. The rows go through together if the plan takes batches.
  void operator()(const View<const T>& x, const View<T>& y) const {
    const Index count = detail::require_batch({"x", x}, {operand.size()});
    detail::require_shape({"y", y}, {count, result.size()});
    if (takes_batches) {
      apply({x.data(), batch_of(count, operand), x.space()},
            {y.data(), batch_of(count, result), y.space()});
      return;
    }
    for (Index row = 0; row < count; ++row) {
      apply({x.data() + row * operand.size(), operand, x.space()},
            {y.data() + row * result.size(), result, y.space()});
    }
  }

  static Shape batch_of(Index count, const Shape& item) {
    std::array<Index, Shape::max_rank + 1> extents{count};
    std::ranges::copy(item.extents(), extents.begin() + 1);
    return Shape(std::span(extents).first(item.extents().size() + 1));
  }

  Shape operand;  ///< Of one x, as the plan takes it.
  Shape result;
  bool takes_batches;
  LinearMap<T> apply;
  Team team{};  ///< If the shapes are those of one rank's parts.
};

}  // namespace kernfold::linalg
