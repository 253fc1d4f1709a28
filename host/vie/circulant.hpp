#pragma once

#include <complex>

#include "host/vie/product.hpp"

namespace kernfold::vie {

/// T. Chan's circulant for the band-limited system of a grid that one material fills, on circles
/// that may be longer than the grid. It gives the offset j the weight 1 - |j| / count.
///
/// Every rank holds an eighth of its spectrum, which is all that symmetry leaves: 12 bytes a cell.
class NearestCirculant {
 public:
  NearestCirculant(const Executor& executor, const Slab& slab);

  /// Takes this rank's share of the Green's tensor, if it has any.
  void set(const Offsets& offsets, const Array<kernels::vie::Scalar>& blocks);
  /// Adds up the ranks' shares, and inverts the system of a material.
  void invert(std::complex<double> contrast);
  /// The inverse's blocks.
  [[nodiscard]] Array<kernels::vie::Scalar> blocks(const Offsets& offsets) const;

  std::array<Index, 3> periods{};

 private:
  using Ranges = std::array<Range, 3>;

  /// `weight(axis, j)` is that of a given offset or frequency, without its mirror image.
  [[nodiscard]] Array<kernels::vie::Scalar> transformed(
      const Array<kernels::vie::Scalar>& values, Ranges given, const Ranges& wanted,
      const std::function<double(int, Index)>& weight) const;

  const Executor& executor_;
  const Slab& slab_;
  Ranges frequencies_;
  Array<kernels::vie::Scalar> spectrum_;
};

}  // namespace kernfold::vie
