#include "tests/kifmm/scenes.hpp"
#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

using kifmm::RevolvedOptions;
using kifmm::RevolvedSum;
using std::numbers::pi;

class RevolvedSums : public OnEveryBackend {
 protected:
  template <class T>
  std::vector<T> potentials_of(const Rings& sources, const Rings& targets, const std::vector<T>& q,
                               const RevolvedOptions& options) {
    RevolvedSum<T> sum(executor, view_of(sources), view_of(targets), options);
    Array<T> u = output<T>({count_of(targets), options.angles});
    sum.apply(upload(q, {count_of(sources), options.angles}), u);
    report = sum.report();
    return u.to_host();
  }

  /// Against the sum over points in space, at a sample of the targets.
  template <class T>
  void expect_point_sum(const Rings& sources, const Rings& targets, const std::vector<T>& q,
                        const RevolvedOptions& options) {
    const Index angles = options.angles;
    const std::vector<T> u = potentials_of(sources, targets, q, options);
    for (Index point = 0; point < std::ssize(u); point += 1 + std::ssize(u) / 97) {
      const double r = targets[2 * (point / angles)];
      const double z = targets[2 * (point / angles) + 1];
      std::complex<long double> exact;
      double size = 0;
      for (Index k = 0; k < angles; ++k) {
        const double angle =
            2 * pi * static_cast<double>(k - point % angles) / static_cast<double>(angles);
        const double cosine = std::cos(angle);
        const double sine = std::sin(angle);
        for (Index j = 0; j < count_of(sources); ++j) {
          const double distance = std::hypot(r - sources[2 * j] * cosine, sources[2 * j] * sine,
                                             z - sources[2 * j + 1]);
          if (distance == 0) continue;
          exact += std::complex<long double>(q[j * angles + k]) / (4.0L * pi * distance);
          size += std::abs(q[j * angles + k]) / (4 * pi * distance);
        }
      }
      ASSERT_LE(std::abs(std::complex<long double>(u[point]) - exact), options.tolerance * size)
          << "point " << point << " of " << angles << " angles";
    }
  }

  template <class T = double>
  void expect_point_sum(const Rings& sources, const Rings& targets,
                        const RevolvedOptions& options) {
    expect_point_sum(sources, targets, random<T>(count_of(sources) * options.angles), options);
  }

  kifmm::SumReport report;
};
KERNFOLD_ON_EVERY_BACKEND(RevolvedSums);

TEST_P(RevolvedSums, EqualsTheSumOverPointsOnATorus) {
  const Rings rings = circle(is_fast() ? 120 : 24, 2);
  Index modes = 0;
  for (const double tolerance : {1e-3, 1e-6, 1e-9, 1e-12}) {
    expect_point_sum(rings, rings, {is_fast() ? 240 : 48, tolerance});
    EXPECT_GE(report.modes, std::exchange(modes, report.modes));
  }
}

TEST_P(RevolvedSums, HoldsForOneCharge) {
  const Rings targets = circle(40, 2);
  std::vector<double> q(64);
  q[5] = 1;
  for (const double tolerance : {1e-3, 1e-8})
    expect_point_sum({2.9, 0.1}, targets, q, {64, tolerance});
}

TEST_P(RevolvedSums, TakesEveryTypeAndAnyNumberOfAngles) {
  for_scalars([&]<class T>() {
    for (const Index angles : {1, 2, 7, 12})
      expect_point_sum<T>(circle(9), square(7), {angles, 1e-6});
  });
}

TEST_P(RevolvedSums, TakesRingsThatAreCloseCoincideOrLieOnTheAxis) {
  const Rings rings{1, 0, 1 + 1e-9, 0, 1, 1e-5, 1, 0, 0, 0, 0, 0, 0, 0.5, 1e-9, 0.5, 2, 1};
  expect_point_sum(rings, rings, {16, 1e-10});
  expect_point_sum({}, rings, {16, 1e-10});
  expect_point_sum(rings, {}, {16, 1e-10});
}

TEST_P(RevolvedSums, RunsThroughTheFmm) {
  const Rings rings = rings_at(is_fast() ? 1000 : 260, [](double t, double a, double) {
    return kifmm::Point{0.5 + a / 10, 30 * t};
  });
  expect_point_sum<std::complex<double>>(rings, rings,
                                         {.angles = 6, .tolerance = 1e-8, .leaf_size = 1});
  EXPECT_GT(report.levels, 0);
}

TEST_P(RevolvedSums, SpreadsChargesRoundTheirRings) {
  // cos(3 theta) and the highest frequency, cos(4 theta), each keep their shape.
  constexpr Index angles = 8;
  const std::vector<double> pair{1.2, 0.3, 1, 0};
  std::vector<double> g(5);
  kifmm::Green<double>(Executor::reference(), {5}).evaluate(host_view(pair), host_view(g));
  std::vector<double> q(angles);
  for (int k = 0; k < angles; ++k) q[k] = std::cos(3 * pi * k / 4) + std::cos(pi * k);
  const std::vector<double> u =
      potentials_of({1, 0}, {1.2, 0.3, 1, 0}, q,
                    {.angles = angles, .tolerance = 1e-12, .charges = kifmm::Charges::rings});
  for (int k = 0; k < angles; ++k) {
    EXPECT_NEAR(u[k], angles * (g[3] * std::cos(3 * pi * k / 4) + g[4] * std::cos(pi * k)),
                1e-12 * angles * g[0]);
    EXPECT_EQ(u[angles + k], 0);
  }
}

TEST_P(RevolvedSums, NamesWhatIsWrong) {
  const Rings rings{1, 0, -2, 0};
  EXPECT_TRUE(rejects("sources[1]", [&] { RevolvedSum<double>(executor, view_of(rings), {}); }));
  EXPECT_TRUE(rejects("angles is 0", [&] { RevolvedSum<double>(executor, view_of(rings), {0}); }));
}

}  // namespace
}  // namespace kernfold::test
