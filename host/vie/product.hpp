// Minus the field that the cells' currents radiate: a three-level Toeplitz matrix of blocks, and
// with the conducting plane another that is Hankel in its last level.
#pragma once

#include <complex>
#include <functional>
#include <memory>

#include "host/vie/slab.hpp"
#include "kernels/vie/fields/interface.hpp"

namespace kernfold::vie {

/// The shape of the product, and its symmetries. See Cells::parts.
toeplitz::Convolution convolution_of(const std::array<Index, 3>& counts, bool plane, int parts);

/// Offsets between cells, from 0 up. The image's are `lift` further along the last axis.
struct Offsets {
  std::array<Index, 3> counts;
  double lift = 0;
  double sign = 1;  ///< Of the blocks.
  Index first = 0;  ///< Where they begin along the first axis.

  [[nodiscard]] Index size() const { return counts[0] * counts[1] * counts[2]; }
};

/// Gives the blocks' upper triangles, (entries, offsets).
using Blocks = std::function<Array<kernels::vie::Scalar>(const Offsets&)>;

/// R is float or double.
template <class R>
class Product {
 public:
  /// The memory is `plan`'s.
  Product(detail::PlanBase& plan, const Slab& slab, const Blocks& blocks_at);
  /// A circulant with these periods instead, which has no image. It borrows `operand`, which has
  /// room for the slab's cells.
  Product(detail::PlanBase& plan, const Slab& slab, const std::array<Index, 3>& periods,
          const Blocks& blocks_at, void* operand);

  /// (cells, width): the operand of `multiply`, which it may overwrite, and its result. Both are of
  /// the slab's cells, but only the owned ones are read.
  [[nodiscard]] kernels::Complex<R>* currents() const { return kernels::as_plain(staging_.x); }
  [[nodiscard]] kernels::Complex<R>* moments() const { return kernels::as_plain(staging_.y); }
  void multiply() const {
    shared_ ? shared_->apply(staging_.x + owned_from_, staging_.y, toeplitz::Apply::plain)
            : convolver_->apply(staging_.x, staging_.y, 1, toeplitz::Apply::plain);
  }

 private:
  using Convolver = toeplitz::Convolver<std::complex<R>>;

  void make_convolver(detail::PlanBase& plan, const Slab& slab,
                      const toeplitz::Convolution& convolution,
                      const kernels::toeplitz::Allocate& operand);
  /// Each level has so many offsets in all.
  void load_blocks(const Executor& executor, const Slab& slab, const std::array<Index, 3>& spans,
                   const Blocks& blocks_at, bool image);

  /// There is one of these two.
  std::unique_ptr<Convolver> convolver_;
  std::unique_ptr<toeplitz::SharedConvolver<std::complex<R>>> shared_;
  typename Convolver::Staging staging_{};
  Index owned_from_ = 0;
};

}  // namespace kernfold::vie
