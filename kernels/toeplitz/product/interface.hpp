// The contract of the kernels of a Toeplitz product.
#pragma once

#include <complex>

#include "kernels/core/fft/tree.hpp"
#include "kernels/core/registry.hpp"
#include "kernels/toeplitz/product/tables.hpp"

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

/// The last level's transform, products and inverse in one kernel, in place. The values are (used,
/// vectors, components, lines), and the rest of the level is zero.
template <class R>
struct Filter {
  static constexpr int most_stages = 8;

  Complex<R>* values;
  Index used;
  Index vectors;
  Index lines;
  int width;  ///< From filter_width.
  int stage_count;
  std::array<Stage, most_stages> stages;  ///< Of a cyclic FactorTree.
  const Complex<R>* powers;
  const int* leaf_of;  ///< Each frequency.
  Tables<R> tables;
  Terms terms;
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

  /// How many neighbouring lines `filter` would take together, or 0 if it cannot be used.
  [[nodiscard]] virtual int filter_width(const Context&, Index /*length*/,
                                         int /*components*/) const {
    return 0;
  }
  virtual void filter(const Context&, const Filter<Real<T>>&) const {}

 protected:
  ~ProductKernels() = default;
};

}  // namespace kernfold::kernels::toeplitz
