#include <cmath>

#include "tests/support/support.hpp"
#include "tests/toeplitz/oracle.hpp"

namespace kernfold::test {
namespace {

using toeplitz::BetaMethod;
using toeplitz::Form;
using toeplitz::Level;
using toeplitz::Structure;

class Beta : public OnEveryBackend {
 protected:
  template <class T>
  [[nodiscard]] std::vector<Exact> beta_of(const Form<T>& form) const {
    return exactly(Array<T>(executor, form.beta(0)).to_host());
  }

  /// The largest error in beta, over |u| |v|, from random vectors of whole or of any numbers.
  template <class T>
  double error_from_vectors(const Level& level, Index pairs, BetaMethod method, bool whole) {
    const Index n = level.n;
    const auto u = whole ? random_integers<T>(pairs * n, 9) : random<T>(pairs * n);
    const auto v = whole ? random_integers<T>(pairs * n, 9) : random<T>(pairs * n);
    Form<T> form(executor, {{level}, pairs, method});
    form.set_vectors(0, upload(u, {pairs, n}), upload(v, {pairs, n}));
    return worst_error(level, exactly(u), exactly(v), beta_of(form));
  }

  static double worst_error(const Level& level, const std::vector<Exact>& u,
                            const std::vector<Exact>& v, const std::vector<Exact>& found) {
    const Index n = level.n;
    long double worst = 0;
    for (Index pair = 0; pair < std::ssize(u) / n; ++pair) {
      long double u2 = 1e-30;
      long double v2 = 1e-30;
      for (Index i = pair * n; i < (pair + 1) * n; ++i) u2 += norm(u[i]), v2 += norm(v[i]);
      const std::vector<Exact> beta = exact_beta(level, &u[pair * n], &v[pair * n]);
      for (Index k = 0; k < 2 * n - 1; ++k) {
        const long double error = abs(found[pair * (2 * n - 1) + k] - beta[k]) / std::sqrt(u2 * v2);
        if (!(error <= worst)) worst = std::isnan(error) ? HUGE_VALL : error;
      }
    }
    return static_cast<double>(worst);
  }
};
KERNFOLD_ON_EVERY_BACKEND(Beta);

Level level_for(Index n, int turn) {
  return {n, turn % 2 == 0 ? Structure::toeplitz : Structure::hankel};
}

// With small whole numbers every operation is exact. 2 n - 1 passes each tile of up to 128 entries.
TEST_P(Beta, DirectIsExactOnIntegers) {
  for_scalars([&]<class T>() {
    int turn = 0;
    for (const Index n :
         {1, 2, 2, 3, 4, 5, 6, 7, 8, 9, 10, 13, 16, 17, 19, 24, 25, 32, 33, 64, 65, 129}) {
      EXPECT_EQ(error_from_vectors<T>(level_for(n, turn++), 3, BetaMethod::direct, true), 0) << n;
    }
    EXPECT_EQ(error_from_vectors<T>({9}, 700, BetaMethod::direct, true), 0);
  });
}

// Three transforms of up to 2^11 points and a product: under (3 * 11 + 3) unit roundoffs of |u|
// |v|.
TEST_P(Beta, FftMatchesTheDefinition) {
  for_scalars([&]<class T>() {
    int turn = 0;
    for (const Index n : {1, 2, 3, 7, 16, 17, 50, 127, 600}) {
      const Index pairs = 1 + turn % 3;
      EXPECT_LT(error_from_vectors<T>(level_for(n, turn++), pairs, BetaMethod::fft, false),
                18 * epsilon<T>)
          << n;
    }
  });
}

// The exact result tells the direct sum from the FFT, and bytes() tells which one the plan holds.
TEST_P(Beta, AutomaticTakesTheFftForLargeN) {
  const auto bytes = [&](Index n, BetaMethod method) {
    return Form<double>(executor, {{{n}}, 1, method}).bytes();
  };
  EXPECT_EQ(error_from_vectors<double>({20}, 1, BetaMethod::automatic, true), 0);
  EXPECT_GE(bytes(5000, BetaMethod::automatic), bytes(5000, BetaMethod::fft));
  EXPECT_GT(bytes(5000, BetaMethod::fft), bytes(5000, BetaMethod::direct));
}

// The first pair is flat, and the second a narrow Gaussian, whose beta is tiny where the steep
// symbol is huge. All terms are positive. Two sums of about 60 terms that matter, or an FFT that is
// allowed 64 roundings, stay within 200 epsilon.
TEST_P(Beta, AutomaticStaysAccurateWhereTheSymbolIsHugeAndBetaTiny) {
  const Index n = executor.backend() == Backend::reference ? 2048 : 700;
  for_scalars([&]<class T>() {
    using Real = decltype(std::abs(T{}));
    std::vector<T> u(2 * n, 1);
    std::vector<T> symbols(6 * n - 3, 1);
    for (Index i = 0; i < n; ++i) u[n + i] = Real(std::exp(-std::pow(double(2 * i - n) / 20, 2)));
    for (Index k = 0; k < 2 * n - 1; ++k)
      symbols[3 * k + 1] = Real(std::exp(40.0 * double(std::abs(k - n + 1)) / double(n)));
    const std::vector<Exact> beta = exact_beta({n}, &exactly(u)[n], &exactly(u)[n]);
    Exact exact = 0;
    for (Index k = 0; k < 2 * n - 1; ++k) exact += beta[k] * Exact(symbols[3 * k + 1]);

    // The second level's beta is (0, 1, 0), which picks the steep line.
    const Array<T> vectors = upload(u, {2, n});
    const Array<T> first = upload(std::vector<T>{1, 0, 1, 0}, {2, 2});
    Form<T> form(executor, {{{n}, {2}}, 2});
    ASSERT_EQ(form.report().methods[0], BetaMethod::fft);
    form.set_vectors(1, first, first);
    const auto expect_exact = [&](const auto& evaluate) {
      form.set_vectors(0, vectors, vectors);
      for (int repeat = 0; repeat < 2; ++repeat) {
        Array<T> values = output<T>({1, 2});
        evaluate(values);
        EXPECT_LT(abs(Exact(values.to_host()[1]) / exact - 1.0L), 200 * epsilon<T>);
      }
    };
    expect_exact([&](Array<T>& values) { form.evaluate(upload(symbols, {2 * n - 1, 3}), values); });
    for (const Index terms : {1, 30}) {  // Few lines are checked, and many are not worth checking.
      std::vector<T> steep(terms * (2 * n - 1));
      for (Index k = 0; k < 2 * n - 1; ++k) steep[k] = symbols[3 * k + 1];
      const Array<T> lines = upload(steep, {1, terms, 2 * n - 1});
      const Array<T> ones = upload(std::vector<T>(3 * terms, 1), {1, terms, 3});
      expect_exact([&](Array<T>& values) {
        form.evaluate_separable(std::vector{lines.view(), ones.view()}, values);
      });
    }
  });
}

TEST_P(Beta, AutomaticKeepsTheFftForATameSymbolAndPolynomialsForAny) {
  constexpr Index n = 2100;
  for_scalars([&]<class T>() {
    const Array<T> u = upload(random<T>(n));
    Array<T> value = output<T>({});
    Form<T> form(executor, {{{n}}});
    const auto expect_beta_kept = [&](const std::vector<T>& symbol) {
      const std::vector<Exact> before = beta_of(form);
      form.evaluate(upload(symbol), value);
      EXPECT_EQ(beta_of(form), before);
    };
    form.set_vectors(0, u, u);
    expect_beta_kept(random<T>(2 * n - 1));
    const Array<T> x = upload(std::vector<T>{0, 1});
    form.set_polynomials(0, x, x);
    std::vector<T> end(2 * n - 1);
    end[0] = 1;
    expect_beta_kept(end);
  });
}

std::vector<Exact> sample(const std::vector<Exact>& coefficients, Index size, Index n) {
  std::vector<Exact> values;
  for (Index first = 0; first < std::ssize(coefficients); first += size) {
    for (Index i = 0; i < n; ++i) {
      Exact sum = 0;
      for (Index m = size - 1; m >= 0; --m) {
        sum = sum * (static_cast<long double>(2 * i + 1 - n) / n) + coefficients[first + m];
      }
      values.push_back(sum);
    }
  }
  return values;
}

// Horner's rule, the rounding of its argument and the Gauss weights each cost up to about one
// epsilon a coefficient. The constant term dominates, so that |u| |v| is the size of what is
// summed.
TEST_P(Beta, PolynomialsMatchTheirSamples) {
  struct Case {
    Index n, u_size, v_size;
  };
  for_scalars([&]<class T>() {
    int turn = 0;
    for (const auto [n, u_size, v_size] :
         {Case{1, 1, 1}, Case{1, 3, 2}, Case{2, 2, 2}, Case{5, 2, 2}, Case{8, 1, 1}, Case{33, 1, 2},
          Case{40, 2, 2}, Case{64, 4, 3}, Case{101, 1, 8}, Case{200, 9, 12}, Case{20, 40, 35}}) {
      const Level level = level_for(n, turn++);
      auto u = random<T>(2 * u_size);
      auto v = random<T>(2 * v_size);
      u[0] = u[u_size] = v[0] = v[v_size] = 3;
      Form<T> form(executor, {{level}, 2});
      form.set_polynomials(0, upload(u, {2, u_size}), upload(v, {2, v_size}));
      EXPECT_LT(worst_error(level, sample(exactly(u), u_size, n), sample(exactly(v), v_size, n),
                            beta_of(form)),
                static_cast<double>(2 + u_size + v_size) * 2 * epsilon<T>)
          << n;
    }
  });
}

// For u = v = x the sum over an overlap of L = n - |k| cells is L ((L^2 - 1) / 3 - k^2) / n^2.
// Every entry is accurate to the size of its own L terms, even at the ends of a long level.
TEST_P(Beta, PolynomialsKeepTheirDigitsAtLargeN) {
  constexpr Index n = 20'001;
  for_reals([&]<class T>() {
    Form<T> form(executor, {{{n}}, 1, BetaMethod::direct});
    const Array<T> x = upload(std::vector<T>{0, 1});
    form.set_polynomials(0, x, x);
    const std::vector<Exact> beta = beta_of(form);
    for (Index k = 1 - n; k < n; ++k) {
      const long double length = n - std::abs(k);
      const long double exact = length * ((length * length - 1) / 3 - k * k) / (n * n);
      ASSERT_LE(abs(beta[k + n - 1] - exact), 6 * epsilon<T> * length) << k;
    }
  });
}

}  // namespace
}  // namespace kernfold::test
