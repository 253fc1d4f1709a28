#include <numbers>

#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

using std::numbers::pi;
using vie::Complex;
using vie::Factor;
using vie::IntegralOptions;
using vie::Point;
using vie::Weight;

constexpr double cube = 1.8823126443896601;  // Of 1 / r over the unit cube, twice.

double value_of(const Factor& factor, double x) {
  double sum = 0;
  for (std::size_t m = factor.polynomial.size(); m-- > 0;) sum = sum * x + factor.polynomial[m];
  return sum;
}

Complex helmholtz(Complex k, const Point& x) {
  const double r = std::hypot(x[0], x[1], x[2]);
  return r == 0 ? 0 : std::exp(Complex(0, 1) * k * r) / (4 * pi * r);
}

/// The sixfold sum over a rule on [-1, 1] whose weights add up to 1.
Complex sixfold(const std::function<Complex(const Point&)>& kernel, const Point& offset,
                const Weight& weight, const IntegralOptions& options,
                const std::vector<std::pair<double, double>>& rule) {
  const auto n = static_cast<int>(rule.size());
  Complex sum = 0;
  for (int point = 0; point < n * n * n * n * n * n; ++point) {
    Point difference;
    double factor = 1;
    for (int axis = 0, rest = point; axis < 3; ++axis, rest /= n * n) {
      const auto [x, x_weight] = rule[rest % n];
      const auto [y, y_weight] = rule[rest / n % n];
      const double side = options.sides[axis];
      difference[axis] = side * (offset[axis] + (options.image_axis == axis ? x + y : x - y) / 2);
      factor *= side * side * x_weight * y_weight * value_of(weight.f[axis], x) *
                value_of(weight.g[axis], y);
    }
    sum += factor * kernel(difference);
  }
  return sum;
}

/// The same over the unit square: 4 log(1 + sqrt 2) - 4 (sqrt 2 - 1) / 3.
constexpr double square = 4 * 0.881373587019543025 - 4 * (std::numbers::sqrt2 - 1) / 3;

class CellIntegrals : public OnEveryBackend {
 protected:
  std::vector<Complex> integrals(const vie::Kernel& kernel, const std::vector<Point>& offsets,
                                 const std::vector<Weight>& weights,
                                 const IntegralOptions& options) {
    Array<Complex> values = output<Complex>({std::ssize(offsets), std::ssize(weights)});
    evaluations = vie::cell_integrals(executor, kernel, offsets, weights, values, options);
    return values.to_host();
  }

  Complex integral(const vie::Kernel& kernel, const Point& offset, const Weight& weight,
                   const IntegralOptions& options) {
    return integrals(kernel, {offset}, {weight}, options)[0];
  }

  /// Each factor is at most 1.
  std::vector<Weight> random_weights(int count, int degree) {
    std::vector<Weight> weights(count);
    for (Weight& weight : weights) {
      for (int k = 0; k < 6; ++k) {
        std::vector<double>& polynomial = (k < 3 ? weight.f : weight.g)[k % 3].polynomial;
        polynomial = random<double>(degree + 1);
        for (double& coefficient : polynomial) coefficient /= degree + 1;
      }
    }
    return weights;
  }

  Index evaluations = 0;
};
KERNFOLD_ON_EVERY_BACKEND(CellIntegrals);

TEST_P(CellIntegrals, TheMidpointRuleIsTheSixfoldSum) {
  const std::vector<Point> offsets{{0, 0, 0}, {1, 0, -1}, {0.5, 2, 3}, {0, 1, 0}};
  const std::vector<Weight> weights = random_weights(35, 2);
  const Complex k(2, 0.3);
  const auto skew = [](const Point& x) {
    return x == Point{} ? 0 : Complex(x[0] + 2, x[1] * x[2]);
  };
  const auto laplace = [](const Point& x) { return helmholtz(0, x); };
  const auto lossy = [=](const Point& x) { return helmholtz(k, x); };
  using Function = std::function<Complex(const Point&)>;
  for (const auto& [kernel, function] :
       {std::pair<vie::Kernel, Function>{{}, laplace}, {{k}, lossy}, {{0, skew}, skew}}) {
    for (const std::optional<int> image : {std::optional<int>(), std::optional(1)}) {
      const IntegralOptions options{.sides = {1, 0.5, 1.5}, .subcells = 4, .image_axis = image};
      const std::vector<Complex> values = integrals(kernel, offsets, weights, options);
      for (std::size_t i = 0; i < values.size(); i += 3) {
        const Complex exact = sixfold(function, offsets[i / 35], weights[i % 35], options,
                                      {{-0.75, 0.25}, {-0.25, 0.25}, {0.25, 0.25}, {0.75, 0.25}});
        // 4096 roundings at random, of terms whose magnitudes add up to less than 4.
        EXPECT_LT(std::abs(values[i] - exact), 256 * epsilon<double>) << i;
      }
    }
  }
}

TEST_P(CellIntegrals, GivesTheCubeAsThePaperDoes) {
  Array<double> value = output<double>({1});
  EXPECT_EQ(vie::cell_integrals(executor, {}, std::vector<Point>(1), std::vector<Weight>(1), value,
                                {.subcells = 10}),
            19 * 19 * 19);
  EXPECT_NEAR(4 * pi * value.to_host()[0], 1.8643522453635006, 1e-14);
}

TEST_P(CellIntegrals, GivesTheCubeToEachTolerance) {
  for (const double tolerance : {1e-3, 1e-6, 1e-10, 1e-13}) {
    EXPECT_NEAR(4 * pi * integral({}, {}, {}, {.tolerance = tolerance}).real(), cube, tolerance);
  }
}

TEST_P(CellIntegrals, UnequalCellsAddUpToTheCube) {
  // The cube is 2 x 1 x 5 of these cells, and the shifted one overlaps itself by halves.
  std::vector<Point> offsets(10);
  for (int i = 0; i < 10; ++i) offsets[i] = {std::floor(i / 5.0), 0, std::fmod(i, 5)};
  const double tolerance = 1e-11;
  const std::vector<Complex> values = integrals({}, offsets, {{}}, {{0.5, 1, 0.2}, tolerance});
  double sum = 0;
  for (int i = 0; i < 10; ++i) sum += 2 * (i % 5 == 0 ? 5 : 2 * (5 - i % 5)) * values[i].real();
  EXPECT_NEAR(4 * pi * sum, cube, tolerance * cube);

  const std::vector<Complex> halves =
      integrals({}, {{0, 0, 0}, {1, 0, 0}, {2, 0, 0}}, {{}}, {{0.5, 1, 1}, tolerance});
  const Complex shifted = integral({}, {0.5, 0, 0}, {}, {.tolerance = tolerance});
  EXPECT_LT(std::abs(shifted - halves[0] - 2.0 * halves[1] - halves[2]),
            2 * tolerance * shifted.real());
}

TEST_P(CellIntegrals, TakesSheets) {
  Weight faces;
  faces.f[1] = {{}, 0, 1};
  faces.g[1] = {{}, 1, 0};
  const double tolerance = 1e-11;
  EXPECT_NEAR(4 * pi * integral({}, {0, -1, 0}, faces, {.tolerance = tolerance}).real(), square,
              tolerance * square);
  // The charges of a uniformly polarised cube give it the depolarisation factor 1 / 3.
  faces.f[1] = faces.g[1] = {{}, 1, -1};
  EXPECT_NEAR(integral({}, {}, faces, {.tolerance = tolerance}).real(), 1.0 / 3, tolerance);
}

TEST_P(CellIntegrals, AgreesWithTheExtrapolatedMidpointRule) {
  // The midpoint rule's error is a series in 1 / m from the second power. Taking off six leaves
  // 1e-10.
  const vie::Kernel kernel{{3, 0.5}};
  std::vector<Point> offsets{{1, 0, 0}, {0, 0, 0}, {1, -1, 1}, {0, 2, 1}};
  offsets.resize(is_fast() ? 4 : 1);
  const std::vector<Weight> weights = random_weights(is_fast() ? 4 : 1, 2);
  const Point sides{1, 0.8, 1.1};
  const std::vector<Index> counts{8, 12, 16, 24, 32, 48, 64};
  std::vector<Complex> limits(offsets.size() * weights.size());
  for (const Index m : counts) {
    // The share of m in the limit: m^2 times its weight in a divided difference over 1 / m.
    const auto share = [&](Index own) {
      double product = std::pow(own, 2);
      for (const Index other : counts)
        product /= other == own ? 1 : 1 / static_cast<double>(own) - 1 / static_cast<double>(other);
      return product;
    };
    double total = 0;
    for (const Index each : counts) total += share(each);
    const std::vector<Complex> values = integrals(kernel, offsets, weights, {sides, 0, m});
    for (std::size_t i = 0; i < limits.size(); ++i) limits[i] += share(m) / total * values[i];
  }
  for (const double tolerance : {1e-3, 1e-6, 1e-9}) {
    const std::vector<Complex> values = integrals(kernel, offsets, weights, {sides, tolerance});
    for (std::size_t i = 0; i < limits.size(); ++i)
      EXPECT_LT(std::abs(values[i] - limits[i]), tolerance * cube / (4 * pi)) << i;
  }
}

TEST_P(CellIntegrals, SpendsLittleOnDistantCells) {
  // Five Gauss points a side are good to 1e-12 at this distance and phase.
  const double a = std::sqrt(5 - 2 * std::sqrt(10 / 7.0)) / 3;
  const double b = std::sqrt(5 + 2 * std::sqrt(10 / 7.0)) / 3;
  const double w = 13 * std::sqrt(70) / 1800;
  const std::vector<std::pair<double, double>> gauss{{0, 64 / 225.0},
                                                     {a, 161 / 900.0 + w},
                                                     {-a, 161 / 900.0 + w},
                                                     {b, 161 / 900.0 - w},
                                                     {-b, 161 / 900.0 - w}};
  const Weight weight = random_weights(1, 1)[0];
  const Point offset{30, -12.5, 4};
  const auto function = [](const Point& x) { return helmholtz(0.3, x); };
  for (const double tolerance : {1e-3, 1e-6, 1e-10}) {
    const IntegralOptions options{.tolerance = tolerance, .image_axis = 2};
    const Complex exact = sixfold(function, offset, weight, options, gauss);
    for (const vie::Kernel& kernel : {vie::Kernel{0.3}, vie::Kernel{0.3, function}}) {
      EXPECT_LT(std::abs(integral(kernel, offset, weight, options) - exact),
                tolerance / (4 * pi * 33));
      if (kernel.function) continue;  // It is integrated again, as a check.
      EXPECT_LE(evaluations, tolerance == 1e-3 ? 64 : tolerance == 1e-6 ? 216 : 512);
    }
  }
}

TEST_P(CellIntegrals, TakesOtherSingularities) {
  // The Laplacian of r^(1/2) is 3 / (4 r^(3/2)), and integrating by parts moves it onto the faces.
  const auto power = [](double s) {
    return vie::Kernel{
        0, [=](const Point& x) { return std::pow(std::hypot(x[0], x[1], x[2]), -s); }, s};
  };
  const double tolerance = 1e-9;
  Weight faces;
  faces.f[0] = faces.g[0] = {{}, 1, -1};
  const double by_parts = -3 * integral(power(-0.5), {}, faces, {.tolerance = tolerance}).real();
  // Its four pairs of faces have about 1 each.
  EXPECT_NEAR(0.75 * integral(power(1.5), {}, {}, {.tolerance = tolerance}).real(), by_parts,
              15 * tolerance);
}

// A Gaussian's integral separates, and a plane wave's is a product of sinc^2.
TEST_P(CellIntegrals, MeetsTheToleranceWithAFunctionThatVariesFast) {
  constexpr double width = 0.05;
  const double tolerance = is_fast() ? 1e-8 : 1e-3;
  const vie::Kernel peak{
      0, [](const Point& x) {
        return std::exp(-(x[0] * x[0] + x[1] * x[1] + x[2] * x[2]) / (width * width));
      }};
  EXPECT_NEAR(integral(peak, {}, {}, {.tolerance = tolerance}).real() /
                  std::pow(width * std::sqrt(pi) - width * width, 3),
              1, tolerance);
  for (const double k : {1.0, 3.0, 9.0}) {
    const vie::Kernel wave{0, [=](const Point& x) { return std::polar(1.0, k * x[0]); }};
    const Complex exact = std::polar(std::pow(std::sin(k / 2) / (k / 2), 2), 100 * k);
    EXPECT_LT(std::abs(integral(wave, {100, 0, 0}, {}, {.tolerance = tolerance}) - exact),
              tolerance);
  }
  if (!is_fastest()) return;
  const vie::Kernel ball{0, [](const Point& x) { return x[0] * x[0] + x[1] * x[1] < 1e4 ? 1 : 0; }};
  EXPECT_TRUE(rejects("finer rules still disagree", [&] { integral(ball, {60, 80, 0}, {}, {}); }));
}

// Along an axis, a Gaussian of unit mass and width w adds 1 - w / sqrt(pi) at the offset 0. It adds
// w / (2 sqrt(pi)) at 1, and 1 - offset between.
TEST_P(CellIntegrals, FindsANarrowPeakAtZero) {
  const auto peak = [](double width, double background) {
    return vie::Kernel{0,
                       [=](const Point& x) {
                         const double r2 = x[0] * x[0] + x[1] * x[1] + x[2] * x[2];
                         return background + std::exp(-r2 / (width * width)) /
                                                 std::pow(width * std::sqrt(pi), 3);
                       },
                       0};
  };
  const double tolerance = is_fastest() ? 1e-10 : 1e-2;
  const auto expect = [&](const vie::Kernel& kernel, const Point& offset, const Weight& weight,
                          double exact) {
    EXPECT_NEAR(integral(kernel, offset, weight, {.tolerance = tolerance}).real() / exact, 1,
                tolerance);
  };
  expect(peak(1e-4, 1), {}, {}, 1 + std::pow(1 - 1e-4 / std::sqrt(pi), 3));
  if (!is_fastest()) return;
  // Positions that were measured from the cell's centre would be off by 1e-7 of this width.
  constexpr double width = 1e-9;
  const double beside = width / (2 * std::sqrt(pi));
  expect(peak(width, 1), {0.5, -0.25, 1}, {}, 1 + 0.375 * beside);
  expect(peak(width, 0), {1, -1, 1}, {}, std::pow(beside, 3));
  Weight faces;
  faces.f[1] = {{}, 0, 1};
  faces.g[1] = {{}, 1, 0};
  expect(peak(width, 1), {0, -1, 0}, faces,
         1 + std::pow(1 - 2 * beside, 2) / (width * std::sqrt(pi)));
  EXPECT_TRUE(rejects("widen its core", [&] { integral(peak(1e-15, 1), {}, {}, {}); }));
}

// The core takes away exp(-r / a) / r, which under the weight 1 - |x| - |y| - |z| + .. is
// 4 pi a^2 - 12 pi a^3 + O(a^4).
TEST_P(CellIntegrals, FindsTheCoreOfASoftenedKernel) {
  if (!is_fastest()) return;
  constexpr double core = 1e-5;
  constexpr double tolerance = 1e-11;
  const vie::Kernel softened{0, [](const Point& x) {
                               const double r = std::hypot(x[0], x[1], x[2]);
                               return -std::expm1(-r / core) / r;
                             }};
  EXPECT_NEAR(integral(softened, {}, {}, {.tolerance = tolerance}).real(),
              cube - 4 * pi * core * core * (1 - 3 * core), tolerance * cube);
}

TEST_P(CellIntegrals, NamesWhatIsWrong) {
  EXPECT_TRUE(integrals({}, {}, {{}}, {}).empty());
  EXPECT_TRUE(rejects("sides are (1, 0, 1)", [&] { integral({}, {}, {}, {{1, 0, 1}}); }));
  EXPECT_TRUE(rejects("offsets[0]", [&] { integral({}, {NAN, 0, 0}, {}, {}); }));
  EXPECT_TRUE(rejects("wavenumber", [&] { integral({{1, -1}}, {}, {}, {}); }));
  EXPECT_TRUE(rejects("subcells is 2000", [&] { integral({}, {}, {}, {.subcells = 2000}); }));
  EXPECT_TRUE(
      rejects("not finite", [&] { integral({0, [](const Point&) { return NAN; }}, {}, {}, {}); }));
  Weight edges;
  edges.f[0] = edges.g[0] = edges.f[1] = edges.g[1] = {{}, 1, 0};
  EXPECT_TRUE(rejects("sheets on 2 axes", [&] { integral({}, {}, edges, {}); }));
}

}  // namespace
}  // namespace kernfold::test
