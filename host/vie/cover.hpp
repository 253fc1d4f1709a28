// Covers the differences t in [-1, 1]^3 of two cells' points with products of rules.
#pragma once

#include <array>
#include <map>
#include <vector>

#include "host/vie/rules.hpp"

namespace kernfold::vie {

class Cover {
 public:
  /// `masses` says on which axes some term has point masses. With `differences`, the terms are
  /// second differences of the kernel, and the tolerance is of those. Each `level` takes 1.4 times
  /// the points along an axis, and four more shells.
  Cover(AxisRules& rules, const Kernel& kernel, const IntegralOptions& options,
        const std::array<bool, 3>& masses, bool differences, int level);

  kernels::vie::Offset operator()(const Point& offset);

  std::vector<kernels::vie::Patch> patches;
  Index probes = 0;  ///< How many values of a user's function it has taken itself.

 private:
  /// Measured from `origin_`.
  struct Region {
    Point from;
    Point to;
  };

  /// The degree at which the kernel's expansion along each axis of a region has converged.
  [[nodiscard]] std::array<int, 3> degrees(const Region& region, double tolerance) const;
  /// How far the kernel's singular point is from the region along an axis.
  [[nodiscard]] double gap(const Region& region, int axis) const;
  [[nodiscard]] double distance(const Region& region) const;
  void add_pieces();
  void add_regular(const Region& region, double factor);
  void add_singular(Region region);
  /// How many shells lie outside the innermost feature of a user's function that matters.
  int core_shells(int dimensions);

  AxisRules& rules_;
  const Kernel& kernel_;
  IntegralOptions options_;
  double wavenumber_;
  double singularity_;
  std::array<bool, 3> masses_;
  bool differences_;
  int level_;
  int weight_degree_ = 0;
  std::map<std::array<int, 3>, Index> distant_;  ///< Patches by their numbers of points.
  std::map<int, int> core_shells_;               ///< By dimensions.
  /// For the offset in hand. With a user's function it is the point of the cube nearest to the
  /// singular one, so that a narrow core there keeps its digits.
  Point origin_{};
  Point singular_{};  ///< Measured from it.
};

}  // namespace kernfold::vie
