#include "tests/toeplitz/definition.hpp"

namespace kernfold::test {
namespace {

using toeplitz::ProductMethod;
using Complex = std::complex<double>;

class ToeplitzProducts : public OnEveryBackend {
 protected:
  // Each of three FFTs errs by a few epsilon a stage in the 2-norm, so an entry of the result is
  // within about 3 log2(N) epsilon |a| |x|. Of a large result, a sample is checked.
  template <class T>
  void compare(const OperatorOptions& options, const std::vector<T>& symbol, Index count) {
    using Exact = std::complex<long double>;
    const Definition matrix(options);
    toeplitz::Operator<T> plan(executor, options, upload(symbol, matrix.symbol_shape()));
    bytes = plan.bytes();
    for (const Apply how : {Apply::plain, Apply::transpose, Apply::adjoint}) {
      const bool plain = how == Apply::plain;
      const Index in = plain ? matrix.columns : matrix.rows;
      const Index out = plain ? matrix.rows : matrix.columns;
      const auto x = random<T>(count * in);
      Array<T> y = output<T>(matrix.vector_shape(count, plain));
      plan.apply(upload(x, matrix.vector_shape(count, !plain)), y, how);
      const std::vector<T> found = y.to_host();
      ASSERT_TRUE(
          std::ranges::all_of(found, [](T entry) { return std::isfinite(std::abs(entry)); }));
      const auto size = static_cast<double>(matrix.symbol_size);
      const double tolerance =
          3 * std::log2(4 * size) * epsilon<T> * std::sqrt(size * static_cast<double>(in));
      const Index step = std::min(count * out * in / sample, count * out / 4) | 1;
      for (Index i = count * out - 1; i >= 0; i -= std::min(step, std::max<Index>(i, 1))) {
        Exact sum = 0;
        for (Index j = 0; j < in; ++j) {
          const Complex a = symbol[plain ? matrix.place(i % out, j) : matrix.place(j, i % out)];
          sum += Exact((how == Apply::adjoint ? std::conj(a) : a) * Complex(x[i / out * in + j]));
        }
        ASSERT_LE(std::abs(Complex(found[i]) - Complex(sum)), tolerance)
            << "entry " << i << ", apply " << static_cast<int>(how) << ", method "
            << static_cast<int>(options.method);
      }
    }
  }

  template <class T>
  void check(OperatorOptions options, Index count = 1) {
    const Definition matrix(options);
    for (const ProductMethod method :
         {ProductMethod::direct, ProductMethod::fft, ProductMethod::cufft}) {
      options.method = method;
      if (method == ProductMethod::direct &&
          matrix.rows * matrix.columns > (is_fast() ? 40'000 : 4000))
        continue;
      if (method == ProductMethod::cufft && executor.backend() != Backend::cuda) continue;
      compare(options, random<T>(matrix.symbol_size), count);
    }
  }

  /// A random symbol that is the same, but for sign(row, column, level) in the block, at the
  /// opposite offset of each level for which that sign is not 0.
  template <class T, class Sign>
  std::vector<T> mirrored(const OperatorOptions& options, const Sign& sign) {
    std::vector<T> symbol = random<T>(Definition(options).symbol_size);
    const Index block = options.block_rows * options.block_columns;
    Index stride = std::ssize(symbol);
    for (int l = 0; l < std::ssize(options.levels); ++l) {
      const Index extent = Definition::extent(options.levels[l]);
      const Index shift = options.levels[l].structure == Structure::circulant ? 1 : 0;
      stride /= extent;
      const std::vector<T> before = symbol;
      for (Index i = 0; i < std::ssize(symbol); ++i) {
        const Index k = i / stride % extent;
        const int factor = sign(i % block / options.block_columns, i % options.block_columns, l);
        const T image = before[i + ((extent - 1 - k + shift) % extent - k) * stride];
        if (factor != 0) symbol[i] = (before[i] + (factor > 0 ? image : -image)) / T(2);
      }
    }
    return symbol;
  }

  Index sample = 100'000;  ///< About how many of the matrix's entries a check may use.
  std::size_t bytes = 0;   ///< Of the last plan.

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

TEST_P(ToeplitzProducts, LongLevelsAnywhere) {
  const Index n = is_fast() ? 9001 : 1201;
  check_all({{{n}}});
  check<double>({{{n, 3}}});
  check<std::complex<float>>({{{2, n, Structure::hankel}}, 2, 3});
  check<double>({{{n, n - 5}, {2, 3, Structure::hankel}}, 1, 1, 2}, 3);
  check<std::complex<double>>({{{2}, {n}}});
  check<float>({{{3}, {n, n, Structure::circulant}}, 2});
  check<double>({{{1050, 1050, Structure::circulant}}, 2});
}

// Lines of 8 components are too long for a device's shared memory at lengths that are quick to
// test.
TEST_P(ToeplitzProducts, LevelsThatADeviceCutsInTwo) {
  sample = 20'000;
  check<Complex>({{{1001}}, 8, 1}, 2);
  check<double>({{{2}, {700, 1300, Structure::hankel}}, 1, 8});
  check<double>({{{2000, 2000, Structure::circulant}}, 8, 2});
  check<std::complex<float>>({{{8200}, {1, 2}}});
  const OperatorOptions options{{{8300}, {2}}, 1, 1, 1, ProductMethod::fft};
  compare(options, mirrored<float>(options, [](Index, Index, int l) { return l == 0 ? 1 : -1; }),
          1);
}

TEST_P(ToeplitzProducts, RandomShapes) {
  const auto up_to = [&](Index most) { return 1 + static_cast<Index>(engine() % most); };
  for (int trial = 0; trial < (is_fast() ? 120 : 12); ++trial) {
    OperatorOptions options{{}, up_to(2), up_to(2), up_to(4)};
    const Index rank = up_to(4);
    for (Index l = 0, most = std::array{200, 40, 13, 6}[rank - 1]; l < rank; ++l) {
      const auto structure = static_cast<Structure>(up_to(3) - 1);
      const Index rows = up_to(most);
      options.levels.push_back(
          {rows, structure == Structure::circulant || up_to(2) == 1 ? rows : up_to(most),
           structure});
    }
    SCOPED_TRACE(trial);
    const Index count = up_to(5);
    int type = 0;
    for_scalars([&]<class T>() {
      if (type++ == trial % 4) check<T>(options, count);
    });
  }
}

TEST_P(ToeplitzProducts, SymmetricSymbols) {
  const auto even = [](Index, Index, int) { return 1; };
  const auto odd = [](Index, Index, int l) { return l == 1 ? 0 : -1; };
  const auto tensor = [](Index r, Index c, int l) { return (r == l) == (c == l) ? 1 : -1; };
  for_scalars([&]<class T>() {
    for (const auto& levels : std::vector<std::vector<toeplitz::OperatorLevel>>{
             {{37}},
             {{5}, {19}},
             {{3}, {9, 9, Structure::hankel}, {13}},
             {{11}, {6, 6, Structure::circulant}, {2}}}) {
      OperatorOptions options{levels, 1, 1, 1, ProductMethod::fft};
      compare(options, mirrored<T>(options, even), 1);
      compare(options, mirrored<T>(options, odd), 1);
      if (!is_fast() && levels.size() == 3 && sizeof(T) != 8) continue;
      options.block_rows = options.block_columns = 3;
      std::vector<T> blocks = mirrored<T>(options, tensor);
      for (std::size_t i = 0; i < blocks.size(); i += 9) {
        blocks[i + 3] = blocks[i + 1];
        blocks[i + 6] = -blocks[i + 2];
      }
      compare(options, blocks, 1);
    }
  });
}

TEST_P(ToeplitzProducts, HermitianSymbols) {
  const OperatorOptions options{{{6}, {14}}, 1, 1, 1, ProductMethod::fft};
  std::vector<Complex> symbol = random<Complex>(11 * 27);
  for (std::size_t i = 0; i <= symbol.size() / 2; ++i)
    symbol[i] = std::conj(symbol[symbol.size() - 1 - i]);
  symbol[symbol.size() / 2] = 1;
  compare(options, symbol, 2);
}

// A whole spectrum is (2 n)^3 numbers. An even one is real, and two levels halve it again.
TEST_P(ToeplitzProducts, SymmetrySavesMemory) {
  const Index n = is_fast() ? 32 : 8;
  const OperatorOptions options{{{n}, {n}, {n}}, 1, 1, 1, ProductMethod::fft};
  compare(options, random<double>(Definition(options).symbol_size), 1);
  const std::size_t general = bytes;
  compare(options, mirrored<double>(options, [](Index, Index, int) { return 1; }), 1);
  EXPECT_GE(general - bytes, 6 * n * n * n * sizeof(double));
}

TEST_P(ToeplitzProducts, ANanInOneCallDoesNotReachTheNext) {
  toeplitz::Operator<double> plan(executor, {{{5}, {3}, {13}}, 1, 1, 1, ProductMethod::fft},
                                  upload(std::vector<double>(9 * 5 * 25, 1), {9, 5, 25}));
  Array<double> y = output<double>({5, 3, 13});
  plan.apply(output<double>(y.shape()), y);
  plan.apply(upload(std::vector<double>(195, 1), y.shape()), y);
  for (const double entry : y.to_host()) ASSERT_NEAR(entry, 195, 1e-11);
}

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

class EveryLength : public ToeplitzProducts {};
KERNFOLD_ON_THE_FASTEST_BACKENDS(EveryLength);

TEST_P(EveryLength, AloneAndOnEachAxis) {
  for (Index n = 1; n <= 512; ++n) {
    SCOPED_TRACE(n);
    const auto structure = n % 2 == 0 ? Structure::circulant : Structure::toeplitz;
    for (OperatorOptions options : std::vector<OperatorOptions>{{{{n}}},
                                                                {{{n, n, Structure::circulant}}},
                                                                {{{n, n, structure}, {12}}},
                                                                {{{8}, {n, n, structure}}}}) {
      options.method = ProductMethod::fft;
      sample = 2000;
      compare(options, random<double>(Definition(options).symbol_size), 1);
      compare(options, random<std::complex<float>>(Definition(options).symbol_size), 1);
    }
  }
}

TEST_P(EveryLength, AwkwardLargeOnes) {
  for (const Index n : {2048, 4096, 6561, 65'537, 117'649, 250'007}) {
    check<double>({{{n}}});
    check<Complex>({{{n, n, Structure::circulant}}});
  }
}

}  // namespace
}  // namespace kernfold::test
