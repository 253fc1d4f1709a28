// The contract of the kernels around the transforms of a Toeplitz product.
#pragma once

#include <array>
#include <complex>

#include "kernels/core/math.hpp"
#include "kernels/core/registry.hpp"

namespace kernfold::kernels::toeplitz {

inline constexpr int max_block = 8;

/// Entry i of an axis comes from the source's entry (i + shift) mod extent, or is zero if there are
/// not that many.
struct Axis {
  Index extent;
  Index valid;
  Index stride;  ///< In the source. A negative one reverses the axis.
  Index shift = 0;

  /// Returns false for a zero.
  KERNFOLD_SHARED bool add_offset(Index i, Index& offset) const {
    const Index j = i + shift < extent ? i + shift : i + shift - extent;
    offset += (stride < 0 ? j - (valid - 1) : j) * stride;
    return j < valid;
  }
};

/// Fills a dense array from another whose axes are permuted, reversed, shifted or shorter.
template <class T>
struct Reindex {
  int rank;
  std::array<Axis, Shape::max_rank> axes;
  Index size;
  bool conjugated;
  const T* from;
  T* to;

  /// For entry `index` of the first `count` axes.
  KERNFOLD_SHARED bool add_offset(int count, Index index, Index& offset) const {
    bool exists = true;
    for (int a = count - 1; a > 0; --a) {
      exists = axes[a].add_offset(index % axes[a].extent, offset) && exists;
      index /= axes[a].extent;
    }
    return (count == 0 || axes[0].add_offset(index, offset)) && exists;
  }

  [[nodiscard]] KERNFOLD_SHARED T at(Index index) const {
    Index offset = 0;
    if (!add_offset(rank, index, offset)) return T{};
    return conjugated ? conjugate(from[offset]) : from[offset];
  }
};

/// Multiplies vectors of spectra, in place, by a matrix of spectra or by its adjoint.
template <class Spectrum>
struct Mix {
  Spectrum*
      values;  ///< (batch, components, stride), with components the larger of rows and columns.
  Index batch;
  Index stride;
  Index count;
  const Spectrum* symbol;  ///< (rows, columns, symbol_stride)
  Index symbol_stride;
  int rows;
  int columns;
  bool adjoint;
  Real<Spectrum> scale;

  [[nodiscard]] KERNFOLD_SHARED int components() const { return rows > columns ? rows : columns; }
  [[nodiscard]] KERNFOLD_SHARED int outputs() const { return adjoint ? columns : rows; }
  [[nodiscard]] KERNFOLD_SHARED int inputs() const { return adjoint ? rows : columns; }
  [[nodiscard]] KERNFOLD_SHARED const Spectrum* entry(int output, int input) const {
    return symbol + (adjoint ? input * columns + output : output * columns + input) * symbol_stride;
  }

  /// One frequency of one vector.
  KERNFOLD_SHARED void apply(Index vector, Index i) const {
    Spectrum* const own = values + vector * components() * stride + i;
    Spectrum x[max_block];
    for (int c = 0; c < max_block; ++c) x[c] = c < inputs() ? own[c * stride] * scale : Spectrum{};
    for (int r = 0; r < outputs(); ++r) {
      Spectrum sum{};
      for (int c = 0; c < max_block; ++c) {
        if (c < inputs()) sum = sum + (adjoint ? conjugate(entry(r, c)[i]) : entry(r, c)[i]) * x[c];
      }
      own[r * stride] = sum;
    }
  }
};

template <class T>
class ProductKernels {
 public:
  using Spectrum = std::complex<Real<T>>;
  using Set = KernelSet<ProductKernels, float, double, std::complex<float>, std::complex<double>>;

  /// The rank is at least 2.
  virtual void reindex(const Context& context, const Reindex<T>& job) const = 0;
  /// On the host this is one thread's work.
  virtual void mix(const Context& context, const Mix<Spectrum>& job) const = 0;

 protected:
  ~ProductKernels() = default;
};

}  // namespace kernfold::kernels::toeplitz
