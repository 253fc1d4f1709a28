#include <numbers>

#include "tests/toeplitz/definition.hpp"

namespace kernfold::test {
namespace {

using toeplitz::Algorithm;
using toeplitz::SolveMethod;
using toeplitz::SolverOptions;
using Exact = std::complex<long double>;

/// Gaussian elimination with pivoting in long double, on the matrix written out.
struct DenseSolve {
  template <class T>
  DenseSolve(const Definition& matrix, const std::vector<T>& symbol, const T* b) {
    const Index n = matrix.rows;
    std::vector<std::vector<Exact>> rows(n);
    for (Index i = 0; i < n; ++i) {
      for (Index j = 0; j < n; ++j) rows[i].emplace_back(symbol[matrix.place(i, j)]);
      rows[i].emplace_back(b[i]);
    }
    for (Index k = 0; k < n; ++k) {
      const auto best = std::ranges::max_element(
          rows.begin() + k, rows.end(), {}, [=](const auto& row) { return std::norm(row[k]); });
      if (best != rows.begin() + k) std::swap(*best, rows[k]), sign = -sign;
      sign *= rows[k][k] / std::abs(rows[k][k]);
      log += std::log(std::abs(rows[k][k]));
      for (Index i = 0; i < n; ++i) {
        const Exact factor = rows[i][k] / rows[k][k];
        for (Index j = k; j <= n && i != k; ++j) rows[i][j] -= factor * rows[k][j];
      }
    }
    for (Index i = 0; i < n; ++i) x.push_back(rows[i][n] / rows[i][i]);
  }

  std::vector<Exact> x;
  Exact sign = 1;
  long double log = 0;
};

template <class Kernel>
std::vector<double> even_symbol(Index n, const Kernel& kernel) {
  std::vector<double> symbol;
  for (Index k = 1 - n; k < n; ++k) symbol.push_back(kernel(std::abs(static_cast<double>(k))));
  return symbol;
}

std::vector<double> matern(Index n) {
  return even_symbol(n, [](double k) {
    const double r = std::numbers::sqrt3 * k / 50;
    return (1 + r) * std::exp(-r) + (k == 0 ? 1e-4 : 0);
  });
}

std::vector<double> gaussian(Index n, double noise) {
  return even_symbol(n, [=](double k) { return std::exp(-k * k / 5000) + (k == 0 ? noise : 0); });
}

class ToeplitzSolves : public OnEveryBackend {
 protected:
  /// Holds each solution to the error that the plan states, and that error to a small multiple of
  /// epsilon times the condition number. A determinant's n pivots each have about that error.
  template <class T>
  toeplitz::SolverReport check(const SolverOptions& options, const std::vector<T>& symbol,
                               Index count = 1) {
    const Definition matrix({options.levels, options.block});
    const Index n = matrix.rows;
    toeplitz::Solver<T> solver(executor, options, upload(symbol, matrix.symbol_shape()));
    const std::vector<T> b = random<T>(count * n);
    Array<T> x = output<T>(matrix.vector_shape(count, true));
    const toeplitz::Accuracy accuracy = solver.solve(upload(b, x.shape()), x);
    const double rounding = epsilon<T> * solver.report().condition;
    EXPECT_LE(accuracy.error,
              std::max(64 * rounding, options.tolerance * solver.report().condition));
    const std::vector<T> found = x.to_host();
    for (Index c = 0; c < count; ++c) {
      const DenseSolve exact(matrix, symbol, &b[c * n]);
      long double error = 0;
      long double size = 0;
      for (Index i = 0; i < n; ++i) {
        error += std::norm(Exact(found[c * n + i]) - exact.x[i]);
        size += std::norm(exact.x[i]);
      }
      // The condition number is an estimate from below, by one step of iteration.
      EXPECT_LE(std::sqrt(error / size), 3 * accuracy.error);
      if (c > 0 || options.levels.size() > 1 || options.block > 1) continue;
      const auto [sign, log] = solver.log_determinant();
      const double bound = 16 * static_cast<double>(n) * epsilon<double> *
                           (solver.report().condition + std::abs(log));
      EXPECT_NEAR(log, static_cast<double>(exact.log), bound);
      EXPECT_LE(std::abs(Exact(sign) - exact.sign), bound + epsilon<T>);
    }
    return solver.report();
  }

  /// The residual of a solve, by the defining sums.
  double true_residual(const std::vector<double>& symbol, const SolverOptions& options,
                       Algorithm expected) {
    const Index n = options.levels[0].rows;
    toeplitz::Solver<double> solver(executor, options, upload(symbol));
    EXPECT_EQ(solver.report().algorithm, expected);
    const std::vector<double> b = random<double>(n);
    Array<double> solution = output<double>({n});
    const double reported = solver.solve(upload(b), solution).residual;
    const std::vector<double> x = solution.to_host();
    long double residual = 0;
    long double size = 0;
    for (Index i = 0; i < n; i += 1 + n / 4000) {
      long double sum = -b[i];
      for (Index j = 0; j < n; ++j) sum += static_cast<long double>(symbol[i - j + n - 1]) * x[j];
      residual += sum * sum;
      size += b[i] * b[i];
    }
    const auto found = static_cast<double>(std::sqrt(residual / size));
    // At this level the product that finds it has an error of its own size.
    EXPECT_NEAR(std::log(reported / found), 0, std::log(4));
    return found;
  }
};
KERNFOLD_ON_EVERY_BACKEND(ToeplitzSolves);

TEST_P(ToeplitzSolves, OneLevelOfEveryStructure) {
  for_scalars([&]<class T>() {
    for (const Index n :
         is_fast() ? std::vector<Index>{1, 2, 3, 18, 67, 130} : std::vector<Index>{1, 7}) {
      for (const Structure structure :
           {Structure::toeplitz, Structure::hankel, Structure::circulant}) {
        SCOPED_TRACE(n);
        const toeplitz::OperatorLevel level{n, n, structure};
        check({{level}}, random<T>(Definition::extent(level)), 2);
      }
    }
  });
}

TEST_P(ToeplitzSolves, HermitianMatricesTakeLevinsonsRecursion) {
  const Index n = 75;
  std::vector<std::complex<double>> symbol;
  for (Index k = 1 - n; k < n; ++k)
    symbol.push_back(std::polar(std::pow(0.9, std::abs(k)), 0.3 * static_cast<double>(k)));
  EXPECT_EQ(check({{{n}}}, symbol).algorithm, Algorithm::levinson);
  // Its determinant is (1 - 0.9^2)^(n - 1).
  EXPECT_NEAR(toeplitz::Solver<std::complex<double>>(executor, {{{n}}}, upload(symbol))
                  .log_determinant()
                  .log,
              (n - 1) * std::log(0.19), 1e-11);
}

TEST_P(ToeplitzSolves, ZeroAndTinyMinorsTakePivoting) {
  const Index n = 38;
  for (const double diagonal : {0.0, 1e-15}) {
    const auto symbol = even_symbol(n, [=](double k) {
      return k == 0 ? diagonal : k == 1 ? 1 : 0.1 / k / k;
    });
    EXPECT_EQ(check({{{n}}}, symbol).algorithm, Algorithm::pivoted);
  }
  // A cyclic shift, and a second minor that is zero.
  std::vector<std::complex<float>> shift(2 * n - 1);
  shift[n] = shift[0] = {0, 2};
  EXPECT_EQ(check({{{n}}}, shift).algorithm, Algorithm::pivoted);
  EXPECT_EQ(check<double>({{{3}}}, {5, 1, 1, 1, 2}).algorithm, Algorithm::pivoted);
}

TEST_P(ToeplitzSolves, TheScaleOfTheSymbolDoesNotMatter) {
  for_reals([&]<class T>() {
    const T huge = std::ldexp(T(3), std::numeric_limits<T>::max_exponent * 3 / 4);
    for (const T scale : {1 / huge, huge}) {
      std::vector<T> line(39);
      line[18] = line[20] = scale;
      check({{{20}}}, line);
      line[19] = 3 * scale;
      check({{{20}}}, line);
      check<T>({{{2}, {2}}}, {0, scale, 0, scale, 5 * scale, scale, 0, scale, 0});
    }
  });
}

TEST_P(ToeplitzSolves, LevelsAndBlocksCanBeSolvedDensely) {
  for_scalars([&]<class T>() {
    const SolverOptions options{
        .levels = {{3}, {2, 2, Structure::hankel}}, .block = 2, .method = SolveMethod::direct};
    EXPECT_EQ(check(options, random<T>(5 * 3 * 4), 2).algorithm, Algorithm::dense);
  });
}

// The first matrix fails the plan's trials. The second is nearly diagonal, so two steps of CG pass
// those, and then fall short in the solve.
TEST_P(ToeplitzSolves, ADenseSolveTakesOverFromAnIteration) {
  const int n = is_fast() ? 9 : 4;
  std::vector<double> covariance;
  for (int i = 1 - n; i < n; ++i) {
    for (int j = 1 - n; j < n; ++j)
      covariance.push_back(std::exp(-(i * i + j * j) / 50.0) + (i == 0 && j == 0 ? 1e-6 : 0));
  }
  EXPECT_EQ(check({.levels = {{n}, {n}}, .max_iterations = 2}, covariance).algorithm,
            Algorithm::dense);

  covariance[covariance.size() / 2] += 1e5;
  const SolverOptions few{.levels = {{n}, {n}}, .max_iterations = 2};
  const Array<double> symbol = upload(covariance, {2 * n - 1, 2 * n - 1});
  EXPECT_EQ(toeplitz::Solver<double>(executor, few, symbol).report().algorithm, Algorithm::cg);
  EXPECT_EQ(check(few, covariance).algorithm, Algorithm::dense);
}

TEST_P(ToeplitzSolves, LevelsAndBlocksIterate) {
  for_scalars([&]<class T>() {
    const Index n = is_fast() ? 7 : 2;
    const SolverOptions options{{{n}, {3, 3, Structure::hankel}, {2, 2, Structure::circulant}}, 2};
    EXPECT_EQ(check(options, random<T>((2 * n - 1) * 5 * 2 * 4), 2).algorithm, Algorithm::gmres);
  });
  std::vector<double> covariance;
  for (int i = -5; i <= 5; ++i) {
    for (int j = -10; j <= 10; ++j) covariance.push_back(std::exp(-std::hypot(i, j) / 3));
  }
  EXPECT_EQ(check({{{6}, {11}}}, covariance).algorithm, Algorithm::cg);
  EXPECT_EQ(check({.levels = {{6}, {11}}, .tolerance = 1e-4}, covariance).algorithm, Algorithm::cg);
  covariance[covariance.size() / 2] = 0.5;
  if (is_fast()) {
    EXPECT_EQ(check({{{6}, {11}}}, covariance).algorithm, Algorithm::gmres);
  }
}

// The eigenvalues of (-1, 2, -1) are 4 sin^2(k pi / (2 n + 2)).
TEST_P(ToeplitzSolves, EstimateTheConditionNumber) {
  const Index n = 40;
  const auto symbol = even_symbol(n, [](double k) { return k == 0 ? 2 : k == 1 ? -1 : 0; });
  const double exact = std::pow(std::tan(std::numbers::pi / (2 * n + 2)), -2);
  for (const SolveMethod method : {SolveMethod::direct, SolveMethod::iterative}) {
    const double found = check({.levels = {{n}}, .method = method}, symbol).condition;
    EXPECT_TRUE(found > exact / 3 && found < 1.2 * exact) << found << " for " << exact;
  }
}

// With random right-hand sides, Levinson's recursion alone leaves 5e-11 and 2e-8.
TEST_P(ToeplitzSolves, IllConditionedCovariances) {
  const Index n = executor.space() == Space::host || is_fast() ? 2000 : 300;
  EXPECT_LE(true_residual(matern(n), {{{n}}}, Algorithm::levinson), 2e-11);
  EXPECT_LE(true_residual(gaussian(n, 1e-6), {{{n}}}, Algorithm::levinson), 5e-9);
}

TEST_P(ToeplitzSolves, SingularMatricesAreRefused) {
  const auto refused = [&](const SolverOptions& options, const std::vector<double>& symbol) {
    const Shape shape = Definition({options.levels, options.block}).symbol_shape();
    return rejects("singular",
                   [&] { toeplitz::Solver<double>(executor, options, upload(symbol, shape)); });
  };
  const Index n = is_fast() ? 101 : 9;
  for (const SolveMethod method : {SolveMethod::automatic, SolveMethod::iterative}) {
    const SolverOptions options{.levels = {{n}}, .method = method};
    EXPECT_TRUE(refused(options, std::vector<double>(2 * n - 1, 0)));
    EXPECT_TRUE(refused(options, std::vector<double>(2 * n - 1, 1)));
    EXPECT_TRUE(refused(options, even_symbol(n, [](double k) { return std::cos(0.3 * k); })));
    EXPECT_TRUE(
        refused(options, even_symbol(n, [](double k) { return k == 1; })));  // Of rank n - 1.
    EXPECT_TRUE(refused(options, gaussian(n, 0)));
  }
  // Whether CG breaks down on these or wanders depends on its rounding, so there are many.
  for (Index m = 41; m < 141 && is_fast(); m += 4) {
    const SolverOptions options{
        .levels = {{m}}, .method = SolveMethod::iterative, .max_iterations = 2 * m};
    EXPECT_TRUE(refused(options, even_symbol(m, [](double k) { return k == 1; }))) << m;
    EXPECT_TRUE(refused(options, gaussian(m, 0))) << m;
  }
  EXPECT_TRUE(refused({{{4, 4, Structure::circulant}}}, {2, -1, 0, -1}));
  EXPECT_TRUE(refused({{{3}, {2}}}, std::vector<double>(15, 1)));
  EXPECT_TRUE(refused({{{2}}, 2}, {1, 2, 2, 4, 5, 10, 1, 2, 3, 6, 0, 0}));
}

// Helmholtz's five-point matrix on m x n points has the eigenvalues c - 2 cos(j pi / (m + 1)) -
// 2 cos(k pi / (n + 1)). Some of their vectors are nearly missing from any one random vector.
TEST_P(ToeplitzSolves, EveryResonanceIsFound) {
  for (const auto& [m, n] : {std::pair<Index, Index>{4, 3}, {7, 1}, {6, 5}, {9, 8}}) {
    if (!is_fast() && m > 4) break;
    for (Index mode = 0; mode < m * n; mode += is_fast() ? 1 : 3) {
      SCOPED_TRACE(to_string({m, n, mode}));
      const auto part = [](Index j, Index count) {
        return 2 * std::cos(std::numbers::pi * static_cast<double>(j + 1) /
                            static_cast<double>(count + 1));
      };
      constexpr double gap = 1e-8;
      std::vector<double> symbol((2 * m - 1) * (2 * n - 1));
      const Index centre = std::ssize(symbol) / 2;
      for (const Index step : {2 * n - 1, std::min<Index>(n - 1, 1)})
        symbol[centre - step] = symbol[centre + step] = -1;
      symbol[centre] = part(mode / n, m) + part(mode % n, n) + gap;
      const toeplitz::Solver<double> solver(
          executor, {.levels = {{m}, {n}}, .method = SolveMethod::iterative},
          upload(symbol, {2 * m - 1, 2 * n - 1}));
      // The norm is over 1, and one step of inverse iteration is within far less than a half.
      EXPECT_GE(solver.report().condition, 0.5 / gap);
    }
  }
}

TEST_P(ToeplitzSolves, BadInputIsRefused) {
  const Array<double> symbol = upload<double>({1, 4, 1});
  const auto build = [&](const SolverOptions& options) {
    return toeplitz::Solver<double>(executor, options, symbol);
  };
  EXPECT_TRUE(rejects("square", [&] { build({{{3, 1}}}); }));
  EXPECT_TRUE(rejects("symbol", [&] { build({{{3}}}); }));
  EXPECT_TRUE(rejects("tolerance", [&] { build({.levels = {{2}}, .tolerance = -1}); }));
  EXPECT_TRUE(rejects("not finite", [&] {
    toeplitz::Solver<double>(executor, {{{2}}}, upload<double>({1, NAN, 1}));
  }));
  Array<double> x = output<double>({2});
  EXPECT_TRUE(
      rejects("b is not finite", [&] { build({{{2}}}).solve(upload<double>({1, NAN}), x); }));
  EXPECT_TRUE(rejects("b has shape", [&] { build({{{2}}}).solve(symbol, x); }));
  EXPECT_EQ(build({{{2}}}).solve(upload<double>({0, 0}), x).residual, 0);
  EXPECT_EQ(x.to_host(), (std::vector<double>{0, 0}));

  const Array<double> two = upload<double>({0, 1, 0, 1, 8, 1, 0, 1, 0}, {3, 3});
  EXPECT_TRUE(rejects("one level", [&] {
    toeplitz::Solver<double>(executor, {{{2}, {2}}}, two).log_determinant();
  }));
  EXPECT_TRUE(rejects("at most 5000 unknowns", [&] {
    toeplitz::Solver<double>(executor, {.levels = {{2}, {2560}}, .method = SolveMethod::direct},
                             upload(random<double>(3 * 5119), {3, 5119}));
  }));
}

TEST_P(ToeplitzSolves, AToleranceThatRoundingForbidsThrows) {
  toeplitz::Solver<double> solver(executor, {.levels = {{60}}, .tolerance = 1e-14},
                                  upload(gaussian(60, 1e-8)));
  Array<double> x = output<double>({60});
  EXPECT_THROW(solver.solve(upload(random<double>(60)), x), linalg::NotConverged);
}

// Its inverse is the mean of the matrix along each wrapped diagonal.
TEST_P(ToeplitzSolves, ThePreconditionerInvertsTheNearestCirculant) {
  for_scalars([&]<class T>() {
    const OperatorOptions options{{{11}, {4}}, 2};
    const Definition matrix(options);
    const Definition circulant({{{11, 11, Structure::circulant}, {4, 4, Structure::circulant}}, 2});
    std::vector<T> symbol = random<T>(matrix.symbol_size);
    for (const Index i : {0, 1}) symbol[matrix.place(i, 1 - i)] += 30;  // Pivoting is needed.
    std::vector<T> mean(circulant.symbol_size);
    for (Index i = 0; i < 88 * 88; ++i)
      mean[circulant.place(i / 88, i % 88)] += symbol[matrix.place(i / 88, i % 88)] / T(44);
    const std::vector<T> b = random<T>(88);
    Array<T> x = output<T>({11, 4, 2});
    toeplitz::circulant_preconditioner<T>(executor, options, upload(symbol, matrix.symbol_shape()))
        .apply(upload(b, x.shape()), x);
    const DenseSolve exact(circulant, mean, b.data());
    const std::vector<T> found = x.to_host();
    // The condition number is under 4, the entries of x under 0.1, and each mean is of 44 terms.
    for (Index i = 0; i < 88; ++i)
      ASSERT_LE(std::abs(Exact(found[i]) - exact.x[i]), 0.4 * 44 * epsilon<T>);
  });
}

class LargeToeplitzSolves : public ToeplitzSolves {};
KERNFOLD_ON_THE_FASTEST_BACKENDS(LargeToeplitzSolves);

TEST_P(LargeToeplitzSolves, ThePreconditionerRescuesConjugateGradients) {
  const Array<double> symbol = upload(matern(2000));
  toeplitz::Operator<double> matrix(executor, {{{2000}}}, symbol);
  auto inverse = toeplitz::circulant_preconditioner<double>(executor, {{{2000}}}, symbol);
  Array<double> x = upload(std::vector<double>(2000));
  EXPECT_LE(
      linalg::cg<double>(executor, matrix, upload(random<double>(2000)), x, {}, inverse).iterations,
      60);
}

TEST_P(LargeToeplitzSolves, ALongLevelIteratesUnlessThatIsSlow) {
  const Index n = 40'009;
  EXPECT_LE(true_residual(matern(n), {{{n}}}, Algorithm::cg), 2e-11);
  EXPECT_LE(true_residual(gaussian(n, 1e-6), {.levels = {{n}}, .max_iterations = 20},
                          Algorithm::levinson),
            5e-9);
  const SolverOptions few{.levels = {{n}}, .method = SolveMethod::iterative, .max_iterations = 3};
  EXPECT_THROW(toeplitz::Solver<double>(executor, few, upload(matern(n))), linalg::NotConverged);
  const SolverOptions cancelled{
      .levels = {{n}}, .method = SolveMethod::direct, .progress = [](double) { return false; }};
  EXPECT_THROW(toeplitz::Solver<double>(executor, cancelled, upload(matern(n))), Cancelled);
}

}  // namespace
}  // namespace kernfold::test
