#pragma once

#include <algorithm>
#include <cmath>
#include <complex>
#include <limits>
#include <utility>
#include <vector>

#include "host/core/plan.hpp"
#include "host/core/validate.hpp"
#include "kernels/linalg/vectors/interface.hpp"
#include "kernfold/linalg/krylov.hpp"

namespace kernfold::linalg {

/// A number for each right-hand side, or several such rows. On the host they are always complex
/// doubles.
using Scalars = std::vector<std::complex<double>>;

/// Numbered vectors on the executor, each with a row for every right-hand side, and what both
/// solvers do with them.
template <class T>
class KrylovSpace : detail::PlanBase {
 public:
  using Basis = kernels::linalg::Basis<T>;
  using Rule = typename kernels::linalg::Coefficients<T>::Rule;

  KrylovSpace(const Executor& owner, const LinearMap<T>& matrix, const View<const T>& b,
              const View<T>& x, const KrylovOptions& options, Index vectors)
      : PlanBase(owner),
        count(detail::require_batch({"b", b}, {options.size})),
        matrix_(matrix),
        b_(b),
        x_(x),
        options_(options),
        kernels_(kernels::kernels_for<kernels::linalg::VectorKernels<T>>(context)) {
    if (!matrix) detail::reject("matrix is empty");
    if (!(options.tolerance > 0 && options.tolerance < 1))
      detail::reject("tolerance is {}; it must be between 0 and 1", options.tolerance);
    detail::require_range("max_iterations", options.max_iterations, 0, Shape::max_size);
    detail::require_shape({"x", x}, {count, options.size});
    detail::require_operands(executor, {{"b", b}}, {"x", x});
    vectors_ = allocate<T>(detail::checked_size("restart x b", {vectors, b.size()}));
    const Index scalars = std::max<Index>(vectors, kernels::linalg::kept_rows) * count;
    for (T** array : {&products_, &coefficients_, &kept_}) *array = allocate<T>(scalars);
    const Index scratch_bytes = kernels_.scratch_bytes(context, scalars);
    scratch_ = allocate<std::byte>(scratch_bytes);
    clear(scratch_, scratch_bytes);
  }

  [[nodiscard]] View<T> operator[](Index j) const {
    return {vectors_ + j * b_.size(), {count, options_.size}, executor.space()};
  }
  [[nodiscard]] View<T> x() const { return {x_.data(), {count, options_.size}, executor.space()}; }

  void assign(const View<const T>& from, const View<T>& to) const {
    executor.state().copy(from.data(), to.data(), static_cast<std::size_t>(b_.size()) * sizeof(T));
  }

  /// `number` vectors from `first` on, whose numbers are `apart`.
  [[nodiscard]] Basis basis(Index first, Index number, Index apart = 1) const {
    return {number, count, options_.size, (*this)[first].data(), apart * b_.size()};
  }

  // These two queue their work, and the coefficients pass from one to the other on the executor.

  /// Takes the products of a basis with vector w, and turns them into coefficients.
  void weigh(Basis basis, Index w, Rule rule, bool bilinear = false) const {
    basis.bilinear = bilinear;
    kernels_.dots(context, basis, (*this)[w].data(), products_,
                  {rule, !bilinear, coefficients_, kept_}, scratch_);
  }
  void combine(const Basis& basis, const View<T>& to) const {
    kernels_.combine(context, basis, coefficients_, to.data());
  }

  // All that follow wait for the executor.

  /// The first rows of what the rules keep.
  [[nodiscard]] Scalars kept(Index rows) const { return read(kept_, rows); }
  void keep(const Scalars& rows) const { write(rows, kept_); }

  [[nodiscard]] std::vector<double> norms(Index j) const {
    weigh(basis(j, 1), j, Rule::none);
    return roots(read(products_, 1));
  }
  [[nodiscard]] std::vector<double> roots(const Scalars& squares) const {
    std::vector<double> result(static_cast<std::size_t>(count));
    for (Index c = 0; c < count; ++c) result[c] = std::sqrt(squares[c].real());
    return result;
  }

  /// Sets `to` to a combination of the vectors from `first` on.
  void combine(Index first, const Scalars& coefficients, const View<T>& to) const {
    write(coefficients, coefficients_);
    combine(basis(first, std::ssize(coefficients) / count), to);
  }

  /// `to` = a (vector j) + b (vector j + 1)
  void add(Index j, Scalars a, const Scalars& b, const View<T>& to) const {
    a.insert(a.end(), b.begin(), b.end());
    combine(j, a, to);
  }
  [[nodiscard]] Scalars all(double value) const {
    return Scalars(static_cast<std::size_t>(count), value);
  }

  /// The coefficients that add corrections, which are in the residuals' scale, to x.
  [[nodiscard]] Scalars unscaled(Scalars coefficients) const {
    for (Index c = 0; c < count; ++c) coefficients[c] /= scales_[c].real();
    return coefficients;
  }

  /// Notes the sizes of b. Where b is zero, so is the solution. Where it is so small that its
  /// residuals' squares would underflow, and pass for convergence, those are scaled up.
  void begin() {
    constexpr int range = std::numeric_limits<kernels::Real<T>>::max_exponent;
    assign(b_, (*this)[0]);
    for (const double size : norms(0))
      scales_.emplace_back(size < std::ldexp(1, -range * 5 / 16) ? std::ldexp(1, range * 11 / 16)
                                                                 : 1);
    combine(0, scales_, (*this)[0]);
    sizes_ = norms(0);
    Scalars kept;
    for (double& size : sizes_) {
      if (!std::isfinite(size))
        detail::reject("b is not finite, or the square of its norm overflows");
      kept.emplace_back(size > 0 ? 1 : 0);
      if (size == 0) size = 1;
    }
    assign(x_, (*this)[0]);
    combine(0, kept, x());
  }

  /// Puts b - A x in vector 0, using vector 1. Returns true if that meets the tolerance, and throws
  /// if it never will.
  bool settled(const char* solver) {
    matrix_(x(), (*this)[0]);
    assign(b_, (*this)[1]);
    Scalars negated = scales_;
    for (auto& scale : negated) scale = -scale;
    add(0, negated, scales_, (*this)[0]);
    residuals = norms(0);
    const double before = std::exchange(reached.residual, worst(residuals));
    if (reached.residual <= options_.tolerance) return true;
    const bool stalled = reached.iterations > 0 && reached.residual > 0.999 * before;
    if (stalled || !std::isfinite(reached.residual) ||
        reached.iterations >= options_.max_iterations) {
      throw NotConverged(
          fmt::format("{} did not converge: the residual is {:.2e} after {} iterations, and the "
                      "tolerance {}",
                      solver, reached.residual, reached.iterations, options_.tolerance),
          reached);
    }
    return false;
  }

  /// Counts an iteration, and says whether to take another, given the norms that it estimates.
  bool go_on(const std::vector<double>& estimates) {
    const double residual = worst(estimates);
    const double done = std::clamp(std::log(residual) / std::log(options_.tolerance), 0.0, 1.0);
    if (options_.progress && !options_.progress(done)) throw Cancelled("the solver was cancelled");
    return ++reached.iterations < options_.max_iterations && residual > 0.9 * options_.tolerance &&
           std::isfinite(residual);
  }

  /// The residual at which right-hand side c is so far ahead of the others that more steps would
  /// only amplify its rounding.
  [[nodiscard]] double enough(Index c) const { return 0.01 * options_.tolerance * sizes_[c]; }

  const Index count;
  std::vector<double> residuals;
  Convergence reached;

 private:
  [[nodiscard]] Scalars read(const T* from, Index rows) const {
    std::vector<T> values(static_cast<std::size_t>(rows * count));
    executor.state().copy(from, values.data(), values.size() * sizeof(T));
    executor.state().wait();
    return {values.begin(), values.end()};
  }

  void write(const Scalars& values, T* to) const {
    std::vector<T> narrow(values.size());
    for (std::size_t i = 0; i < narrow.size(); ++i) {
      if constexpr (kernels::is_complex<T>) {
        narrow[i] = T(values[i]);
      } else {
        narrow[i] = T(values[i].real());
      }
    }
    executor.state().copy(narrow.data(), to, narrow.size() * sizeof(T));
    executor.state().wait();
  }

  [[nodiscard]] double worst(const std::vector<double>& norms) const {
    double most = 0;
    for (Index c = 0; c < count; ++c)
      most = std::isnan(norms[c]) ? HUGE_VAL : std::max(most, norms[c] / sizes_[c]);
    return most;
  }

  const LinearMap<T>& matrix_;
  View<const T> b_;
  View<T> x_;
  const KrylovOptions& options_;
  const kernels::linalg::VectorKernels<T>& kernels_;
  T* vectors_;
  T* products_ = nullptr;
  T* coefficients_ = nullptr;
  T* kept_ = nullptr;
  std::byte* scratch_;
  Scalars scales_;
  std::vector<double> sizes_;
};

}  // namespace kernfold::linalg
