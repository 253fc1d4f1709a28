#include "kernels/linalg/vectors/interface.hpp"

namespace kernfold::kernels::linalg {
namespace {

template <class T>
class VectorReference final : public VectorKernels<T> {
  using Sum = Wide<T>;

 public:
  [[nodiscard]] Index scratch_bytes(const Context&, Index) const override { return 0; }

  void dots(const Context&, const Basis<T>& basis, const T* w, T* results,
            const Coefficients<T>& next, void*) const override {
    for (Index j = 0; j < basis.vectors; ++j) {
      for (Index c = 0; c < basis.count; ++c) {
        Sum sum{};
        for (Index i = c * basis.size; i < (c + 1) * basis.size; ++i) {
          const T entry = basis.basis[j * basis.stride + i];
          sum += Sum(basis.bilinear && j == 0 ? entry : conjugate(entry)) * Sum(w[i]);
        }
        results[j * basis.count + c] = T(sum);
      }
    }
    for (Index c = 0; c < basis.count; ++c) next.compute(results, basis.vectors, basis.count, c);
  }

  void combine(const Context&, const Basis<T>& basis, const T* coefficients, T* w) const override {
    const Index all = basis.count * basis.size;
    for (Index i = 0; i < all; ++i) {
      Sum sum{};
      for (Index j = 0; j < basis.vectors; ++j)
        sum += Sum(coefficients[j * basis.count + i / basis.size]) *
               Sum(basis.basis[j * basis.stride + i]);
      w[i] = T(sum);
    }
  }

  void transpose(const Context&, const T* from, Index rows, Index columns, T* to) const override {
    for (Index i = 0; i < rows * columns; ++i) to[i % columns * rows + i / columns] = from[i];
  }

  void multiply(const Context&, const Sparse<T>& matrix, const T* x, Index count, T* y,
                bool add) const override {
    for (Index c = 0; c < count; ++c) {
      for (Index row = 0; row < matrix.rows; ++row) {
        Sum sum = add ? Sum(y[c * matrix.rows + row]) : Sum{};
        for (Index e = matrix.starts[row]; e < matrix.starts[row + 1]; ++e)
          sum += Sum(matrix.values[e]) * Sum(x[matrix.columns[e] * count + c]);
        y[c * matrix.rows + row] = T(sum);
      }
    }
  }
};

}  // namespace
}  // namespace kernfold::kernels::linalg

KERNFOLD_REGISTER(reference, linalg, VectorReference)
