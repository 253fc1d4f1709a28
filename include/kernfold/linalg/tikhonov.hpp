#pragma once

#include <cstddef>
#include <memory>
#include <optional>

#include "kernfold/executor.hpp"
#include "kernfold/export.hpp"
#include "kernfold/view.hpp"

namespace kernfold::linalg {

/// The alpha of min |B X - A|^2 + alpha |X|^2. Set at most one field. With neither, `relative` is
/// 1e-14 in double and 1e-6 in float.
struct Regularization {
  /// The same alpha for every B.
  std::optional<double> alpha{};
  /// sqrt(alpha) as a fraction of each B's Frobenius norm.
  std::optional<double> relative{};
};

struct TikhonovOptions {
  /// B is rows x columns, with columns <= rows <= 2^20 and columns <= 4096.
  Index rows = 0;
  Index columns = 0;
  /// The largest batch that `factor` can keep. `solve` needs none.
  Index capacity = 0;
  Regularization regularization{};
};

/// Solves batches of X = argmin |B X - A|^2 + alpha |X|^2 by Householder QR of sqrt(alpha) I
/// stacked on B, which never forms B'B.
///
/// T is float or double. Only the constructor allocates or synchronises.
template <class T>
class KERNFOLD_API Tikhonov {
 public:
  Tikhonov(const Executor& executor, const TikhonovOptions& options);
  Tikhonov(Tikhonov&&) noexcept;
  Tikhonov& operator=(Tikhonov&&) noexcept;
  ~Tikhonov();

  /// Factors and applies in one pass, and leaves the kept factors alone.
  /// matrices: (batch, rows, columns). rhs: (batch, rows, k). solutions: (batch, columns, k).
  void solve(const View<const T>& matrices, const View<const T>& rhs, const View<T>& solutions);

  /// Keeps the factors of matrices: (batch, rows, columns), with batch <= capacity.
  void factor(const View<const T>& matrices);

  /// Solves with the kept factors. rhs: (batch, rows, k). solutions: (batch, columns, k).
  void apply(const View<const T>& rhs, const View<T>& solutions);

  /// The memory held from the executor's allocator.
  [[nodiscard]] std::size_t bytes() const;

 private:
  struct KERNFOLD_LOCAL Plan;
  std::unique_ptr<Plan> plan_;
};

}  // namespace kernfold::linalg
