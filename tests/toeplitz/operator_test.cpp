#include <ranges>

#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

using toeplitz::Apply;
using toeplitz::OperatorOptions;
using toeplitz::Structure;
using Complex = std::complex<double>;

/// The matrix, entry by entry from its definition.
struct Definition {
  explicit Definition(const OperatorOptions& given)
      : options(given),
        rows(given.block_rows),
        columns(given.block_columns),
        symbol_size(rows * columns) {
    for (const auto& level : options.levels) {
      rows *= level.rows;
      columns *= level.columns;
      symbol_size *= extent(level);
    }
  }

  static Index extent(const toeplitz::OperatorLevel& level) {
    return level.structure == Structure::circulant ? level.columns : level.rows + level.columns - 1;
  }

  [[nodiscard]] Index place(Index row, Index column) const {
    Index found = row % options.block_rows * options.block_columns + column % options.block_columns;
    Index stride = options.block_rows * options.block_columns;
    row /= options.block_rows;
    column /= options.block_columns;
    for (const auto& level : std::views::reverse(options.levels)) {
      const Index n = level.columns;
      const Index i = row % level.rows;
      const Index j = column % n;
      found += stride * (level.structure == Structure::hankel     ? i + j
                         : level.structure == Structure::toeplitz ? i - j + n - 1
                                                                  : (i - j + n) % n);
      stride *= extent(level);
      row /= level.rows;
      column /= n;
    }
    return found;
  }

  [[nodiscard]] Shape symbol_shape() const {
    std::vector<Index> extents;
    extents.reserve(options.levels.size() + 2);
    for (const auto& level : options.levels) extents.push_back(extent(level));
    extents.insert(extents.end(), {options.block_rows, options.block_columns});
    return Shape(extents);
  }

  [[nodiscard]] Shape vector_shape(Index count, bool of_rows) const {
    std::vector<Index> extents{count};
    for (const auto& level : options.levels)
      extents.push_back(of_rows ? level.rows : level.columns);
    extents.push_back(of_rows ? options.block_rows : options.block_columns);
    return Shape(extents);
  }

  OperatorOptions options;
  Index rows;
  Index columns;
  Index symbol_size;
};

class ToeplitzProducts : public OnEveryBackend {
 protected:
  // Each of three FFTs errs by a few epsilon a stage in the 2-norm, so an entry of the result is
  // within about 3 log2(N) epsilon |a| |x|.
  template <class T>
  void check(const OperatorOptions& options, Index count = 1) {
    const Definition matrix(options);
    const auto symbol = random<T>(matrix.symbol_size);
    toeplitz::Operator<T> plan(executor, options, upload(symbol, matrix.symbol_shape()));
    for (const Apply how : {Apply::plain, Apply::transpose, Apply::adjoint}) {
      const bool plain = how == Apply::plain;
      const Index in = plain ? matrix.columns : matrix.rows;
      const Index out = plain ? matrix.rows : matrix.columns;
      const auto x = random<T>(count * in);
      Array<T> y = output<T>(matrix.vector_shape(count, plain));
      plan.apply(upload(x, matrix.vector_shape(count, !plain)), y, how);
      const std::vector<T> found = y.to_host();
      const auto size = static_cast<double>(matrix.symbol_size);
      const double tolerance =
          3 * std::log2(4 * size) * epsilon<T> * std::sqrt(size * static_cast<double>(in));
      for (Index i = 0; i < count * out; ++i) {
        Complex sum = 0;
        for (Index j = 0; j < in; ++j) {
          const Complex a = symbol[plain ? matrix.place(i % out, j) : matrix.place(j, i % out)];
          sum += (how == Apply::adjoint ? std::conj(a) : a) * Complex(x[i / out * in + j]);
        }
        ASSERT_LE(std::abs(Complex(found[i]) - sum), tolerance)
            << "entry " << i << ", apply " << static_cast<int>(how);
      }
    }
  }

  void check_all(const OperatorOptions& options, Index count = 1) {
    for_scalars([&]<class T>() { check<T>(options, count); });
  }
};
KERNFOLD_ON_EVERY_BACKEND(ToeplitzProducts);

TEST_P(ToeplitzProducts, OneLevelOfEveryStructure) {
  for (const Index n : {1, 2, 7, 16, 33}) {
    SCOPED_TRACE(n);
    for (const Structure structure : {Structure::toeplitz, Structure::hankel, Structure::circulant})
      check_all({{{n, n, structure}}});
  }
}

TEST_P(ToeplitzProducts, RectangularLevels) {
  check_all({{{1, 9}}});
  check_all({{{9, 1}}});
  check_all({{{3, 8}, {11, 4, Structure::hankel}}});
  check_all({{{5, 2, Structure::hankel}, {1, 1}, {4, 19}}});
}

TEST_P(ToeplitzProducts, MoreLevelsThanCufftHas) {
  check_all({{{2}, {3, 2, Structure::hankel}, {3, 3, Structure::circulant}, {2, 3}, {2}}});
  check<double>({std::vector<toeplitz::OperatorLevel>(8, {2})});
}

TEST_P(ToeplitzProducts, BlocksAndBatches) {
  check_all({{{3}, {4}, {5}}, 3, 3, 2}, 3);
  check_all({{{6, 4}, {7, 7, Structure::circulant}}, 2, 5, 4}, 2);
  check<double>({{{4}}}, 0);
}

TEST_P(ToeplitzProducts, LevelsWiderThanATile) {
  check<double>({{{5}, {9}, {21}}});
  check<std::complex<float>>({{{37}, {35}}});
}

TEST_P(ToeplitzProducts, LevelsPaddedPastSlowLengths) { check<double>({{{2}, {90}}}); }

TEST_P(ToeplitzProducts, BadInputIsRefused) {
  const Array<double> symbol = upload(std::vector<double>(5, 1), {5, 1, 1});
  const auto build = [&](const OperatorOptions& options) {
    return toeplitz::Operator<double>(executor, options, symbol);
  };
  EXPECT_TRUE(rejects("levels", [&] { build({}); }));
  EXPECT_TRUE(rejects("symbol", [&] { build({{{4}}}); }));
  EXPECT_TRUE(rejects("circulant", [&] { build({{{4, 5, Structure::circulant}}}); }));
  EXPECT_TRUE(rejects("block_rows", [&] { build({{{3}}, 9}); }));
  Array<double> y = output<double>({1, 3, 1});
  EXPECT_TRUE(rejects("x", [&] { build({{{3}}}).apply(symbol, y); }));
}

}  // namespace
}  // namespace kernfold::test
