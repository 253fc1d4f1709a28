// The contract of the kernels of a Toeplitz product.
#pragma once

#include <complex>
#include <optional>

#include "kernels/core/registry.hpp"
#include "kernels/toeplitz/product/lines.hpp"

namespace kernfold::kernels::toeplitz {

/// Where entry (output, input) of a stored matrix is. One of the strides is 1.
struct DenseLayout {
  Index outputs;
  Index inputs;
  Index output_stride;
  Index input_stride;

  [[nodiscard]] Index size() const {
    return std::max(outputs * output_stride, inputs * input_stride);
  }
};

/// y = matrix x, for x of (count, inputs) and y of (count, outputs). Padding in the matrix is zero.
template <class T>
struct DenseProduct {
  DenseLayout layout;
  Index count;
  bool conjugated;  ///< The matrix is.
  const T* matrix;
  const T* x;
  T* y;
};

template <class T>
class ProductKernels {
 public:
  using Set = KernelSet<ProductKernels, float, double, std::complex<float>, std::complex<double>>;

  virtual void reindex(const Context& context, const Reindex<T>& job) const = 0;

  /// Whether a stored matrix of this shape is quicker than the convolution.
  [[nodiscard]] virtual bool prefers_dense(const Convolution& convolution, double outputs,
                                           double inputs) const = 0;
  [[nodiscard]] virtual DenseLayout dense_layout(Index outputs, Index inputs) const {
    return {outputs, inputs, inputs, 1};
  }
  virtual void multiply(const Context& context, const DenseProduct<T>& job) const = 0;

  /// A back end may have a whole convolver of its own. If not, the host's makes a pass per level.
  [[nodiscard]] virtual std::unique_ptr<Convolver<T>> own_convolver(const Context&,
                                                                    const Convolution&,
                                                                    const Allocate&) const {
    return nullptr;
  }

  /// For the passes of lines.hpp, if the back end has them and such a line fits. `components` is 0
  /// unless the level is the filter's.
  [[nodiscard]] virtual std::optional<Tile> tile(const Context&, int /*halves*/,
                                                 const std::vector<int>& /*radices*/,
                                                 int /*components*/) const {
    return std::nullopt;
  }
  virtual void forward(const Context&, const LinePass<Real<T>>&) const {}
  virtual void inverse(const Context&, const LinePass<Real<T>>&) const {}
  virtual void filter(const Context&, const Filter<Real<T>>&) const {}

 protected:
  ~ProductKernels() = default;
};

}  // namespace kernfold::kernels::toeplitz
