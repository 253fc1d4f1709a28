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

struct Level {
  /// The length of u and v. The symbol's axis has 2 n - 1 entries, or none if n is 0.
  Index n = 0;
  Structure structure = Structure::toeplitz;
};

/// How Form::set_vectors computes beta.
enum class BetaMethod {
  automatic,  ///< The faster of the other two, level by level.
  direct,     ///< O(n^2). Each entry is accurate relative to its own terms.
  fft,        ///< O(n log n). Each entry is accurate relative to |u| |v|.
};

struct FormOptions {
  /// 1 to 12 levels, the symbol's slowest axis first.
  std::vector<Level> levels{};
  /// How many (u, v) meet each symbol.
  Index pairs = 1;
  BetaMethod method = BetaMethod::automatic;
};

/// The bilinear form u' A v of a multilevel Toeplitz matrix A with u = u_1 x .. x u_p and v alike:
///
///     u' A v = sum_k a(k_1, .., k_p) beta_1(k_1) .. beta_p(k_p),
///
/// where beta_l(k) sums u_l(i) v_l(j) over the entries (i, j) that index k. Nothing is conjugated.
/// Set each level, then evaluate any number of symbols: the plan keeps beta.
///
/// T is float, double or their std::complex. Only the constructor allocates or synchronises.
template <class T>
class KERNFOLD_API Form {
 public:
  Form(const Executor& executor, const FormOptions& options);
  Form(Form&&) noexcept;
  Form& operator=(Form&&) noexcept;
  ~Form();

  /// u and v: (pairs, n).
  void set_vectors(int level, const View<const T>& u, const View<const T>& v);

  /// Sets a level in O(n) from polynomials: u(i) = sum_m u[m] x_i^m, and v alike, where
  /// x_i = (2 i + 1 - n) / n are the midpoints of n equal cells of [-1, 1].
  /// u and v: (pairs, degree + 1), each with a degree of its own.
  void set_polynomials(int level, const View<const T>& u, const View<const T>& v);

  /// symbols: (count, 2 n_1 - 1, .., 2 n_p - 1). values: (count, pairs).
  void evaluate(const View<const T>& symbols, const View<T>& values);

  /// The same for symbols a(k) = sum_t f_1(t, k_1) .. f_p(t, k_p), in O(n) a term.
  /// factors[l]: (count, terms, 2 n_l - 1). values: (count, pairs).
  void evaluate_separable(std::span<const View<const T>> factors, const View<T>& values);

  /// (pairs, 2 n - 1), in the executor's space.
  [[nodiscard]] View<const T> beta(int level) const;
  /// The memory held from the executor's allocator.
  [[nodiscard]] std::size_t bytes() const;

 private:
  struct KERNFOLD_LOCAL Plan;
  std::unique_ptr<Plan> plan_;
};

}  // namespace kernfold::toeplitz
