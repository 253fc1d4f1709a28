// The modes of the Helmholtz kernel, and of a caller's function.
#include <algorithm>
#include <cmath>
#include <numbers>

#include "io/arrays.hpp"
#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

using Mode = std::complex<double>;

class KernelModes : public OnEveryBackend {
 protected:
  /// The values, and then the gradients.
  template <class T = Mode>
  std::array<std::vector<T>, 2> modes_of(const kifmm::Kernel& kernel, Index modes,
                                         const std::vector<double>& pairs) {
    using Real = typename kifmm::Green<T>::Real;
    const Index count = std::ssize(pairs) / 4;
    Array<T> values = output<T>({count, modes});
    Array<T> gradients = output<T>({count, modes, 2});
    kifmm::Green<T>(executor, {modes, kernel, true})
        .evaluate(upload(std::vector<Real>(pairs.begin(), pairs.end()), {count, 4}), values,
                  gradients);
    return {values.to_host(), gradients.to_host()};
  }

  /// Each pair's, relative to its largest.
  static double worst_error(const std::vector<Mode>& found, const std::vector<Mode>& exact,
                            std::size_t each) {
    double worst = 0;
    for (std::size_t first = 0; first < exact.size(); first += each) {
      double error = 0;
      double largest = 0;
      for (std::size_t i = first; i < first + each; ++i) {
        error = std::isfinite(std::abs(found[i])) ? std::max(error, std::abs(found[i] - exact[i]))
                                                  : HUGE_VAL;
        largest = std::max(largest, std::abs(exact[i]));
      }
      worst = std::max(worst, error / largest);
    }
    return worst;
  }

  /// From 1e-12 to 1 apart, in any direction, and one on the axis.
  std::vector<double> approaching(Index count) {
    std::vector<double> pairs{0, 0.2, 0.7, -0.3};
    for (Index i = 1; i < count; ++i) {
      const auto x = random<double>(2);
      const Mode offset = std::polar(
          std::pow(1e-12, static_cast<double>(i - 1) / static_cast<double>(count - 2)), 3.2 * x[0]);
      pairs.insert(pairs.end(), {1.5 + x[1] / 2, offset.real(), 1.5 + x[1] / 2 + offset.imag(), 0});
    }
    return pairs;
  }
};
KERNFOLD_ON_EVERY_BACKEND(KernelModes);

TEST_P(KernelModes, OfHelmholtzMeetTheFiftyDigitTable) {
  const std::vector<double> table = io::read_array(data_file("modal_helmholtz.csv")).real;
  std::array<std::vector<Mode>, 2> found;
  for (const double* row = table.data(); row < table.data() + table.size(); row += 13) {
    const auto modes = static_cast<Index>(row[2]);
    const auto n = static_cast<std::size_t>(row[6]);
    if (modes > 64 && !is_fast()) continue;
    if (n == 0) found = modes_of({{row[0], row[1]}}, modes, {row[3], row[4], row[5], 0});
    const auto largest = [&](int which) {
      return std::abs(std::ranges::max(found[which], {}, [](Mode g) { return std::abs(g); }));
    };
    SCOPED_TRACE((row - table.data()) / 13);
    EXPECT_LT(std::abs(found[0][n] - Mode(row[7], row[8])), 1e-12 * largest(0));
    EXPECT_LT(std::abs(found[1][2 * n] - Mode(row[9], row[10])), 1e-12 * largest(1));
    EXPECT_LT(std::abs(found[1][2 * n + 1] - Mode(row[11], row[12])), 1e-12 * largest(1));
  }
}

// The reference back end grades its panels, and so shares no rule with the others. Near and far
// pairs share SIMD vectors here.
TEST_P(KernelModes, OfHelmholtzHoldAsRingsApproach) {
  const std::vector<double> pairs = approaching(is_fast() ? 101 : 8);
  for (const Mode k : {Mode(0), Mode(-7), Mode(25, 3), Mode(0, 30)}) {
    const auto found = modes_of({k}, 12, pairs);
    const Executor own = std::exchange(executor, Executor::reference());
    const auto exact = modes_of({k}, 12, pairs);
    executor = own;
    EXPECT_LT(worst_error(found[0], exact[0], 12), 1e-12) << k;
    EXPECT_LT(worst_error(found[1], exact[1], 24), 1e-12) << k;
  }
}

TEST_P(KernelModes, ComeInEveryType) {
  const std::vector<double> pair{1, 0.25, 1.5, 0};
  const Mode exact = modes_of({{0, 2}}, 3, pair)[0][2];
  EXPECT_EQ(modes_of<double>({{0, 2}}, 3, pair)[0][2], exact.real());
  EXPECT_EQ(modes_of<float>({{0, 2}}, 3, pair)[0][2], static_cast<float>(exact.real()));
  EXPECT_EQ(modes_of<std::complex<float>>({{0, 2}}, 3, pair)[0][2], std::complex<float>(exact));

  // Without gradients, Laplace's real modes come from their own recurrence.
  Array<double> recurred = output<double>({1, 3});
  kifmm::Green<double>(executor, {3}).evaluate(upload(pair, {1, 4}), recurred);
  Array<Mode> integrated = output<Mode>({1, 3});
  kifmm::Green<Mode>(executor, {3}).evaluate(upload(pair, {1, 4}), integrated);
  EXPECT_NEAR(integrated.to_host()[2].real(), recurred.to_host()[2], 1e-12 * recurred.to_host()[0]);
}

// A table is good to 2e-13, and its derivative to some hundreds of times that.
TEST_P(KernelModes, OfASingularFunctionAreThoseOfHelmholtz) {
  const Mode k(4, 0.2);
  const std::vector<double> pairs = approaching(is_fast() ? 40 : 4);
  const auto exact = modes_of({k}, 6, pairs);
  const auto found = modes_of(
      {.function = [=](double r) { return std::exp(Mode(0, r) * k) / (4 * std::numbers::pi * r); },
       .reach = 5.5},
      6, pairs);
  EXPECT_LT(worst_error(found[0], exact[0], 6), 1e-12);
  EXPECT_LT(worst_error(found[1], exact[1], 12), 1e-10);
}

// The modes of exp(-R^2) are exp(-r^2 - r'^2 - (z - z')^2) I_n(2 r r').
TEST_P(KernelModes, OfAGaussianAreBesselFunctions) {
  const std::vector<double> pairs{1, 0.3, 1.2, 0, 1, 0, 1, 0, 0, 0, 0, 0, 0.5, 1e-9, 0.5, 0};
  const auto [values, gradients] =
      modes_of({.function = [](double r) { return std::exp(-r * r); }, .reach = 3}, 5, pairs);
  for (std::size_t i = 0; i < values.size(); ++i) {
    const double* const x = &pairs[i / 5 * 4];
    const double exact = std::exp(-x[0] * x[0] - x[2] * x[2] - x[1] * x[1]) *
                         std::cyl_bessel_i(i % 5, 2 * x[0] * x[2]);
    EXPECT_LT(std::abs(values[i] - exact), 1e-12) << i;
    EXPECT_LT(std::abs(gradients[2 * i + 1] + 2 * x[1] * exact), 1e-10) << i;
  }
}

TEST_P(KernelModes, RefuseWhatTheyCannotDo) {
  const auto refuses = [&](const char* text, const kifmm::Kernel& kernel,
                           const std::vector<double>& pairs = {1, 0, 2, 0}) {
    EXPECT_TRUE(rejects(text, [&] { modes_of(kernel, 2, pairs); }));
  };
  refuses("grow with distance", {{1, -0.1}});
  refuses("wavenumber is (nan", {NAN});
  refuses("kernel.function is (nan, 0) at the distance",
          {.function = [](double r) { return r > 2 ? NAN : 1.0; }, .reach = 3});
  refuses("kernel.reach is 0", {.function = [](double) { return 1.0; }});
  refuses("near the distance 1.1",
          {.function = [](double r) { return std::abs(r - 1.1); }, .reach = 3});
  refuses("cannot be tabulated", {.function = [](double r) { return 1 / (r * r); }, .reach = 3});
  refuses("bad row 1", {.function = [](double) { return 1.0; }, .reach = 3},
          {1, 0, 1, 1, 1, 0, 2.1, 0});
  refuses("bad row 1", {2}, {1, 0, 1, 1, -1, 0, 2, 0});
  refuses("bad row 0", {1e9});
  EXPECT_TRUE(rejects("need a complex type", [&] { modes_of<double>({1}, 2, {1, 0, 2, 0}); }));
  EXPECT_EQ(modes_of({2}, 2, {1, 0, 1, 0})[0][1], Mode(INFINITY, 0));
}

}  // namespace
}  // namespace kernfold::test
