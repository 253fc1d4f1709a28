#include <cmath>
#include <numbers>

#include "io/arrays.hpp"
#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

using std::numbers::pi;

/// g_n is made as a power of rho times a factor of up to sqrt(pi modes), so it underflows that
/// early.
template <class T>
constexpr double underflow = 60 * std::numeric_limits<T>::min();

template <class T>
std::vector<T> green(const Executor& executor, const std::vector<T>& pairs, Index modes) {
  const Index count = std::ssize(pairs) / 4;
  const std::vector<T> unwritten(count * modes, -1);
  Array<T> values(executor, host_view(unwritten.data(), count, modes));
  kifmm::Green<T>(executor, {.modes = modes})
      .evaluate(Array<T>(executor, host_view(pairs.data(), count, 4)), values);
  return values.to_host();
}

class Greens : public OnEveryBackend {
 protected:
  /// Checks the rows (n, r, z, r', z', g) of a table that a plan of `modes` covers, to within
  /// tolerance(n) relative. All rows go in one call, so that near and far pairs share SIMD vectors.
  template <class T>
  void expect_table(const char* name, Index modes, const std::function<double(double)>& tolerance) {
    const std::vector<double> table = io::read_array(data_file(name)).real;
    std::vector<T> pairs;
    for (std::size_t i = 0; i < table.size(); i += 6)
      pairs.insert(pairs.end(), &table[i + 1], &table[i + 5]);
    const std::vector<T> values = green(executor, pairs, modes);
    for (Index row = 0; row < std::ssize(table) / 6; ++row) {
      const auto n = static_cast<Index>(table[6 * row]);
      const double exact = table[6 * row + 5];
      if (n >= modes) continue;
      EXPECT_NEAR(values[row * modes + n], exact,
                  tolerance(table[6 * row]) * exact + (exact > 0 ? underflow<T> : 0))
          << "row " << row << " with " << modes << " modes";
    }
  }

  /// Radii from 1e-3 to 1, and distances from 1e-4 to 10 in any direction.
  template <class T>
  std::vector<T> random_pairs(Index count) {
    std::vector<T> pairs;
    for (Index i = 0; i < count; ++i) {
      const auto x = random<double>(4);
      const double r = std::pow(10, 1.5 * x[0] - 1.5);
      const double distance = std::pow(10, 2.5 * x[1] - 1.5);
      for (const double value : {r, x[2], std::abs(r + distance * std::cos(pi * x[3])),
                                 x[2] + distance * std::sin(pi * x[3])}) {
        pairs.push_back(static_cast<T>(value));
      }
    }
    return pairs;
  }
};
KERNFOLD_ON_EVERY_BACKEND(Greens);

// The number of modes moves the switch between the recurrences, so each is a test of its own.
TEST_P(Greens, MatchFiftyDigitValues) {
  for (const Index modes : {1, 2, 3, 9, 33, 64, 65, 200}) {
    expect_table<double>("modal_laplace.csv", modes, [](double) { return 1e-13; });
  }
}

// Rounding the coordinates and chi - 1 moves rho by up to 3 epsilons, and so g_n by 3 n. The upward
// recurrence amplifies the few epsilons of its start by up to e^3.
double error_model(double n) { return 100 + 3 * n; }

TEST_P(Greens, MatchThemInFloat) {
  for (const Index modes : {1, 2, 9, 65}) {
    expect_table<float>("modal_laplace.csv", modes,
                        [](double n) { return error_model(n) * epsilon<float>; });
  }
}

TEST_P(Greens, AreSoundToMode1000) {
  for_reals([&]<class T>() {
    for (const Index modes : {129, 1001}) {
      expect_table<T>("modal_laplace_high.csv", modes,
                      [](double n) { return error_model(n) * epsilon<T>; });
    }
  });
}

// The defining series, at rho = 0.65 or less, where 100 modes leave under 1e-18. Its terms add up
// to 1 / (4 pi d) in size and are each good to a few epsilons.
TEST_P(Greens, SumToTheKernelInSpace) {
  constexpr Index modes = 100;
  const std::vector<double> pair{0.7, 0.1, 1.0, -0.12};
  const std::vector<double> g = green(executor, pair, modes);
  for (const double angle : {0.0, 0.3, 1.0, pi}) {
    long double sum = -g[0];
    for (Index n = 0; n < modes; ++n)
      sum += 2 * g[n] * std::cos(static_cast<long double>(n) * angle);
    const double distance = std::hypot(0.7 - std::cos(angle), std::sin(angle), 0.22);
    EXPECT_NEAR(static_cast<double>(sum), 1 / (4 * pi * distance),
                16 * epsilon<double> / (4 * pi * 0.37));
  }
}

// The reference back end shares no formula with the others, and works in long double.
TEST_P(Greens, MatchTheReferenceAtAnySize) {
  for_reals([&]<class T>() {
    Index turn = 0;
    for (const Index count :
         {0, 1, 2, 3, 5, 11, 12, 13, 23, 24, 25, 47, 48, 49, 63, 64, 65, 999, 1000}) {
      const Index modes = std::array<Index, 7>{1, 2, 3, 4, 7, 32, 66}[turn++ % 7];
      const auto pairs = random_pairs<T>(count);
      const auto values = green(executor, pairs, modes);
      const auto exact =
          green(Executor::reference(), std::vector<double>(pairs.begin(), pairs.end()), modes);
      for (Index i = 0; i < count * modes; ++i) {
        const double tolerance = error_model(static_cast<double>(i % modes)) * epsilon<T>;
        ASSERT_NEAR(values[i], exact[i], tolerance * exact[i] + underflow<T>)
            << "entry " << i << " of " << count << " x " << modes;
      }
    }
  });
}

TEST_P(Greens, HoldOnTheAxisAndAtCoincidence) {
  for_reals([&]<class T>() {
    const auto g = green<T>(executor, {0, 0, 0, 2, 3, 1, 0, 5, 1, 2, 1, 2, 0, 1, 0, 1}, 2);
    EXPECT_NEAR(g[0] * (8 * pi), 1, 4 * epsilon<T>);
    EXPECT_NEAR(g[2] * (20 * pi), 1, 4 * epsilon<T>);
    EXPECT_EQ((std::vector{g[1], g[3]}), std::vector<T>(2));
    EXPECT_EQ(std::vector(g.begin() + 4, g.end()), std::vector<T>(4, INFINITY));
  });
}

// Scaling by a power of two is exact, so only the rounding of 1 / length could differ: it does not.
TEST_P(Greens, AreTheSameInNanometres) {
  for_reals([&]<class T>() {
    std::vector<T> pairs{1, 0, 1.5, 0.25, 1, 0, 1, 0x1p-12};
    std::vector<T> expected = green(executor, pairs, 8);
    for (T& length : pairs) length *= 0x1p-30F;
    for (T& value : expected) value *= 0x1p30F;
    EXPECT_EQ(green(executor, pairs, 8), expected);
  });
}

TEST_P(Greens, NameTheFirstBadRow) {
  for_reals([&]<class T>() {
    for (const Index modes : {1, 5}) {
      for (const auto& [column, bad] :
           {std::pair<int, T>{0, -1e-9F}, {2, -1}, {1, NAN}, {3, INFINITY}, {0, NAN}}) {
        auto pairs = random_pairs<T>(100);
        pairs[4 * 37 + column] = pairs[4 * 90 + column] = bad;
        EXPECT_TRUE(rejects("pairs has a negative radius or a non-finite value in row 37",
                            [&] { green(executor, pairs, modes); }));
      }
    }
  });
  executor.synchronize();  // An error is reported once.
}

TEST_P(Greens, RefuseBadViews) {
  EXPECT_TRUE(rejects("modes is -1", [&] { kifmm::Green<double>(executor, {.modes = -1}); }));
  kifmm::Green<double> plan(executor, {.modes = 4});
  Array<double> pairs = output<double>({2, 4});
  Array<double> other = output<double>({4, 2});
  EXPECT_TRUE(rejects("pairs has shape (4, 2)", [&] { plan.evaluate(other, pairs); }));
  EXPECT_TRUE(rejects("values has shape (4, 2)", [&] { plan.evaluate(pairs, other); }));
  EXPECT_TRUE(rejects("values overlaps pairs", [&] { plan.evaluate(pairs, pairs); }));
}

}  // namespace
}  // namespace kernfold::test
