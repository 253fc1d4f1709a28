// Where a body's materials meet, as points near them need to know.
#pragma once

#include <span>
#include <vector>

#include "host/vie/body.hpp"
#include "kernels/vie/band_limited/interfaces.hpp"

namespace kernfold::vie {

/// Points and tensors are in the kernels' order of axes.
class Interfaces {
 public:
  using Tensor = std::array<Complex, 9>;

  Interfaces(const Specimen& specimen, Complex background);

  /// The radii are those of kernels::vie::FindInterfaces.
  [[nodiscard]] std::vector<kernels::vie::Surroundings> around(const Executor& executor,
                                                               std::span<const Point> points,
                                                               double radius,
                                                               double shape_radius = 0) const;
  /// From the body's bounds.
  [[nodiscard]] double distance(const Point& x) const;
  /// Those that it keeps from the executor's allocator.
  [[nodiscard]] std::size_t bytes() const { return geometry_ ? geometry_->bytes() : 0; }

  Bounds bounds;
  std::vector<Tensor> substances;  ///< Their permittivities over that of the first, the background.

 private:
  std::shared_ptr<const Geometry> geometry_;
  std::array<Index, 3> counts_;
  std::vector<int> labels_;  ///< The substance of each solid or voxel.
};

}  // namespace kernfold::vie
