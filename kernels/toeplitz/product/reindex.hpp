// Copies that permute, reverse, pad and wrap an array's axes.
#pragma once

#include <algorithm>
#include <array>
#include <span>

#include "kernels/core/math.hpp"

namespace kernfold::kernels::toeplitz {

/// An axis of the result. It begins with `valid` entries of the source, and ends with `behind` more
/// that stand for the offsets below zero. Zeros lie between.
struct Axis {
  Index extent;
  Index valid;
  Index stride;  ///< In the source. A negative one reverses those entries.
  Index behind = 0;
  Index back = 0;         ///< Where offset -1 is in the source.
  Index back_stride = 0;  ///< From there to offset -2.
  bool odd = false;       ///< The offsets below zero change their sign.

  /// The same, for entries that are `step` apart in the source.
  [[nodiscard]] Axis times(Index step) const {
    return {extent, valid, stride * step, behind, back * step, back_stride * step, odd};
  }

  /// Returns the sign of entry i, or 0 for a zero.
  KERNFOLD_SHARED int add_offset(Index i, Index& offset) const {
    if (i < valid) {
      offset += (stride < 0 ? i - (valid - 1) : i) * stride;
      return 1;
    }
    const Index k = extent - 1 - i;
    if (k >= behind) return 0;
    offset += back + k * back_stride;
    return odd ? -1 : 1;
  }
};

/// Fills a dense array from another.
template <class T>
struct Reindex {
  /// Leaves out axes of one entry, but keeps the two that a kernel needs.
  static Reindex of(std::span<const Axis> all, bool conjugated, const T* from, T* to) {
    Reindex job{0, {}, 1, conjugated, from, to};
    const auto matters = [](const Axis& axis) { return axis.extent > 1; };
    for (auto kept = std::ranges::count_if(all, matters); kept < 2; ++kept)
      job.axes[job.rank++] = {1, 1, 0};
    for (const Axis& axis : all) {
      if (matters(axis)) job.axes[job.rank++] = axis;
      job.size *= axis.extent;
    }
    return job;
  }

  /// For entry `index` of the first `count` axes.
  KERNFOLD_SHARED int add_offset(int count, Index index, Index& offset) const {
    int sign = 1;
    for (int a = count - 1; a > 0; --a) {
      sign *= axes[a].add_offset(index % axes[a].extent, offset);
      index /= axes[a].extent;
    }
    return count == 0 ? 1 : sign * axes[0].add_offset(index, offset);
  }

  [[nodiscard]] KERNFOLD_SHARED T value(Index offset, int sign) const {
    if (sign == 0) return T{};
    const T entry = conjugated ? conjugate(from[offset]) : from[offset];
    return sign > 0 ? entry : T{} - entry;
  }

  [[nodiscard]] KERNFOLD_SHARED T at(Index index) const {
    Index offset = 0;
    const int sign = add_offset(rank, index, offset);
    return value(offset, sign);
  }

  int rank;
  std::array<Axis, Shape::max_rank> axes;
  Index size;
  bool conjugated;
  const T* from;
  T* to;
};

}  // namespace kernfold::kernels::toeplitz
