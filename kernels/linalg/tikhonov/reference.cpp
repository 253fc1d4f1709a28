// Textbook Householder QR of the whole stacked matrix [B; sqrt(alpha) I].
#include <algorithm>
#include <cmath>
#include <limits>

#include "kernels/core/interrupts.hpp"
#include "kernels/linalg/tikhonov/interface.hpp"
#include "kernels/linalg/tikhonov/scaling.hpp"

namespace kernfold::kernels::linalg {
namespace {

template <class T>
long double norm_of(const T* x, Index count) {
  long double squares = 0;
  for (Index i = 0; i < count; ++i) squares += static_cast<long double>(x[i]) * x[i];
  return std::sqrt(squares);
}

/// The stacked matrix by columns, holding R above its diagonal and unit reflectors from there down,
/// followed by the diagonal of R, and by what each column of B was multiplied by.
template <class T>
class StackedQr {
 public:
  StackedQr(const Problem& problem, T* memory)
      : problem_(problem), height_(problem.rows + problem.columns), memory_(memory) {}

  void factor(const T* matrix) const {
    const Index p = problem_.columns;
    const auto root_alpha =
        static_cast<T>(problem_.absolute + problem_.relative * norm_of(matrix, problem_.rows * p));
    for (Index j = 0; j < p; ++j) {
      T* const c = column(j);
      gather(matrix + j, p, c);
      const long double given = norm_of(c, problem_.rows);
      units()[j] = problem_.unit_columns && given > 0 ? unit_for(given) : 1;
      for (Index i = 0; i < problem_.rows; ++i) c[i] *= units()[j];
      // With no alpha, a column of zeros would take a row of R and leave it unsolved.
      c[problem_.rows + j] = given == 0 ? 1 : root_alpha;
      for (Index earlier = 0; earlier < j; ++earlier) reflect(earlier, c);

      diagonal()[j] = -std::copysign(static_cast<T>(norm_of(c + j, height_ - j)), c[j]);
      c[j] -= diagonal()[j];
      const long double length = norm_of(c + j, height_ - j);
      for (Index i = j; i < height_ && length > 0; ++i) c[i] = static_cast<T>(c[i] / length);
      if (given == 0) diagonal()[j] = 0;  // Its unknown is then exactly 0.
    }
  }

  /// One right-hand side and its solution, both with entries `stride` apart.
  void solve(const T* rhs, T* solution, Index stride, T* y) const {
    gather(rhs, stride, y);
    T largest = 0;
    for (Index i = 0; i < problem_.rows; ++i) largest = std::max(largest, std::abs(y[i]));
    const T scale = problem_.unit_columns ? rhs_scale<T>(largest) : 1;
    for (Index i = 0; i < problem_.rows; ++i) y[i] *= scale;
    for (Index j = 0; j < problem_.columns; ++j) reflect(j, y);
    for (Index j = problem_.columns - 1; j >= 0; --j) {
      for (Index l = j + 1; l < problem_.columns; ++l) y[j] -= column(l)[j] * y[l];
      y[j] = diagonal()[j] == 0 ? 0 : y[j] / diagonal()[j];
      solution[j * stride] = y[j] * units()[j] / scale;
    }
  }

 private:
  [[nodiscard]] T* column(Index j) const { return memory_ + j * height_; }
  [[nodiscard]] T* diagonal() const { return column(problem_.columns); }
  [[nodiscard]] T* units() const { return diagonal() + problem_.columns; }

  /// 1 / length, or the nearest normal number.
  static T unit_for(long double length) {
    return static_cast<T>(std::clamp<long double>(1 / length, std::numeric_limits<T>::min(),
                                                  std::numeric_limits<T>::max()));
  }

  void gather(const T* from, Index stride, T* to) const {
    check_for_interrupt();
    for (Index i = 0; i < height_; ++i) to[i] = i < problem_.rows ? from[i * stride] : 0;
  }

  void reflect(Index j, T* c) const {
    const T* const u = column(j);
    T dot = 0;
    for (Index i = j; i < height_; ++i) dot += u[i] * c[i];
    for (Index i = j; i < height_; ++i) c[i] -= 2 * dot * u[i];
  }

  const Problem& problem_;
  Index height_;
  T* memory_;
};

template <class T>
class Reference final : public Kernels<T> {
 public:
  [[nodiscard]] Index factor_size(const Context&, const Problem& problem) const override {
    return (problem.rows + problem.columns + 2) * problem.columns;
  }

  [[nodiscard]] Index scratch_size(const Context& context, const Problem& problem) const override {
    return factor_size(context, problem) + problem.rows + problem.columns;
  }

  void tikhonov(const Context& context, const Problem& problem, const Batch<T>& batch,
                T* scratch) const override {
    const Index size = factor_size(context, problem);
    for (Index i = 0; i < batch.count; ++i) {
      const StackedQr<T> qr(problem,
                            batch.factors ? batch.factors + batch.factor_of(i) * size : scratch);
      if (batch.matrices) qr.factor(batch.matrices + i * problem.rows * problem.columns);
      for (Index c = 0; c < batch.k; ++c) {
        qr.solve(batch.rhs + i * problem.rows * batch.k + c,
                 batch.solutions + i * problem.columns * batch.k + c, batch.k, scratch + size);
      }
    }
  }
};

}  // namespace
}  // namespace kernfold::kernels::linalg

KERNFOLD_REGISTER(reference, linalg, Reference)
