#include <cmath>

#include "tests/support/support.hpp"
#include "tests/toeplitz/oracle.hpp"

namespace kernfold::test {
namespace {

using toeplitz::Form;
using toeplitz::FormOptions;
using toeplitz::Level;
using toeplitz::Structure;

/// A plan's options, with the u and v that it was given.
struct Operands {
  FormOptions options;
  std::vector<std::vector<Exact>> u{};
  std::vector<std::vector<Exact>> v{};

  [[nodiscard]] Shape symbols(Index count) const {
    std::vector<Index> extents{count};
    for (const Level& level : options.levels)
      extents.push_back(std::max<Index>(2 * level.n - 1, 0));
    return Shape(extents);
  }

  /// The defining sum over every (i, j) of level l and after, and the sum of its terms' sizes.
  [[nodiscard]] std::pair<Exact, long double> defining_sum(const Exact* symbol, Index pair,
                                                           std::size_t l = 0,
                                                           Index index = 0) const {
    if (l == u.size()) return {symbol[index], abs(symbol[index])};
    const Level& level = options.levels[l];
    std::pair<Exact, long double> total;
    for (Index i = 0; i < level.n; ++i) {
      for (Index j = 0; j < level.n; ++j) {
        const Exact weight = u[l][pair * level.n + i] * v[l][pair * level.n + j];
        const auto [sum, size] = defining_sum(
            symbol, pair, l + 1, index * (2 * level.n - 1) + symbol_index(level, i, j));
        total = {total.first + weight * sum, total.second + abs(weight) * size};
      }
    }
    return total;
  }

  /// All the forms of a batch of symbols, by contracting one level at a time.
  [[nodiscard]] std::vector<Exact> forms(const std::vector<Exact>& symbols, Index count) const {
    std::vector<Exact> values(count * options.pairs);
    for (Index pair = 0; pair < options.pairs; ++pair) {
      std::vector<Exact> tensor = symbols;
      for (std::size_t l = u.size(); l-- > 0;) {
        const Level& level = options.levels[l];
        const auto beta = exact_beta(level, &u[l][pair * level.n], &v[l][pair * level.n]);
        std::vector<Exact> next(tensor.size() / beta.size());
        for (std::size_t i = 0; i < tensor.size(); ++i) {
          next[i / beta.size()] += tensor[i] * beta[i % beta.size()];
        }
        tensor = next;
      }
      for (Index s = 0; s < count; ++s) values[s * options.pairs + pair] = tensor[s];
    }
    return values;
  }
};

/// Every second level is Hankel.
Operands operands_for(const std::vector<Index>& sizes, Index pairs) {
  Operands operands{{.pairs = pairs, .method = toeplitz::BetaMethod::direct}};
  for (const Index n : sizes) {
    const bool odd = operands.options.levels.size() % 2 == 1;
    operands.options.levels.push_back({n, odd ? Structure::hankel : Structure::toeplitz});
  }
  return operands;
}

class Forms : public OnEveryBackend {
 protected:
  /// Sets every level from random vectors, of -1, 0 and 1 if `whole`.
  template <class T>
  Form<T> plan(Operands& operands, bool whole) {
    Form<T> form(executor, operands.options);
    int l = 0;
    for (const Level& level : operands.options.levels) {
      const Shape shape{operands.options.pairs, level.n};
      const auto u = whole ? random_integers<T>(shape.size(), 1) : random<T>(shape.size());
      const auto v = whole ? random_integers<T>(shape.size(), 1) : random<T>(shape.size());
      form.set_vectors(l++, upload(u, shape), upload(v, shape));
      operands.u.push_back(exactly(u));
      operands.v.push_back(exactly(v));
    }
    return form;
  }

  template <class T>
  std::vector<Exact> evaluate(Form<T>& form, const Operands& operands,
                              const std::vector<T>& symbols, Index count) {
    Array<T> values = output<T>({count, operands.options.pairs});
    form.evaluate(upload(symbols, operands.symbols(count)), values);
    return exactly(values.to_host());
  }

  /// On small whole numbers no partial sum reaches 2^24, so any order of summation is exact.
  void expect_exact(const std::vector<Index>& sizes, Index pairs = 1, Index count = 1) {
    SCOPED_TRACE(to_string(Shape(sizes)) + " x " + to_string({count, pairs}));
    for_scalars([&]<class T>() {
      Operands operands = operands_for(sizes, pairs);
      Form<T> form = plan<T>(operands, true);
      const auto symbols = random_integers<T>(operands.symbols(count).size(), 2);
      EXPECT_EQ(evaluate(form, operands, symbols, count), operands.forms(exactly(symbols), count));
    });
  }
};
KERNFOLD_ON_EVERY_BACKEND(Forms);

// A term passes through at most n + 1 roundings in each beta and 2 n + 1 in each level's sum, and a
// complex product rounds by under 3 units: at most 3 (n + 1) epsilons a level.
TEST_P(Forms, MatchTheDefiningSum) {
  for_scalars([&]<class T>() {
    for (const std::vector<Index>& sizes : std::vector<std::vector<Index>>{
             {1}, {7}, {4, 9}, {3, 5, 4}, {2, 3, 1, 4}, {2, 2, 1, 2, 3, 2, 1, 2}}) {
      Operands operands = operands_for(sizes, 2);
      Form<T> form = plan<T>(operands, false);
      double roundings = 0;
      for (const Index n : sizes) roundings += 3.0 * static_cast<double>(n + 1);
      for (int reuse = 0; reuse < 2; ++reuse) {
        const auto symbol = random<T>(operands.symbols(1).size());
        const std::vector<Exact> values = evaluate(form, operands, symbol, 1);
        for (Index pair = 0; pair < 2; ++pair) {
          const auto [exact, size] = operands.defining_sum(exactly(symbol).data(), pair);
          EXPECT_LE(abs(values[pair] - exact), roundings * epsilon<T> * size);
        }
      }
    }
  });
}

TEST_P(Forms, AreExactAroundVectorEdges) {
  for (Index n = 1; n <= 18; ++n) expect_exact({n}), expect_exact({3, n});
  for (const Index n : {24, 25, 32, 33}) expect_exact({n % 7 + 1, n});
}

TEST_P(Forms, AreExactAroundTaskEdges) {
  for (const Index n : {256, 257, 512, 513, 515, 1025}) expect_exact({2, n});
  expect_exact({256, 25});
  expect_exact({258, 25});
  expect_exact({9, 17, 20});
  expect_exact({700, 2});  // Short rows of a long level.
  expect_exact({600, 1});
}

TEST_P(Forms, AreExactWithManyLevels) {
  expect_exact({2, 2, 2, 2, 2, 2, 2, 2});
  expect_exact({2, 1, 2, 1, 3, 1, 2, 1, 2, 1, 1, 2}, 13);
}

TEST_P(Forms, AreExactForManySymbols) {
  for (const Index count : {2, 13, 500}) expect_exact({3, 4}, 1, count);
  expect_exact({5, 6, 4}, 9, 14);
}

TEST_P(Forms, AreExactForManyPairs) {
  for (const Index pairs : {2, 5, 6, 7, 8, 11, 12, 13, 23, 24, 25, 47, 48, 49, 63, 64, 65}) {
    expect_exact({2, 3, 1 + pairs % 10}, pairs);
  }
  for (const Index n : {1, 2, 3, 4, 32, 33}) expect_exact({n, 8}, 25);
  expect_exact({30}, 40, 2);
  expect_exact({5, 11, 90}, 13);  // More than one task of rows.
}

TEST_P(Forms, SetAndEvaluateInOneCall) {
  struct Case {
    std::vector<Index> sizes;
    Index pairs;
    Index count;
  };
  for (const Case& each : std::vector<Case>{{{10, 10, 10}, 1, 1},
                                            {{7}, 1, 3},
                                            {{2, 3, 1, 4}, 3, 2},
                                            {{12, 33, 9}, 1, 1},
                                            {{3, 300}, 2, 1},
                                            {{4, 5, 6}, 40, 2},
                                            {{3, 0}, 2, 1},
                                            {{3, 2}, 2, 0}}) {
    SCOPED_TRACE(to_string(Shape(each.sizes)));
    for_scalars([&]<class T>() {
      Operands operands = operands_for(each.sizes, each.pairs);
      Form<T> form(executor, operands.options);
      std::array<std::vector<Array<T>>, 2> vectors;
      for (const Index n : each.sizes) {
        for (const int side : {0, 1}) {
          const auto values = random_integers<T>(each.pairs * n, 1);
          vectors[side].push_back(upload(values, {each.pairs, n}));
          (side == 0 ? operands.u : operands.v).push_back(exactly(values));
        }
      }
      const std::vector<View<const T>> us(vectors[0].begin(), vectors[0].end());
      const std::vector<View<const T>> vs(vectors[1].begin(), vectors[1].end());
      const auto symbols = random_integers<T>(operands.symbols(each.count).size(), 2);
      const Array<T> given = upload(symbols, operands.symbols(each.count));
      Array<T> values = output<T>({each.count, each.pairs});
      const auto exact = symbols.empty() ? std::vector<Exact>(values.size())
                                         : operands.forms(exactly(symbols), each.count);

      form.evaluate_with(us, vs, given, values);
      EXPECT_EQ(exactly(values.to_host()), exact);
      EXPECT_TRUE(rejects("one per level", [&] { form.evaluate_with(us, {}, given, values); }));
      EXPECT_EQ(evaluate(form, operands, symbols, each.count), exact);  // The levels stay set.
    });
  }
}

TEST_P(Forms, OfNothingAreZero) {
  Operands no_entries = operands_for({3, 0}, 2);
  Form<double> form = plan<double>(no_entries, false);
  EXPECT_EQ(evaluate(form, no_entries, {}, 3), std::vector<Exact>(6));
  expect_exact({3, 2}, 0);
  expect_exact({3, 2}, 1, 0);
}

TEST_P(Forms, GiveTheSameBitsEveryTime) {
  Operands operands = operands_for({9, 20, 21}, 1);
  Form<float> form = plan<float>(operands, false);
  const auto symbol = random<float>(operands.symbols(1).size());
  EXPECT_EQ(evaluate(form, operands, symbol, 1), evaluate(form, operands, symbol, 1));
}

TEST_P(Forms, OfSeparableSymbolsEqualThoseOfTheirSum) {
  for_scalars([&]<class T>() {
    constexpr Index count = 2;
    for (const Index terms : {0, 1, 9}) {
      Operands operands = operands_for({3, 1, 40}, 3);
      Form<T> form = plan<T>(operands, true);
      std::vector<Array<T>> arrays;
      std::vector<Exact> products(count * terms, 1);  // Each term's Kronecker product so far.
      for (const Index extent : {5, 1, 79}) {
        const auto factor = random_integers<T>(count * terms * extent, 1);
        arrays.push_back(upload(factor, {count, terms, extent}));
        std::vector<Exact> longer;
        for (Index i = 0; i < std::ssize(products); ++i) {
          const Index term = i * count * terms / std::ssize(products);
          for (Index k = 0; k < extent; ++k)
            longer.push_back(products[i] * Exact(factor[term * extent + k]));
        }
        products = longer;
      }
      const Index size = operands.symbols(1).size();
      std::vector<Exact> symbols(count * size);
      for (Index i = 0; i < std::ssize(products); ++i)
        symbols[i / (terms * size) * size + i % size] += products[i];

      Array<T> values = output<T>({count, 3});
      form.evaluate_separable(std::vector<View<const T>>(arrays.begin(), arrays.end()), values);
      EXPECT_EQ(exactly(values.to_host()), operands.forms(symbols, count)) << terms;
    }
  });
}

// (2 n - 1)^12 entries would overflow any size; with u = v = a = 1 the form is n^24.
TEST_P(Forms, OfSeparableSymbolsNeedNoStorableSize) {
  constexpr Index n = 64;
  Form<double> form(executor, {.levels = std::vector<Level>(12, {n})});
  const Array<double> one = upload(std::vector{1.0});
  const Array<double> factor = upload(std::vector(2 * n - 1, 1.0));
  for (int l = 0; l < 12; ++l) form.set_polynomials(l, one, one);
  Array<double> value = output<double>({});
  form.evaluate_separable(std::vector(12, factor.view()), value);
  EXPECT_NEAR(value.to_host()[0] / std::pow(n, 24), 1, 12 * 8 * epsilon<double>);
}

// The midpoint rule with 10^3 cells for the unit cube's integral of 1 / |x - y|. All the terms are
// positive, so the bound of MatchTheDefiningSum is relative.
TEST_P(Forms, GiveTheUnitCubesMidpointSum) {
  constexpr Index m = 10;
  std::vector<double> symbol;
  for (Index k = 0; k < (2 * m - 1) * (2 * m - 1) * (2 * m - 1); ++k) {
    const double r = std::hypot(k % 19 - 9, k / 19 % 19 - 9, k / 361 - 9) / m;
    symbol.push_back(r > 0 ? 1 / r : 0);
  }
  Form<double> form(executor, {.levels = {{m}, {m}, {m}}});
  const Array<double> weights = upload(std::vector(m, 1.0 / m));
  for (int l = 0; l < 3; ++l) form.set_vectors(l, weights, weights);
  Array<double> value = output<double>({});
  form.evaluate(upload(symbol, {19, 19, 19}), value);
  EXPECT_NEAR(value.to_host()[0] / 1.8643522453635006, 1, 99 * epsilon<double>);
}

TEST_P(Forms, RefuseBadOptions) {
  const auto make = [&](const FormOptions& options) {
    return [=, this] { Form<double>(executor, options); };
  };
  EXPECT_TRUE(rejects("levels is 0", make({})));
  EXPECT_TRUE(rejects("levels is 13", make({.levels = std::vector<Level>(13, {1})})));
  EXPECT_TRUE(rejects("n is -1", make({.levels = {{-1}}})));
  EXPECT_TRUE(rejects("pairs is -2", make({.levels = {{1}}, .pairs = -2})));
  EXPECT_TRUE(rejects("pairs x n is too large", make({.levels = {{1L << 31}}, .pairs = 1L << 31})));
}

TEST_P(Forms, RefuseBadViewsAndStayUsable) {
  Form<double> form(executor, {.levels = {{2}, {3}}});
  const Array<double> two = upload(std::vector(2, 1.0));
  const Array<double> three = upload(std::vector(3, 1.0));
  Array<double> symbol = upload(std::vector(15, 1.0), {3, 5});
  Array<double> value = output<double>({});
  const Space here = executor.space();
  const Space elsewhere = here == Space::host ? Space::device : Space::host;

  EXPECT_TRUE(rejects("level is 2", [&] { form.set_vectors(2, two, two); }));
  EXPECT_TRUE(
      rejects("v has shape (3); expected (1, 2)", [&] { form.set_vectors(0, two, three); }));
  EXPECT_TRUE(rejects("u has no coefficients", [&] { form.set_polynomials(0, {}, two); }));
  form.set_vectors(0, two, two);
  EXPECT_TRUE(rejects("level 1 is not set", [&] { form.evaluate(symbol, value); }));
  form.set_vectors(1, three, three);
  EXPECT_TRUE(rejects("beta overlaps u", [&] { form.set_polynomials(0, form.beta(0), two); }));
  EXPECT_TRUE(rejects("symbols has shape (5, 3); expected (any, 3, 5)",
                      [&] { form.evaluate({symbol.data(), {5, 3}, here}, value); }));
  EXPECT_TRUE(
      rejects("symbols is a", [&] { form.evaluate({symbol.data(), {3, 5}, elsewhere}, value); }));
  EXPECT_TRUE(rejects("values overlaps symbols",
                      [&] { form.evaluate(symbol, {symbol.data() + 14, {}, here}); }));
  EXPECT_TRUE(rejects("values has shape (0)", [&] { form.evaluate(symbol, {}); }));
  EXPECT_TRUE(rejects("factors has 1 views",
                      [&] { form.evaluate_separable(std::vector{three.view()}, value); }));

  form.evaluate(symbol, value);
  EXPECT_EQ(value.to_host()[0], 36);
}

}  // namespace
}  // namespace kernfold::test
