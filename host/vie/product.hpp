// Q - k^2 P between the cells' currents, over a cell's volume: a three-level Toeplitz matrix of 6 x
// 6 blocks, and with the conducting plane another that is Hankel in its last level.
#pragma once

#include <complex>
#include <optional>

#include "host/toeplitz/transform.hpp"
#include "kernels/vie/fields/interface.hpp"
#include "kernfold/vie/scatterer.hpp"

namespace kernfold::vie {

/// R is float or double.
template <class R>
class Product {
 public:
  /// The memory is `plan`'s.
  Product(detail::PlanBase& plan, const kernels::vie::Cells& grid, const Options& options);

  /// (cells, 6): the currents before `multiply`, and the result after it.
  [[nodiscard]] kernels::Complex<R>* data() const {
    return reinterpret_cast<kernels::Complex<R>*>(transform_->data());
  }
  void multiply() const;

 private:
  void make_symbol(const Executor& executor, const Options& options, bool image);

  const kernels::Context& context_;
  kernels::vie::Cells grid_;
  std::array<Index, 3> lengths_{};
  int tables_;
  R* symbol_;
  std::optional<toeplitz::Transform<std::complex<R>>> transform_;
};

}  // namespace kernfold::vie
