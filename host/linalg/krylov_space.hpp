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
    scalars_ = allocate<T>(vectors * count);
    scratch_ = allocate<std::byte>(kernels_.scratch_bytes(context, vectors * count));
  }

  [[nodiscard]] View<T> operator[](Index j) const {
    return {vectors_ + j * b_.size(), {count, options_.size}, executor.space()};
  }
  [[nodiscard]] View<T> x() const { return {x_.data(), {count, options_.size}, executor.space()}; }

  void assign(const View<const T>& from, const View<T>& to) const {
    executor.state().copy(from.data(), to.data(), static_cast<std::size_t>(b_.size()) * sizeof(T));
  }

  /// Of vectors [first, first + number) with vector w.
  [[nodiscard]] Scalars dots(Index first, Index number, Index w, bool bilinear = false) const {
    std::vector<T> results(static_cast<std::size_t>(number * count));
    kernels_.dots(context, {number, count, options_.size, (*this)[first].data(), bilinear},
                  (*this)[w].data(), scalars_, scratch_);
    executor.state().copy(scalars_, results.data(), results.size() * sizeof(T));
    executor.state().wait();
    return {results.begin(), results.end()};
  }

  [[nodiscard]] std::vector<double> norms(Index j) const {
    std::vector<double> result;
    for (const auto& square : dots(j, 1, j)) result.push_back(std::sqrt(square.real()));
    return result;
  }

  /// Sets `to` to a combination of the vectors from `first` on.
  void combine(Index first, const Scalars& coefficients, const View<T>& to) const {
    std::vector<T> narrow(coefficients.size());
    for (std::size_t i = 0; i < narrow.size(); ++i) {
      if constexpr (kernels::is_complex<T>) {
        narrow[i] = T(coefficients[i]);
      } else {
        narrow[i] = T(coefficients[i].real());
      }
    }
    executor.state().copy(narrow.data(), scalars_, narrow.size() * sizeof(T));
    executor.state().wait();
    kernels_.combine(context,
                     {std::ssize(narrow) / count, count, options_.size, (*this)[first].data()},
                     scalars_, to.data());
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

  /// Whether right-hand side c is so far ahead of the others that more steps would only amplify its
  /// rounding.
  [[nodiscard]] bool is_ahead(Index c, double residual) const {
    return residual <= 0.01 * options_.tolerance * sizes_[c];
  }

  const Index count;
  std::vector<double> residuals;
  Convergence reached;

 private:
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
  T* scalars_;
  void* scratch_;
  Scalars scales_;
  std::vector<double> sizes_;
};

}  // namespace kernfold::linalg
