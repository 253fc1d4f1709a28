#include "kernels/linalg/vectors/interface.hpp"

namespace kernfold::kernels::linalg {
namespace {

template <class T>
class VectorReference final : public VectorKernels<T> {
  using Sum = Wide<T>;

 public:
  [[nodiscard]] Index scratch_bytes(const Context&, Index) const override { return 0; }

  void dots(const Context&, const Basis<T>& basis, const T* w, T* results, void*) const override {
    for (Index row = 0; row < basis.vectors * basis.count; ++row) {
      Sum sum{};
      for (Index i = 0; i < basis.size; ++i) {
        const T entry = basis.basis[row * basis.size + i];
        sum += Sum(basis.bilinear ? entry : conjugate(entry)) *
               Sum(w[row % basis.count * basis.size + i]);
      }
      results[row] = T(sum);
    }
  }

  void combine(const Context&, const Basis<T>& basis, const T* coefficients, T* w) const override {
    const Index all = basis.count * basis.size;
    for (Index i = 0; i < all; ++i) {
      Sum sum{};
      for (Index j = 0; j < basis.vectors; ++j)
        sum += Sum(coefficients[j * basis.count + i / basis.size]) * Sum(basis.basis[j * all + i]);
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
