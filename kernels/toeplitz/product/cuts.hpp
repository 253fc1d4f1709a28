// How the CPU cuts a convolution into FFTs of lines. See cpu_tiling-inl.hpp.
#pragma once

#include <vector>

#include "kernels/toeplitz/product/convolver.hpp"

namespace kernfold::kernels::toeplitz {

/// What the choice depends on, besides the convolution.
struct Processor {
  Index lanes;
  int largest_radix;
  bool real;  ///< The vectors are.
};

/// The arguments of one axis's LineFft.
struct Cut {
  Index size;
  bool skew;
};

/// The cuts that take the fewest cycles by estimate.
struct Cuts {
  Cuts(const Convolution& convolution, const Processor& processor);

  /// One for each level, but two for the last if it is split. There are at least two.
  std::vector<Cut> axes;
  bool split = false;
  double cycles = 0;  ///< For one vector.
};

}  // namespace kernfold::kernels::toeplitz
