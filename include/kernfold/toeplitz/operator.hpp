#pragma once

#include <complex>
#include <cstddef>
#include <memory>
#include <vector>

#include "kernfold/executor.hpp"
#include "kernfold/export.hpp"
#include "kernfold/linalg/krylov.hpp"
#include "kernfold/view.hpp"

namespace kernfold::toeplitz {

/// Where entry (i, j) of a level lies on that level's axis of the symbol. Rows and columns count
/// from 0, and the level has n columns.
enum class Structure {
  toeplitz,   ///< At i - j + n - 1.
  hankel,     ///< At i + j.
  circulant,  ///< At (i - j) mod n. An Operator may have such a level, but a Form may not.
};

/// One level of an Operator, which usually stands for one axis of a grid. Its axis of the symbol
/// has rows + columns - 1 entries. A circulant level must be square, and its axis has `columns`.
struct OperatorLevel {
  Index rows = 0;                             ///< The length of y along this level.
  Index columns = rows;                       ///< The length of x along this level.
  Structure structure = Structure::toeplitz;  ///< How its entries index the symbol.
};

/// How an Operator multiplies.
enum class ProductMethod {
  automatic,  ///< The quicker of the next two.
  direct,     ///< By the whole matrix, which the plan stores.
  fft,        ///< By fast Fourier transforms.
  cufft,      ///< On a device, by cuFFT's transforms in place of kernfold's own. Elsewhere as fft.
};

/// The shape of an Operator.
struct OperatorOptions {
  /// From 1 to 12 levels, beginning with the axis that varies most slowly.
  std::vector<OperatorLevel> levels{};
  /// Each entry of the symbol is a small matrix with this many rows, at most 8.
  Index block_rows = 1;
  /// The columns of that matrix, at most 8.
  Index block_columns = block_rows;
  /// How many vectors a call usually has. This only tunes the plan, and any number works.
  Index batch = 1;
  /// By default, small matrices are direct.
  ProductMethod method = ProductMethod::automatic;
};

/// Which matrix a product uses.
enum class Apply {
  plain,      ///< The matrix itself.
  transpose,  ///< Its transpose.
  adjoint,    ///< Its conjugate transpose.
};

/// What an Operator chose.
struct OperatorReport {
  /// The length of each level's FFT. It is 1 for a level that needs none.
  std::vector<Index> lengths{};
  /// How many vectors share each pass of the transforms.
  Index batch = 0;
  /// It is never automatic.
  ProductMethod method = ProductMethod::fft;
};

/// Multiplies vectors by a multilevel Toeplitz matrix in O(N log N) operations, through FFTs that
/// skip the zero padding. The matrix is given by its symbol, the array of its distinct entries.
///
/// T is float, double, or the std::complex of either. Only the constructor allocates or
/// synchronises.
template <class T>
class KERNFOLD_API Operator {
 public:
  /// The symbol has one axis per level, followed by (block_rows, block_columns). The plan keeps
  /// only its transform or its matrix, so you may free it afterwards.
  Operator(const Executor& executor, const OperatorOptions& options, const View<const T>& symbol);
  Operator(Operator&&) noexcept;
  Operator& operator=(Operator&&) noexcept;
  ~Operator();

  /// Sets y = A x for any number of vectors. The shape of x is (count, the columns of each level,
  /// block_columns), and that of y is (count, the rows of each level, block_rows). For the
  /// transpose and the adjoint, the two shapes change places.
  void apply(const View<const T>& x, const View<T>& y, Apply how = Apply::plain);
  /// Lets linalg::gmres and linalg::cg take the plan as their matrix. The map refers to the plan.
  operator linalg::LinearMap<T>() &;

  /// What the plan chose.
  [[nodiscard]] OperatorReport report() const;
  /// The bytes that the plan holds from the executor's allocator.
  [[nodiscard]] std::size_t bytes() const;

 private:
  struct KERNFOLD_LOCAL Plan;
  std::unique_ptr<Plan> plan_;
};

}  // namespace kernfold::toeplitz
