#include "host/toeplitz/generators.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "host/core/validate.hpp"
#include "host/toeplitz/dft.hpp"
#include "kernels/core/fft/tree.hpp"
#include "kernels/core/parallel.hpp"
#include "kernels/toeplitz/inverse/interface.hpp"

namespace kernfold::toeplitz {
namespace {

using kernels::toeplitz::CauchyLine;
using kernels::toeplitz::CauchySide;
using kernels::toeplitz::InverseKernels;

/// The reference back end keeps to its own kernels, and the others take the CPU's.
Executor on_host(const Executor& executor) {
  return executor.space() == Space::host ? executor : Executor::cpu();
}

/// A power of two that brings the largest entry near 1.
template <class T>
double scale_of(const std::vector<T>& symbol) {
  double largest = 0;
  for (const T& entry : symbol)
    largest = std::max({largest, std::abs(std::real(entry)), std::abs(std::imag(entry))});
  return largest > 0 ? std::ldexp(1, std::min(-std::ilogb(largest), 1000)) : 1;
}

/// A product that cannot leave the range of double.
template <class T>
class LongProduct {
 public:
  void operator*=(T factor) {
    value_ *= factor;
    if (const double size = std::norm(value_); size > 1e-20 && size < 1e20) return;
    const int exponent = std::ilogb(std::abs(value_));
    value_ *= std::ldexp(1, -exponent);
    exponent_ += exponent;
  }

  /// Of the matrix of order n, before it was scaled.
  [[nodiscard]] LogDeterminant<T> unscaled(double scale, Index n) const {
    const auto twos = static_cast<double>(exponent_ - n * std::ilogb(scale));
    return {value_ / std::abs(value_), std::log(std::abs(value_)) + twos * std::numbers::ln2};
  }

 private:
  T value_ = 1;
  Index exponent_ = 0;
};

/// Calls step(k) for k from `first` to n - 1, until it returns false. The work so far is (k / n) to
/// the given power.
template <class Step>
bool for_steps(Index first, Index n, int power, const Progress& progress, const Step& step) {
  const Index run = 1 + (Index{1} << 26) / n;
  for (; first < n; first += run) {
    if (first >= run)
      detail::report_progress(progress,
                              std::pow(static_cast<double>(first) / static_cast<double>(n), power));
    const kernels::FlushSubnormals flush;
    for (Index k = first; k < std::min(n, first + run); ++k) {
      if (!step(k)) return false;
    }
  }
  return true;
}

template <class T>
bool is_usable(const T& pivot) {
  return std::norm(pivot) > 1e-280 && std::norm(pivot) < 1e280;
}

/// Gauss-Jordan elimination on generators (Gohberg, Kailath and Olshevsky 1995).
///
/// Let Z(c) shift a vector down, and wrap it round times c. Then Z(1) A - A Z(-1) = G H' has
/// rank 2. DFTs make both shifts diagonal, and so turn A into a Cauchy-like matrix. Unlike a
/// Toeplitz one, that keeps its form when its rows are exchanged. Once a row has been the pivot,
/// its place is taken by a row of the solution for G, so no triangular factor is stored.
class Elimination {
 public:
  using Value = std::complex<double>;

  Elimination(const Executor& host, Index n)
      : n_(n),
        memory_(host),
        kernels_(kernels::host_kernels_for<InverseKernels>(memory_.context)),
        dft_(plan_dft<Value>(memory_, {n, 2})),
        work_(memory_.allocate<std::byte>(dft_->work_bytes())),
        signals_(memory_.allocate<Value>(2 * n)),
        rows_(make_side()),
        columns_(make_side()) {}

  /// a(k) is entry k of the symbol.
  template <class Entry>
  void transform(const Entry& a) {
    for (Index j = 0; j < n_; ++j) {
      signals_[2 * j] = j == 0 ? 1 : 0;
      signals_[2 * j + 1] = j == 0 ? Value{} : a(j - n_) + a(j);
      rows_.nodes[j] = kernels::unit_root(j, n_);
      columns_.nodes[j] = kernels::unit_root(2 * j + 1, 2 * n_);
    }
    dft_->forward(signals_, rows_.first, work_);
    // H takes the inverse DFT, which is the forward one between two conjugations.
    for (Index j = 0; j < n_; ++j) {
      const Value twist = kernels::unit_root(j, 2 * n_) / static_cast<double>(n_);
      const bool last = j + 1 == n_;
      signals_[2 * j] = std::conj(last ? 2.0 * a(0) : a(n_ - 1 - j) - a(-1 - j)) * twist;
      signals_[2 * j + 1] = last ? twist : 0;
    }
    dft_->forward(signals_, columns_.first, work_);
    for (Index j = 0; j < 2 * n_; ++j) columns_.first[j] = std::conj(columns_.first[j]);
    determinant *= kernels::unit_root(n_ - 1, 4);  // The twist's.
  }

  bool eliminate(Index k) {
    if (k % 16 == 0 && k + 2 < n_) orthogonalize(k);
    const CauchyLine column{columns_.first[k], columns_.second[k], columns_.nodes[k]};
    kernels_.cross(rows_, column);
    Index best = k;
    double largest = 0;
    for (Index i = k; i < n_; ++i) {
      if (const double size = std::norm(rows_.entries[i]); size > largest) best = i, largest = size;
    }
    for (Value* array : {rows_.first, rows_.second, rows_.nodes, rows_.entries})
      std::swap(array[k], array[best]);
    const Value pivot = rows_.entries[k];
    if (!is_usable(pivot)) return false;
    determinant *= best == k ? pivot : -pivot;

    const CauchyLine row{rows_.first[k] / pivot, rows_.second[k] / pivot, rows_.nodes[k]};
    kernels_.cross(columns_.from(k + 1), row);
    kernels_.add(columns_.from(k + 1), column);
    kernels_.add(rows_, {-row.first, -row.second, {}});
    rows_.first[k] = row.first;
    rows_.second[k] = row.second;
    rows_.nodes[k] = column.node;
    return true;
  }

  /// Returns the solutions for both columns of G, as (n, 2). The second is orthogonal to the first.
  const Value* solutions() {
    orthogonalize(0);
    dft_->inverse(rows_.first, signals_, work_);
    for (Index j = 0; j < 2 * n_; ++j)
      signals_[j] *= kernels::unit_root(-(j / 2), 2 * n_) / static_cast<double>(n_);
    return signals_;
  }

  LongProduct<Value> determinant;

 private:
  CauchySide make_side() {
    Value* const all = memory_.allocate<Value>(4 * n_);
    return {n_, all, all + n_, all + 2 * n_, all + 3 * n_};
  }

  /// Generators whose products cancel lose digits. Keeping the rows' two orthogonal prevents that
  /// (Gu 1998). It adds a multiple of x to y, which the inverse does not depend on.
  void orthogonalize(Index k) {
    double square = 0;
    Value product = 0;
    for (Index i = k; i < n_; ++i) {
      square += std::norm(rows_.first[i]);
      product += std::conj(rows_.first[i]) * rows_.second[i];
    }
    if (square == 0) return;
    const Value along = product / square;
    for (Index i = 0; i < n_; ++i) rows_.second[i] -= along * rows_.first[i];
    for (Index j = k; j < n_; ++j) columns_.first[j] += along * columns_.second[j];
  }

  Index n_;
  detail::PlanBase memory_;
  const InverseKernels& kernels_;
  std::unique_ptr<kernels::AxisFft<Value>> dft_;
  void* work_;
  Value* signals_;
  CauchySide rows_;
  CauchySide columns_;
};

}  // namespace

/// Step k has the first and last columns of the inverse of the leading k + 1 rows and columns, each
/// scaled to a 1 on the diagonal. The last grows towards the front of its array.
template <class T>
std::optional<Generators<T>> by_levinson(const Executor& executor, const std::vector<T>& symbol,
                                         const Progress& progress) {
  const Executor host = on_host(executor);
  const auto& steps = kernels::host_kernels_for<InverseKernels>(host.state().context);
  const Index n = std::ssize(symbol) / 2 + 1;
  const double scale = scale_of(symbol);
  detail::PlanBase memory(host);
  constexpr Index padding = kernels::toeplitz::LevinsonStep<T>::padding;
  const Index room = kernels::round_up(n + 1, padding) + padding;
  T* const forward = memory.allocate<T>(4 * room);
  std::fill_n(forward, 4 * room, T{});
  T* const backward = forward + room;
  T* const diagonal = forward + 3 * room - 1;  // diagonal[i] is a[-i].
  std::transform(symbol.rbegin(), symbol.rend(), diagonal + 1 - n, [=](T a) { return a * scale; });
  bool hermitian = true;
  for (Index k = 0; k < n; ++k)
    hermitian = hermitian && diagonal[k] == kernels::conjugate(diagonal[-k]);

  forward[0] = backward[n - 1] = 1;
  T pivot = diagonal[0];
  std::pair<T, T> sums{diagonal[-1], diagonal[1]};
  LongProduct<T> determinant;
  double largest = 0;  // Of the reflection coefficients' squares.
  const bool finished = for_steps(0, n, 2, progress, [&](Index k) {
    if (k > 0) {
      const T alpha = sums.first / pivot;
      const T beta = hermitian ? kernels::conjugate(alpha) : sums.second / pivot;
      sums = steps.step(kernels::toeplitz::LevinsonStep<T>{
          k + 1, forward, hermitian ? nullptr : &backward[n - 1 - k], alpha, beta, diagonal - k - 1,
          diagonal + 1});
      pivot *= 1.0 - alpha * beta;
      largest = std::max({largest, std::norm(alpha), std::norm(beta)});
    }
    if (!is_usable(pivot)) return false;
    determinant *= pivot;
    return true;
  });
  if (!finished) return {};

  // The coefficients of a positive definite matrix are under 1.
  Generators<T> found{std::vector<T>(n), std::vector<T>(n), determinant.unscaled(scale, n),
                      largest < 16};
  for (Index i = 0; i < n; ++i) {
    found.x[i] = forward[i] / pivot * scale;
    if (i > 0) found.y[i] = -(hermitian ? kernels::conjugate(forward[n - i]) : backward[i - 1]);
  }
  return found;
}

template <class T>
std::optional<Generators<T>> by_pivoting(const Executor& executor, const std::vector<T>& symbol,
                                         const Progress& progress) {
  using Value = Elimination::Value;
  const Index n = std::ssize(symbol) / 2 + 1;
  const double scale = scale_of(symbol);
  Elimination elimination(on_host(executor), n);
  elimination.transform([&](Index k) { return Value(symbol[n - 1 + k] * scale); });
  if (!for_steps(0, n, 1, progress, [&](Index k) { return elimination.eliminate(k); })) return {};

  const auto [sign, log] = elimination.determinant.unscaled(scale, n);
  const T phase = kernels::narrow<T>(sign);
  Generators<T> found{std::vector<T>(n), std::vector<T>(n), {phase / std::abs(phase), log}, true};
  const Value* const solutions = elimination.solutions();
  for (Index i = 0; i < n; ++i) {
    found.x[i] = kernels::narrow<T>(solutions[2 * i]) * scale;
    // G's second column is that of the formula plus A e_0.
    found.y[i] = kernels::narrow<T>(solutions[2 * i + 1]) - (i == 0 ? 1.0 : 0.0);
  }
  return found;
}

// NOLINTBEGIN(bugprone-macro-parentheses): the argument is a type.
#define KERNFOLD_INSTANTIATE(T)                                                             \
  template std::optional<Generators<T>> by_levinson(const Executor&, const std::vector<T>&, \
                                                    const Progress&);                       \
  template std::optional<Generators<T>> by_pivoting(const Executor&, const std::vector<T>&, \
                                                    const Progress&);
// NOLINTEND(bugprone-macro-parentheses)

KERNFOLD_INSTANTIATE(double)
KERNFOLD_INSTANTIATE(std::complex<double>)

#undef KERNFOLD_INSTANTIATE

}  // namespace kernfold::toeplitz
