// The contract of the operations on long vectors: those of Krylov solvers, and sparse products.
#pragma once

#include <complex>
#include <cstdint>

#include "kernels/core/math.hpp"
#include "kernels/core/registry.hpp"
#include "kernels/linalg/vectors/coefficients.hpp"

namespace kernfold::kernels::linalg {

/// A basis for each of `count` independent problems.
template <class T>
struct Basis {
  Index vectors;
  Index count;
  Index size;
  const T* basis;         ///< Each vector is (count, size).
  Index stride;           ///< From one vector to the next. It may be 0 or less.
  bool bilinear = false;  ///< Whether `dots` leaves out the conjugate of vector 0.
};

/// Compressed rows. A column may appear more than once in a row.
template <class T>
struct Sparse {
  Index rows;
  const Index* starts;  ///< rows + 1 of them.
  const std::int32_t* columns;
  const T* values;
  Index entries;
};

template <class T>
class VectorKernels {
 public:
  using Set = KernelSet<VectorKernels, float, double, std::complex<float>, std::complex<double>>;

  /// For `dots` with up to this many results. It must be zero at first.
  [[nodiscard]] virtual Index scratch_bytes(const Context& context, Index results) const = 0;

  /// results[j, c] = conj(basis[j, c]) . w[c], from which `next` is then computed.
  virtual void dots(const Context& context, const Basis<T>& basis, const T* w, T* results,
                    const Coefficients<T>& next, void* scratch) const = 0;
  /// w[c] = sum over j of coefficients[j, c] basis[j, c]. Each entry of w is written after that of
  /// every vector is read, so w may be one of them.
  virtual void combine(const Context& context, const Basis<T>& basis, const T* coefficients,
                       T* w) const = 0;

  /// From (rows, columns) to (columns, rows).
  virtual void transpose(const Context& context, const T* from, Index rows, Index columns,
                         T* to) const = 0;
  /// y = matrix x, or y += if `add`. x is (columns, count), so that an entry meets neighbouring
  /// values, and y is (count, rows).
  virtual void multiply(const Context& context, const Sparse<T>& matrix, const T* x, Index count,
                        T* y, bool add) const = 0;

 protected:
  ~VectorKernels() = default;
};

}  // namespace kernfold::kernels::linalg
