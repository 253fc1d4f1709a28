// The contract of the steps that invert one Toeplitz level. Each step needs the one before, so they
// serve a set-up that runs on the host.
#pragma once

#include <complex>
#include <utility>

#include "kernels/core/math.hpp"
#include "kernels/core/registry.hpp"

namespace kernfold::kernels::toeplitz {

/// (forward, backward) becomes (forward - alpha backward, backward - beta forward). The results are
/// then the sums of column[i] forward[i] and of row[i] backward[i].
template <class T>
struct LevinsonStep {
  /// Each array goes on for this many entries after `count`. Those of the two vectors are zero.
  static constexpr Index padding = 8;

  Index count;
  T* forward;
  T* backward;  ///< Null for a Hermitian matrix, where it is the conjugate of `forward` reversed.
  T alpha;
  T beta;
  const T* column;
  const T* row;

  /// Entry i from each end, adding to the first result.
  void hermitian(Index i, T& sum) const {
    const Index j = count - 1 - i;
    const T old = forward[i];
    const T mirror = forward[j];
    forward[i] = old - alpha * conjugate(mirror);
    forward[j] = mirror - alpha * conjugate(old);
    sum += column[i] * forward[i] + (j > i ? column[j] * forward[j] : T{});
  }
};

/// The rows, or the columns, of a matrix whose entry (i, j) is (first_i first_j + second_i
/// second_j) over the difference of their nodes.
struct CauchySide {
  using Value = std::complex<double>;

  [[nodiscard]] CauchySide from(Index i) const {
    return {count - i, first + i, second + i, nodes + i, entries + i};
  }

  Index count;
  Value* first;
  Value* second;
  Value* nodes;
  Value* entries;  ///< Where they cross one line of the other side.
};

/// One line of a CauchySide.
struct CauchyLine {
  std::complex<double> first;
  std::complex<double> second;
  std::complex<double> node;
};

class InverseKernels {
 public:
  using Set = Single<InverseKernels>;
  using Value = std::complex<double>;

  [[nodiscard]] virtual std::pair<double, double> step(const LevinsonStep<double>& job) const = 0;
  [[nodiscard]] virtual std::pair<Value, Value> step(const LevinsonStep<Value>& job) const = 0;

  /// entries = (first line.first + second line.second) / (nodes - line.node)
  virtual void cross(const CauchySide& side, const CauchyLine& line) const = 0;
  /// first += entries line.first, and likewise second.
  virtual void add(const CauchySide& side, const CauchyLine& line) const = 0;

 protected:
  ~InverseKernels() = default;
};

}  // namespace kernfold::kernels::toeplitz
