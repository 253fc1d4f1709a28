#include <numeric>

#include "tests/kifmm/scenes.hpp"
#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

using kifmm::Curve;
using kifmm::SingleLayer;
using kifmm::SingleLayerOptions;
using kifmm::Solver;
using std::numbers::pi;

Curve sphere(double radius, double panel_length) {
  return Curve(std::array{kifmm::circular_arc({}, radius, -pi / 2, pi / 2)}, {panel_length});
}

/// Q_(n-1/2)(x) / P_(n-1/2)(x), by their integrals, on which the trapezoid rule converges
/// geometrically.
double toroidal_ratio(int n, double x) {
  constexpr int points = 400;
  long double p = 0;
  long double q = 0;
  for (int k = 0; k < points; ++k) {
    const long double angle = std::numbers::pi_v<long double> * (k + 0.5L) / points;
    p += std::pow(x + std::sqrt(x * x - 1.0L) * std::cos(angle), n - 0.5L);
    q += std::cos(n * angle) / std::sqrt(2 * (x - std::cos(angle)));
  }
  return static_cast<double>(pi * q / p);
}

class SingleLayers : public OnEveryBackend {
 protected:
  /// Over eps0.
  double capacitance(const Curve& curve, Solver solver, double tolerance = 1e-12) {
    const Index nodes = std::ssize(curve.nodes());
    Array<double> density = output<double>({nodes});
    convergence = SingleLayer<double>(executor, curve, {1, tolerance, solver})
                      .solve(upload(std::vector(nodes, 1.0)), density);
    return std::inner_product(curve.areas().begin(), curve.areas().end(), density.to_host().begin(),
                              0.0);
  }

  /// Mode m holds Y_lm with l = m + 2, whose eigenvalue is a / (2 l + 1).
  template <class T>
  void expect_eigenvalues(const Curve& curve, double radius, const SingleLayerOptions& options,
                          double allowed) {
    const Shape shape{std::ssize(curve.nodes()), options.modes};
    std::vector<T> harmonics;
    for (const kifmm::Point& node : curve.nodes()) {
      for (unsigned m = 0; m < options.modes; ++m) {
        T value = static_cast<decltype(std::abs(T{}))>(
            std::sph_legendre(m + 2, m, std::atan2(node.r, node.z)));
        if constexpr (!std::is_floating_point_v<T>) value *= T(0.6F, -0.8F);
        harmonics.push_back(value);
      }
    }
    SingleLayer<T> layer(executor, curve, options);
    Array<T> result = output<T>(shape);
    layer.apply(upload(harmonics, shape), result);
    const std::vector<T> potentials = result.to_host();
    convergence = layer.solve(upload(harmonics, shape), result);
    const std::vector<T> densities = result.to_host();
    for (Index m = 0; m < options.modes; ++m) {
      const double eigenvalue = radius / static_cast<double>(2 * m + 5);
      std::complex<double> projection;
      double norm = 0;
      for (Index i = 0; i < shape[0]; ++i) {
        const std::complex<double> y = harmonics[i * options.modes + m];
        const std::complex<double> potential = potentials[i * options.modes + m];
        ASSERT_LT(std::abs(potential / eigenvalue - y), allowed) << "node " << i << ", mode " << m;
        projection += curve.areas()[i] * std::conj(y) *
                      std::complex<double>(densities[i * options.modes + m]);
        norm += curve.areas()[i] * std::norm(y);
      }
      EXPECT_LT(std::abs(projection / norm * eigenvalue - 1.0), allowed) << "mode " << m;
    }
  }

  linalg::Convergence convergence;
};
KERNFOLD_ON_EVERY_BACKEND(SingleLayers);

TEST_P(SingleLayers, HasTheEigenvaluesOfASphere) {
  for (const Solver solver : {Solver::dense, Solver::iterative}) {
    for (const double radius : {2.0, 3e-9}) {
      expect_eigenvalues<double>(sphere(radius, radius * (is_fast() ? 0.3 : 0.8)), radius,
                                 {is_fast() ? 20 : 3, 1e-12, solver}, 1e-10);
      EXPECT_LE(convergence.iterations, solver == Solver::dense ? 2 : 25);
    }
  }
}

TEST_P(SingleLayers, TakesEveryType) {
  // A tolerance of 1e-6, over the eigenvalues' range.
  for_scalars([&]<class T>() { expect_eigenvalues<T>(sphere(1, 1.1), 1, {2, 1e-6}, 1e-5); });
}

TEST_P(SingleLayers, GivesTheSeriesForATorus) {
  // C / eps0 = 8 sqrt(R^2 - a^2) (Q/P at n = 0, and twice the others), at R / a.
  double series = 0;
  for (int n = 0; n < 14; ++n) series += (n == 0 ? 8 : 16) * std::sqrt(3.0) * toroidal_ratio(n, 2);
  const std::array arcs{kifmm::circular_arc({2, 0}, 1, 0, 2 * pi)};
  EXPECT_NEAR(capacitance(Curve(arcs), Solver::automatic) / series, 1, 1e-10);
  // 10,000 nodes go through the FMM.
  EXPECT_NEAR(capacitance(Curve(arcs, {is_fastest() ? 0.01 : 0.5}), Solver::iterative) / series, 1,
              1e-10);
  EXPECT_LE(convergence.iterations, 25);
}

TEST_P(SingleLayers, ConvergesOnADiscAsItsEdgeIsGraded) {
  for (const double tolerance : {1e-4, 1e-7, 1e-10}) {
    const Curve disc(std::array{kifmm::segment({0, 0}, {3, 0})}, {1.5, tolerance});
    if (is_fast() || disc.nodes().size() < 300) {
      EXPECT_NEAR(capacitance(disc, Solver::dense) / 24, 1, tolerance);
    }
    EXPECT_NEAR(capacitance(disc, Solver::iterative) / 24, 1, tolerance);
  }
}

TEST_P(SingleLayers, TakesCornersAndSeveralBodies) {
  // Spheres that cut at right angles have C / (4 pi eps0) = a + b - a b / sqrt(a^2 + b^2).
  const double half = std::sqrt(0.5);
  const Curve lens(std::array{kifmm::circular_arc({0, half}, 1, -pi / 4, pi / 2),
                              kifmm::circular_arc({0, -half}, 1, -pi / 2, pi / 4)});
  EXPECT_NEAR(capacitance(lens, Solver::iterative) / (4 * pi), 2 - half, 1e-10);

  // Two unit spheres with a gap of 0.1, at one potential: 2 sinh(b) sum of -(-1)^n / sinh(n b).
  const Curve pair(std::array{kifmm::circular_arc({0, 1.05}, 1, -pi / 2, pi / 2),
                              kifmm::circular_arc({0, -1.05}, 1, -pi / 2, pi / 2)},
                   {0.2});
  const double b = std::acosh(1.05);
  double series = 0;
  for (int n = 1; n < 120; ++n) series += (n % 2 == 1 ? 2 : -2) * std::sinh(b) / std::sinh(n * b);
  EXPECT_NEAR(capacitance(pair, Solver::iterative) / (4 * pi), series, 1e-10);
}

class NarrowGaps : public OnEveryBackend {};
KERNFOLD_ON_THE_FASTEST_BACKENDS(NarrowGaps);

// Two unit spheres at the potentials 1/2 and -1/2 hold 2 pi sinh(b) times the sum of 1 / sinh(n b).
// A residual or a rounding of the nodes counts as a share of the gap, which leaves about 1e-8.
TEST_P(NarrowGaps, AreResolvedByTheDefaultCurve) {
  for (const double gap : {1e-2, 1e-5}) {
    const double centre = 1 + gap / 2;
    const Curve pair(std::array{kifmm::circular_arc({0, centre}, 1, -pi / 2, pi / 2),
                                kifmm::circular_arc({0, -centre}, 1, -pi / 2, pi / 2)});
    std::vector<double> volts;
    for (const kifmm::Point& node : pair.nodes()) volts.push_back(std::copysign(0.5, node.z));
    Array<double> density = output<double>({std::ssize(volts)});
    SingleLayer<double>(executor, pair, {1, 1e-12}).solve(upload(volts), density);
    double charge = 0;
    for (std::size_t i = 0; const double value : density.to_host())
      charge += value * pair.areas()[i] * volts[i], ++i;
    const double b = std::acosh(centre);
    double series = 0;
    for (int n = 1; n * b < 40; ++n) series += 2 * pi * std::sinh(b) / std::sinh(n * b);
    EXPECT_NEAR(charge / series, 1, 1e-8) << gap;
  }
}

TEST_P(SingleLayers, SolvesForValuesAtEqualAngles) {
  // The potential of a unit charge inside a unit sphere has the Poisson kernel as its density.
  const Curve curve = sphere(1, 0.8);
  constexpr Index angles = 24;
  constexpr double offset = 0.2;
  const Shape shape{std::ssize(curve.nodes()), angles};
  std::vector<double> potential;
  std::vector<double> exact;
  for (const kifmm::Point& node : curve.nodes()) {
    for (int k = 0; k < angles; ++k) {
      const double distance =
          std::sqrt(1 + offset * offset - 2 * offset * node.r * std::sin(2 * pi * k / angles + 1));
      potential.push_back(1 / (4 * pi * distance));
      exact.push_back((1 - offset * offset) / (4 * pi * std::pow(distance, 3)));
    }
  }
  Array<double> density = output<double>(shape);
  const kifmm::RevolvedSolution solution = kifmm::solve_revolved(
      executor, curve, upload(potential, shape), density.view(), {.tolerance = 1e-6});
  // Mode n is about 0.2^n / 4 of the whole, and is 2 n + 1 times larger in the density.
  EXPECT_EQ(solution.modes, 8);
  // The residual must own up to mode 8, which is 0.2^8 P_8's leading share of the whole.
  EXPECT_GT(solution.convergence.residual, std::pow(offset, 8) / 10);
  EXPECT_LE(solution.convergence.residual, 1e-6);
  const std::vector<double> found = density.to_host();
  for (std::size_t i = 0; i < exact.size(); ++i) ASSERT_NEAR(found[i], exact[i], 40e-6 / (4 * pi));
}

// Mode n has the amplitude 2^-n on every ring, so Parseval's identity gives what is left out.
TEST_P(SingleLayers, ReportsTheShareOfTheModesThatItLeavesOut) {
  const Curve curve = sphere(1, 0.8);
  constexpr Index angles = 16;
  const Shape shape{std::ssize(curve.nodes()), angles};
  std::vector<double> potential(shape.size());
  for (Index i = 0; i < shape.size(); ++i) {
    for (int n = 0; n < 6; ++n)
      potential[i] +=
          std::ldexp(std::cos(2 * pi * n * static_cast<double>(i % angles) / angles), -n);
  }
  Array<double> density = output<double>(shape);
  const kifmm::RevolvedSolution solution =
      kifmm::solve_revolved(executor, curve, upload(potential, shape), density.view(),
                            {.tolerance = 0.1, .solver = Solver::dense});
  const auto energy_from = [](int n) { return (std::pow(4, -n) - std::pow(4, -6)) * 2 / 3; };
  EXPECT_EQ(solution.modes, 3);
  EXPECT_NEAR(solution.convergence.residual, std::sqrt(energy_from(3) / (1 + energy_from(1))),
              1e-12);
}

TEST_P(SingleLayers, NamesWhatIsWrong) {
  const auto curve = [](const kifmm::Arc& arc, const kifmm::CurveOptions& options = {}) {
    return Curve(std::array{arc}, options);
  };
  EXPECT_TRUE(rejects("arcs[0] is at", [&] { curve(kifmm::segment({-1, 0}, {1, 0})); }));
  EXPECT_TRUE(rejects("no length", [&] { curve(kifmm::segment({1, 0}, {1, 0})); }));
  EXPECT_TRUE(rejects("not smooth near t = 0.3", [&] {
    curve([](double t) { return kifmm::Point{1 + t, std::abs(t - 0.3)}; });
  }));
  EXPECT_TRUE(rejects("panels", [&] { curve(kifmm::segment({0, 0}, {1, 0}), {1e-9}); }));
  const kifmm::Arc twice = kifmm::segment({0, 0}, {1, 0});
  EXPECT_TRUE(rejects("runs over itself",
                      [&] { capacitance(Curve(std::array{twice, twice}), Solver::iterative); }));
  EXPECT_TRUE(rejects("dense", [&] { capacitance(sphere(1, 1e-3), Solver::dense); }));

  SingleLayer<double> layer(executor, sphere(1, 2), {1, 1e-12, Solver::iterative, 1});
  Array<double> density = upload(std::vector(32, 7.0));
  const std::vector<double> potential = random<double>(32);
  EXPECT_THROW(layer.solve(upload(potential), density), linalg::NotConverged);
  // The density is the last iterate, and a step of GMRES leaves less than all of the potential.
  Array<double> fitted = output<double>({32});
  layer.apply(density, fitted);
  double gain = 0;
  for (Index i = 0; const double value : fitted.to_host()) {
    gain += std::pow(potential[i], 2) - std::pow(potential[i] - value, 2);
    ++i;
  }
  EXPECT_GT(gain, 0);
}

}  // namespace
}  // namespace kernfold::test
