// Q - k^2 P between the cells' currents, over a cell's volume: a three-level Toeplitz matrix of 6 x
// 6 blocks, and with the conducting plane another that is Hankel in its last level.
#pragma once

#include <complex>
#include <memory>

#include "host/toeplitz/convolver.hpp"
#include "kernels/vie/fields/interface.hpp"
#include "kernfold/vie/scatterer.hpp"

namespace kernfold::vie {

/// The shape of the product, and its symmetries.
toeplitz::Convolution convolution_of(const std::array<Index, 3>& counts, bool plane);

/// R is float or double.
template <class R>
class Product {
 public:
  /// The memory is `plan`'s.
  Product(detail::PlanBase& plan, const kernels::vie::Cells& grid, const Options& options);

  /// (cells, 6): the operand of `multiply`, which it may overwrite, and its result.
  [[nodiscard]] kernels::Complex<R>* currents() const { return kernels::as_plain(staging_.x); }
  [[nodiscard]] const kernels::Complex<R>* moments() const { return kernels::as_plain(staging_.y); }
  void multiply() const { convolver_->apply(staging_.x, staging_.y, 1, toeplitz::Apply::plain); }

 private:
  using Convolver = toeplitz::Convolver<std::complex<R>>;

  void load_blocks(const Executor& executor, const kernels::vie::Cells& grid,
                   const Options& options, bool image);

  std::unique_ptr<Convolver> convolver_;
  typename Convolver::Staging staging_;
};

}  // namespace kernfold::vie
