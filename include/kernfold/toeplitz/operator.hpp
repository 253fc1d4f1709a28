#pragma once

#include <complex>
#include <cstddef>
#include <memory>
#include <vector>

#include "kernfold/executor.hpp"
#include "kernfold/export.hpp"
#include "kernfold/view.hpp"

namespace kernfold::toeplitz {

/// How entry (i, j) of a level with n columns, counted from 0, indexes that level's axis of the
/// symbol.
enum class Structure {
  toeplitz,   ///< i - j + n - 1
  hankel,     ///< i + j
  circulant,  ///< (i - j) mod n. Only in an Operator.
};

struct OperatorLevel {
  /// The symbol's axis has rows + columns - 1 entries, or `columns` if it is circulant and so
  /// square.
  Index rows = 0;
  Index columns = rows;
  Structure structure = Structure::toeplitz;
};

struct OperatorOptions {
  /// 1 to 12 levels, the slowest axis first.
  std::vector<OperatorLevel> levels{};
  /// Each entry of the symbol is a matrix of this size, up to 8 x 8.
  Index block_rows = 1;
  Index block_columns = block_rows;
  /// How many vectors a call usually has. Any number works.
  Index batch = 1;
};

enum class Apply { plain, transpose, adjoint };

/// Products with a multilevel Toeplitz matrix in O(N log N), by FFTs that skip the zero padding.
///
/// T is float, double or their std::complex. Only the constructor allocates or synchronises.
template <class T>
class KERNFOLD_API Operator {
 public:
  /// symbol: (an axis a level.., block_rows, block_columns). The plan keeps only its transform.
  Operator(const Executor& executor, const OperatorOptions& options, const View<const T>& symbol);
  Operator(Operator&&) noexcept;
  Operator& operator=(Operator&&) noexcept;
  ~Operator();

  /// x: (count, each level's columns.., block_columns). y: (count, each level's rows..,
  /// block_rows). The transpose and the adjoint swap the two.
  void apply(const View<const T>& x, const View<T>& y, Apply how = Apply::plain);

  /// The memory held from the executor's allocator.
  [[nodiscard]] std::size_t bytes() const;

 private:
  struct KERNFOLD_LOCAL Plan;
  std::unique_ptr<Plan> plan_;
};

}  // namespace kernfold::toeplitz
