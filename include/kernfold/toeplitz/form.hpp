#pragma once

#include <complex>
#include <cstddef>
#include <memory>
#include <span>
#include <vector>

#include "kernfold/executor.hpp"
#include "kernfold/export.hpp"
#include "kernfold/toeplitz/operator.hpp"
#include "kernfold/view.hpp"

namespace kernfold::toeplitz {

/// One level of a Form. It is square.
struct Level {
  /// The length of u and of v. The symbol's axis has 2 n - 1 entries, or none if n is 0.
  Index n = 0;
  /// Either Structure::toeplitz or Structure::hankel.
  Structure structure = Structure::toeplitz;
};

/// How Form::set_vectors computes beta, the correlation of u and v.
enum class BetaMethod {
  automatic,  ///< The faster of the other two, and `direct` after all if a symbol needs that.
  direct,     ///< By direct sums, in O(n^2). Each entry is accurate relative to its own terms.
  fft,        ///< By FFT, in O(n log n). Each entry is accurate relative to |u| |v|.
};

/// The shape of a Form.
struct FormOptions {
  /// From 1 to 12 levels, beginning with the symbol's axis that varies most slowly.
  std::vector<Level> levels{};
  /// How many pairs (u, v) are evaluated with each symbol.
  Index pairs = 1;
  /// How beta is computed.
  BetaMethod method = BetaMethod::automatic;
};

/// What a Form chose.
struct FormReport {
  /// The method of each level, which is either `direct` or `fft`.
  std::vector<BetaMethod> methods{};
};

/// Evaluates the bilinear form u' A v, where A is a multilevel Toeplitz matrix, and u and v are
/// Kronecker products of one vector per level. With a(k) the symbol of A,
///
///     u' A v = sum over k of a(k_1, .., k_p) beta_1(k_1) .. beta_p(k_p),
///
/// where beta_l(k) is the sum of u_l(i) v_l(j) over the entries (i, j) that index k. Nothing is
/// conjugated. First set each level, and then evaluate any number of symbols.
///
/// T is float, double, or the std::complex of either. Only the constructor allocates or
/// synchronises.
template <class T>
class KERNFOLD_API Form {
 public:
  /// Makes a plan whose levels are not yet set.
  Form(const Executor& executor, const FormOptions& options);
  Form(Form&&) noexcept;
  Form& operator=(Form&&) noexcept;
  ~Form();

  /// Sets a level, counted from 0, from its vectors. Both u and v have the shape (pairs, n).
  void set_vectors(int level, const View<const T>& u, const View<const T>& v);

  /// Sets a level from polynomials, in O(n) operations. Entry i of the left vector is the sum of
  /// u[m] x^m at x = (2 i + 1 - n) / n, the midpoint of cell i of [-1, 1], and likewise for v. Both
  /// have the shape (pairs, degree + 1), and their degrees may differ.
  void set_polynomials(int level, const View<const T>& u, const View<const T>& v);

  /// Evaluates every pair with every symbol. The shape of `symbols` is (count, 2 n_1 - 1, ..,
  /// 2 n_p - 1), and that of `values` is (count, pairs).
  void evaluate(const View<const T>& symbols, const View<T>& values);

  /// Sets every level from its vectors, and evaluates, all in one call. `us` and `vs` hold one view
  /// per level, as set_vectors takes them. On a device this takes two launches, and one for a small
  /// form.
  void evaluate_with(std::span<const View<const T>> us, std::span<const View<const T>> vs,
                     const View<const T>& symbols, const View<T>& values);

  /// Does the same as `evaluate` in O(n) operations per term, for symbols that are sums of
  /// products. Each a(k) is the sum over t of f_1(t, k_1) ... f_p(t, k_p). For a level of size n,
  /// the shape of its entry in `factors` is (count, terms, 2 n - 1).
  void evaluate_separable(std::span<const View<const T>> factors, const View<T>& values);

  /// A level's beta, in the executor's space. Its shape is (pairs, 2 n - 1).
  [[nodiscard]] View<const T> beta(int level) const;
  /// What the plan chose.
  [[nodiscard]] FormReport report() const;
  /// The bytes that the plan holds from the executor's allocator.
  [[nodiscard]] std::size_t bytes() const;

 private:
  struct KERNFOLD_LOCAL Plan;
  std::unique_ptr<Plan> plan_;
};

}  // namespace kernfold::toeplitz
