// Minus the field that the cells' currents radiate: a three-level Toeplitz matrix of blocks, and
// with the conducting plane another that is Hankel in its last level.
#pragma once

#include <complex>
#include <functional>
#include <memory>

#include "host/toeplitz/convolver.hpp"
#include "kernels/vie/fields/interface.hpp"

namespace kernfold::vie {

/// The shape of the product, and its symmetries. See Cells::parts.
toeplitz::Convolution convolution_of(const std::array<Index, 3>& counts, bool plane, int parts);

/// Offsets between cells, from 0 up. The image's are `lift` further along the last axis.
struct Offsets {
  std::array<Index, 3> counts;
  double lift = 0;
  double sign = 1;  ///< Of the blocks.

  [[nodiscard]] Index size() const { return counts[0] * counts[1] * counts[2]; }
};

/// Gives the blocks' upper triangles, (entries, offsets).
using Blocks = std::function<Array<kernels::vie::Scalar>(const Offsets&)>;

/// R is float or double.
template <class R>
class Product {
 public:
  /// The memory is `plan`'s.
  Product(detail::PlanBase& plan, const kernels::vie::Cells& grid, const Blocks& blocks_at);

  /// (cells, width): the operand of `multiply`, which it may overwrite, and its result.
  [[nodiscard]] kernels::Complex<R>* currents() const { return kernels::as_plain(staging_.x); }
  [[nodiscard]] kernels::Complex<R>* moments() const { return kernels::as_plain(staging_.y); }
  void multiply() const { convolver_->apply(staging_.x, staging_.y, 1, toeplitz::Apply::plain); }

 private:
  using Convolver = toeplitz::Convolver<std::complex<R>>;

  void load_blocks(const Executor& executor, const kernels::vie::Cells& grid,
                   const Blocks& blocks_at, bool image);

  std::unique_ptr<Convolver> convolver_;
  typename Convolver::Staging staging_;
};

}  // namespace kernfold::vie
