#include <cmath>

#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

using linalg::Tikhonov;
using Long = long double;

struct Sizes {
  Index batch;
  Index rows;
  Index columns;
  Index k;

  [[nodiscard]] Shape matrices() const { return {batch, rows, columns}; }
  [[nodiscard]] Shape rhs() const { return {batch, rows, k}; }
  [[nodiscard]] Shape solutions() const { return {batch, columns, k}; }
};

/// The gradient B'(B x - a) + alpha x, which vanishes at the solution, over its natural size
/// |B| (|B| |x| + |a|) + alpha |x|. The worst of every problem and right-hand side.
template <class T>
double worst_gradient(const Sizes& sizes, const std::vector<T>& matrices, const std::vector<T>& rhs,
                      const std::vector<T>& solutions, Long alpha) {
  const auto [batch, rows, columns, k] = sizes;
  Long worst = 0;
  for (Index system = 0; system < batch * k; ++system) {
    const T* const b = &matrices[system / k * rows * columns];
    const T* const a = &rhs[system / k * rows * k + system % k];
    const T* const x = &solutions[system / k * columns * k + system % k];
    std::vector<Long> gradient(columns);
    Long b2 = 0;
    Long a2 = 0;
    for (Index i = 0; i < rows; ++i) {
      Long residual = -a[i * k];
      a2 += residual * residual;
      for (Index j = 0; j < columns; ++j) residual += Long{b[i * columns + j]} * x[j * k];
      for (Index j = 0; j < columns; ++j) {
        gradient[j] += b[i * columns + j] * residual;
        b2 += Long{b[i * columns + j]} * b[i * columns + j];
      }
    }
    Long x2 = 0;
    Long gradient2 = 0;
    for (Index j = 0; j < columns; ++j) {
      const Long entry = gradient[j] + alpha * x[j * k];
      x2 += Long{x[j * k]} * x[j * k];
      gradient2 += entry * entry;
    }
    const Long ratio = std::sqrt(gradient2) / ((b2 + alpha) * std::sqrt(x2) + std::sqrt(b2 * a2));
    if (std::isnan(ratio)) return HUGE_VAL;
    worst = std::max(worst, ratio);
  }
  return static_cast<double>(worst);
}

class Tikhonovs : public OnEveryBackend {
 protected:
  template <class T>
  std::vector<T> solve(const Sizes& sizes, const linalg::Regularization& regularization,
                       const std::vector<T>& matrices, const std::vector<T>& rhs) {
    Tikhonov<T> solver(executor, {sizes.rows, sizes.columns, 0, regularization});
    Array<T> solutions = output<T>(sizes.solutions());
    solver.solve(upload(matrices, sizes.matrices()), upload(rhs, sizes.rhs()), solutions);
    return solutions.to_host();
  }

  // Householder QR is backward stable. Its roundings have random signs and the norms are Frobenius
  // norms, so a few epsilons cover any size; one wrong entry would give about 1 / (rows columns).
  void expect_optimal(const Sizes& sizes) {
    SCOPED_TRACE(to_string({sizes.batch, sizes.rows, sizes.columns, sizes.k}));
    for_reals([&]<class T>() {
      const auto matrices = random<T>(sizes.matrices().size());
      const auto rhs = random<T>(sizes.rhs().size());
      EXPECT_LT(
          worst_gradient(sizes, matrices, rhs, solve(sizes, {.alpha = 0.25}, matrices, rhs), 0.25),
          4 * epsilon<T>);
    });
  }
};
KERNFOLD_ON_EVERY_BACKEND(Tikhonovs);

TEST_P(Tikhonovs, SolveSquareProblems) {
  for (const Index p : {1, 2, 3, 4, 5, 7, 8, 9, 12, 13, 15, 16, 17, 24, 25, 31, 32, 33, 48, 49})
    expect_optimal({2, p, p, p});
  for (const Index p : {63, 64, 65, 80, 81, 96, 97}) expect_optimal({1, p, p, 9});
  expect_optimal({1, 130, 130, 2});
}

TEST_P(Tikhonovs, SolveTallProblems) {
  for (const Index rows : {6, 33, 96, 127, 128, 129, 1000, 1025}) expect_optimal({2, rows, 5, 3});
  for (const Index columns : {1, 4, 8, 9, 13, 16}) expect_optimal({2, 67, columns, 17});
  expect_optimal({1, 150, 35, 34});
}

TEST_P(Tikhonovs, TakeAnyNumberOfRightHandSides) {
  for (const Index k : {1, 2, 3, 4, 5, 8, 9, 10, 11, 17, 21, 33, 70})
    for (const Index rows : {13, 21}) expect_optimal({1, rows, 10, k});
}

TEST_P(Tikhonovs, TakeLargeBatches) {
  expect_optimal({450, 3, 2, 2});
  for (const Index rows : {24, 32, 47, 60}) expect_optimal({rows < 40 ? 400 : 200, rows, 3, 35});
  expect_optimal({37, 70, 66, 1});
}

// B = H diag(s) H with H the orthogonal 4 x 4 Hadamard matrix over 2, all exact in binary. Then
// x = H diag(s / (s^2 + alpha)) H a. The stacked matrix has condition 2^30, and a = B e leaves no
// residual to speak of, so QR gives about 2^30 epsilons. B'B would lose the small s altogether.
TEST_P(Tikhonovs, FilterSingularValuesBeyondTheReachOfNormalEquations) {
  const std::vector<double> s{1, 0x1p-12, 0x1p-29, 0x1p-34};
  constexpr double alpha = 0x1p-60;
  const auto h = [](Index i, Index j) { return __builtin_parityl(i & j) != 0 ? -0.5 : 0.5; };
  std::vector<double> b(16);
  std::vector<double> filter(16);
  for (Index i = 0; i < 64; ++i) {
    const double outer = h(i / 16, i % 4) * h(i % 4, i / 4 % 4);
    b[i / 4] += outer * s[i % 4];
    filter[i / 4] += outer * s[i % 4] * s[i % 4] / (s[i % 4] * s[i % 4] + alpha);
  }
  const auto x = solve({1, 4, 4, 4}, {.alpha = alpha}, b, b);
  for (Index i = 0; i < 16; ++i) EXPECT_NEAR(x[i], filter[i], 0x1p32 * epsilon<double>);
}

// For B = (3, 4)', |B| = 5 and x = B'a / (25 + alpha).
TEST_P(Tikhonovs, ScaleARelativeAlphaByEachMatrix) {
  for_reals([&]<class T>() {
    const T tiny = std::numeric_limits<T>::min() * 0x1p20F;
    const T huge = std::numeric_limits<T>::max() / 0x1p20F;
    const std::vector<T> b{3, 4, 3 * tiny, 4 * tiny, 3 * huge, 4 * huge};
    for (const T x : solve({3, 2, 1, 1}, {.relative = 2}, b, b))
      EXPECT_NEAR(x, 0.2, 2 * epsilon<T>);
  });
}

// The same filter at sizes whose reflectors are applied in panels. B = H diag(s) H / p is exact, as
// each s is a power of two from 1 to 2^-39, and the stacked matrix again has condition 2^30.
TEST_P(Tikhonovs, FilterSingularValuesInLargerProblems) {
  constexpr double alpha = 0x1p-60;
  for (const Index p : {32, 64}) {
    std::vector<double> b(p * p);
    std::vector<double> filter(p * p);
    for (Index i = 0; i < p * p * p; ++i) {
      const Index n = i % p;
      const double s = std::ldexp(1, -static_cast<int>(n * 40 / p));
      const double sign = __builtin_parityl((i / (p * p) ^ i / p % p) & n) != 0 ? -1 : 1;
      b[i / p] += sign * s / static_cast<double>(p);
      filter[i / p] += sign * s * s / (s * s + alpha) / static_cast<double>(p);
    }
    const auto x = solve({1, p, p, p}, {.alpha = alpha}, b, b);
    for (Index i = 0; i < p * p; ++i) ASSERT_NEAR(x[i], filter[i], 0x1p32 * epsilon<double>);
  }
}

TEST_P(Tikhonovs, GiveZeroForAColumnOfZeros) {
  for (const linalg::Regularization& regularization : {linalg::Regularization{}, {.alpha = 0}}) {
    const auto x =
        solve<double>({2, 2, 2, 1}, regularization, {0, 0, 0, 0, 2, 0, 0, 0}, {1, 1, 6, 0});
    EXPECT_EQ((std::vector{x[0], x[1], x[3]}), std::vector<double>(3));
    EXPECT_NEAR(x[2], 3, 12 * epsilon<double>);
  }
}

TEST_P(Tikhonovs, KeptFactorsGiveTheBitsOfASolve) {
  for_reals([&]<class T>() {
    for (const Index rows : {11, 20, 40, 60, 80, 140, 300}) {
      Tikhonov<T> solver(executor, {.rows = rows, .columns = 10, .capacity = 4});
      const auto matrices = random<T>(3 * rows * 10);
      solver.factor(upload(matrices, {3, rows, 10}));
      for (const Index k : {1, 12}) {
        const Sizes sizes{3, rows, 10, k};
        const auto rhs = random<T>(sizes.rhs().size());
        Array<T> x = output<T>(sizes.solutions());
        solver.solve(upload(random<T>(3 * rows * 10), sizes.matrices()), upload(rhs, sizes.rhs()),
                     x);
        solver.apply(upload(rhs, sizes.rhs()), x);
        EXPECT_EQ(x.to_host(), solve(sizes, {}, matrices, rhs));
      }
    }
  });
}

TEST_P(Tikhonovs, GiveAProblemTheSameBitsInABatchOfAnySize) {
  for (const Index rows : {23, 30, 64}) {
    const Sizes all{450, rows, 6, 32};
    const Sizes one{1, rows, 6, 32};
    auto matrices = random<double>(all.matrices().size());
    auto rhs = random<double>(all.rhs().size());
    auto together = solve(all, {}, matrices, rhs);
    matrices.resize(one.matrices().size());
    rhs.resize(one.rhs().size());
    together.resize(one.solutions().size());
    EXPECT_EQ(solve(one, {}, matrices, rhs), together);
  }
}

TEST_P(Tikhonovs, AcceptEmptySizes) {
  EXPECT_TRUE(solve<double>({0, 3, 2, 1}, {}, {}, {}).empty());
  EXPECT_TRUE(solve<double>({1, 1, 1, 0}, {}, {1}, {}).empty());
  EXPECT_TRUE(solve<double>({1, 2, 0, 1}, {}, {}, {1, 1}).empty());
}

TEST_P(Tikhonovs, RefuseBadInput) {
  const auto make = [&](const linalg::TikhonovOptions& options) {
    return [=, this] { Tikhonov<double>(executor, options); };
  };
  EXPECT_TRUE(rejects("rows is 2", make({2, 3})));
  EXPECT_TRUE(rejects("columns is 5000", make({5000, 5000})));
  EXPECT_TRUE(rejects("capacity x", make({9, 9, Index{1} << 55})));
  EXPECT_TRUE(rejects("alpha is -1", make({2, 2, 0, {.alpha = -1}})));
  EXPECT_TRUE(rejects("relative is nan", make({2, 2, 0, {.relative = NAN}})));
  EXPECT_TRUE(rejects("both", make({2, 2, 0, {1, 1}})));

  Tikhonov<double> solver(executor, {2, 2, 1});
  Array<double> one = output<double>({2, 2});
  Array<double> other = output<double>({2, 2});
  Array<double> two = output<double>({2, 2, 2});
  EXPECT_TRUE(rejects("call factor first", [&] { solver.apply(one, other); }));
  EXPECT_TRUE(rejects("capacity is 1", [&] { solver.factor(two); }));
  EXPECT_TRUE(rejects("solutions overlaps rhs", [&] { solver.solve(one, other, other); }));
  EXPECT_TRUE(rejects("solutions has shape", [&] { solver.solve(one, other, two); }));
  EXPECT_TRUE(rejects("rhs has shape (2, 2, 2); expected (1, 2, any)",
                      [&] { solver.solve(one, two, other); }));
}

// The gradient B* (B x - a) + alpha x vanishes. Its size is |B|^2 |x| + |B| |a|, under 4 rows x
// columns here, and Householder's method leaves a few epsilons of that. The sizes take several
// parts of the work areas, both of problems and of right-hand sides.
TEST_P(Tikhonovs, SolvesComplexProblems) {
  for_reals([&]<class R>() {
    using T = std::complex<R>;
    const Sizes sizes{is_fast() ? 300 : 2, 7, 5, 19};
    const auto [batch, rows, columns, k] = sizes;
    const std::vector<T> b = random<T>(sizes.matrices().size());
    const std::vector<T> a = random<T>(sizes.rhs().size());
    Tikhonov<T> solver(executor, {rows, columns, batch, {.relative = 0.1}});
    Array<T> solutions = output<T>(sizes.solutions());
    solver.solve(upload(b, sizes.matrices()), upload(a, sizes.rhs()), solutions);
    const std::vector<T> x = solutions.to_host();

    double worst = 0;
    for (Index i = 0; i < std::ssize(x); ++i) {
      const Index problem = i / (columns * k);
      const auto entry = [&](Index e) {
        return std::complex<double>(b[problem * rows * columns + e]);
      };
      std::complex<double> gradient = 0;
      for (Index e = 0; e < rows * columns; ++e) {
        const std::complex<double> own(x[(problem * columns + e % columns) * k + i % k]);
        const std::complex<double> side(
            e % columns == 0 ? a[(problem * rows + e / columns) * k + i % k] : 0);
        gradient += std::conj(entry(e - e % columns + i / k % columns)) * (entry(e) * own - side) +
                    0.01 * std::norm(entry(e)) * std::complex<double>(x[i]);
      }
      worst = std::abs(gradient) < worst ? worst : std::abs(gradient);
    }
    EXPECT_LT(worst, 4 * 35 * 2 * epsilon<R>);

    solver.factor(upload(b, sizes.matrices()));
    Array<T> again = output<T>(sizes.solutions());
    solver.apply(upload(a, sizes.rhs()), again);
    EXPECT_EQ(again.to_host(), x);
  });
}

// The years are nearly parallel to the constant: with unit columns the condition number is 660.
// The data are exact, so QR leaves a few times that many epsilons of the larger coefficient.
TEST_P(Tikhonovs, FitALineThroughYearsByDefault) {
  for_scalars([&]<class T>() {
    std::vector<T> b;
    std::vector<T> a;
    for (int year = 2000; year <= 2020; ++year) {
      b.insert(b.end(), {T(1), T(year)});
      a.push_back(T(3) + T(year - 2000) / T(64));
    }
    const std::vector<T> x = solve<T>({1, 21, 2, 1}, {}, b, a);
    EXPECT_LT(std::abs(x[1] * T(64) - T(1)), 4 * 660 * epsilon<T>);
  });
}

// B x = a holds exactly in small integers, and the columns are then scaled across most of the
// type's range. The shapes take each of the kernels' paths.
TEST_P(Tikhonovs, TheDefaultIgnoresTheScaleOfEachColumn) {
  for_reals([&]<class T>() {
    constexpr int most = std::numeric_limits<T>::max_exponent * 3 / 4;
    for (const Sizes& sizes : {Sizes{2, 8, 2, 1},
                               {2, 16, 5, 9},
                               {2, 30, 9, 2},
                               {1, 48, 13, 17},
                               {1, 80, 21, 1},
                               {1, 200, 37, 3},
                               {1, 1030, 5, 1}}) {
      const auto [batch, rows, columns, k] = sizes;
      SCOPED_TRACE(rows);
      std::vector<T> b = random_integers<T>(sizes.matrices().size(), 9);
      const auto exact = random_integers<T>(sizes.solutions().size(), 9);
      const auto exponents = random_integers<double>(batch * columns, most);
      const auto scale = [&](Index j) {
        return 3 * std::ldexp(T(1), static_cast<int>(exponents[j]));
      };
      std::vector<T> a(sizes.rhs().size());
      for (Index i = 0; i < std::ssize(b); ++i) {
        const Index j = i / (rows * columns) * columns + i % columns;
        for (Index c = 0; c < k; ++c) a[i / columns * k + c] += b[i] * exact[j * k + c];
        b[i] *= scale(j);
      }
      const std::vector<T> x = solve(sizes, {}, b, a);
      // A random matrix with three times as many rows as columns has a condition number under 4.
      // The error is a few epsilons times that, times |x|, which is under 9 sqrt(columns).
      for (Index i = 0; i < std::ssize(x); ++i)
        ASSERT_NEAR(x[i] * scale(i / k), exact[i], 4 * 4 * 9 * std::sqrt(columns) * epsilon<T>);
    }
  });
}

// B x = a holds exactly in small integers. Each column of B, and each right-hand side, then gets a
// power of two that takes it to either end of the range, or between. An unknown may then be out of
// range itself, but it must not spoil the others. The shapes take each of the kernels' paths.
TEST_P(Tikhonovs, TheDefaultTakesColumnsAndRightHandSidesOfAnySize) {
  for_scalars([&]<class T>() {
    using R = decltype(std::abs(T{}));
    using Limits = std::numeric_limits<R>;
    // Returns the exponent of each column, and scales it by that.
    const auto spread = [&](std::vector<T>& matrix, Index columns) {
      std::vector<int> exponents;
      for (Index j = 0; j < columns; ++j) {
        R largest = 1;
        for (Index i = j; i < std::ssize(matrix); i += columns)
          largest = std::max(largest, std::abs(matrix[i]));
        const int top = Limits::max_exponent - 1 - std::ilogb(largest);
        const int bottom = Limits::min_exponent - 1;
        exponents.push_back(
            std::array{bottom, top, 0, 2 * top / 3, 2 * bottom / 3, top / 2, bottom / 2}[j % 7]);
        for (Index i = j; i < std::ssize(matrix); i += columns)
          matrix[i] *= std::ldexp(R{1}, exponents.back());
      }
      return exponents;
    };
    for (const Sizes& sizes : {Sizes{1, 8, 2, 1},
                               {1, 8, 2, 3},
                               {1, 16, 5, 15},
                               {1, 30, 9, 7},
                               {1, 80, 21, 18},
                               {1, 200, 37, 3},
                               {1, 1030, 5, 3}}) {
      const auto [batch, rows, columns, k] = sizes;
      SCOPED_TRACE(to_string({rows, columns, k}));
      std::vector<T> b = random_integers<T>(rows * columns, 9);
      const auto exact = random_integers<T>(columns * k, 9);
      std::vector<T> a(rows * k);
      for (Index i = 0; i < rows * columns; ++i) {
        for (Index c = 0; c < k; ++c) a[i / columns * k + c] += b[i] * exact[i % columns * k + c];
      }
      const std::vector<int> of_b = spread(b, columns);
      const std::vector<int> of_a = spread(a, k);
      const std::vector<T> x = solve(sizes, {}, b, a);
      // As in the last test, with up to sqrt(2) for complex parts. Less than `min` may become 0.
      const double error = 4 * 4 * 13 * std::sqrt(columns) * epsilon<R>;
      for (Index i = 0; i < columns * k; ++i) {
        const int exponent = of_a[i % k] - of_b[i / k];
        if (exponent > Limits::max_exponent - 5) continue;  // 2^4 bounds the integers.
        const auto miss =
            std::complex<Long>(x[i]) * std::ldexp(1.0L, -exponent) - std::complex<Long>(exact[i]);
        ASSERT_LE(std::abs(miss), error + std::ldexp(2 * Long{Limits::min()}, -exponent)) << i;
      }

      Tikhonov<T> solver(executor, {rows, columns, 1});
      solver.factor(upload(b, sizes.matrices()));
      Array<T> applied = output<T>(sizes.solutions());
      solver.apply(upload(a, sizes.rhs()), applied);
      EXPECT_EQ(applied.to_host(), x);
    }
  });
}

// The square of the second column's length is under the least float, and the line is 1 + t.
TEST_P(Tikhonovs, PlainLeastSquaresKeepsAShortColumn) {
  const std::vector<float> x =
      solve<float>({1, 3, 2, 1}, {.alpha = 0}, {1, 0, 1, 0x1p-80F, 1, 0x1p-79F}, {1, 2, 3});
  // With unit columns the condition number is under 3, and two reflectors have 3 entries each.
  EXPECT_NEAR(x[0], 1, 3 * 2 * 3 * 2 * epsilon<float>);
  EXPECT_NEAR(x[1] * 0x1p-80F, 1, 3 * 2 * 3 * 2 * epsilon<float>);
}

// The penalty is the same on each unit column, so two parallel ones share the fit equally. They
// lie along an axis, so that rounding cannot part them.
TEST_P(Tikhonovs, TheDefaultSharesAFitBetweenParallelColumns) {
  const std::vector<double> x = solve<double>({1, 2, 2, 1}, {}, {1, 1e6, 0, 0}, {2, 0});
  EXPECT_NEAR(x[0] + 1e6 * x[1], 2, 16 * epsilon<double>);
  // Their difference is a few roundings, against a penalty of 1e-14, and the ratio counts squared.
  EXPECT_NEAR(x[0], 1, 0.01);
}

TEST_P(Tikhonovs, AColumnOfZerosLeavesTheOthersAlone) {
  for (const linalg::Regularization& regularization : {linalg::Regularization{}, {.alpha = 0}}) {
    const auto x = solve<double>({1, 2, 2, 1}, regularization, {0, 1, 0, 1}, {1, 3});
    EXPECT_EQ(x[0], 0);
    EXPECT_NEAR(x[1], 2, 12 * epsilon<double>);
  }
}

}  // namespace
}  // namespace kernfold::test
