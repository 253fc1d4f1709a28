// The solvers' estimates of their errors, and refinement to an accuracy.
#include <numeric>

#include "tests/pfft/bodies.hpp"

namespace kernfold::test {
namespace {

class Refinement : public OnEveryBackend {
 protected:
  [[nodiscard]] pfft::Capacitance solve(const Bodies& bodies,
                                        const pfft::SolverOptions& options = as_given) const {
    return pfft::capacitance(executor, panels_of(bodies), options);
  }

  /// The estimate is promised within a factor of 3.
  static void expect_estimate(const pfft::Capacitance& result, double exact) {
    const double error = std::abs(result.farads[0] / unit_sphere / exact - 1);
    EXPECT_LT(error, 3 * result.error) << result.solved_panels;
    EXPECT_GT(error, result.error / 3) << result.solved_panels;
  }

  static bool warns(const pfft::Capacitance& result, std::string_view text) {
    return std::ranges::any_of(result.warnings, [&](const std::string& warning) {
      return warning.find(text) != std::string::npos;
    });
  }
};
KERNFOLD_ON_EVERY_BACKEND(Refinement);

class RefinementLimits : public Refinement {};
KERNFOLD_ON_THE_FASTEST_BACKENDS(RefinementLimits);

TEST_P(Refinement, CutsOnePanelUntilItIsAccurate) {
  const pfft::Capacitance given = solve({{plate(1), {}}});
  expect_estimate(given, unit_square);
  EXPECT_TRUE(warns(given, "leave out as_given"));

  const pfft::Capacitance refined = solve({{plate(1), {}}}, {.accuracy = 0.05, .keep_mesh = true});
  EXPECT_NEAR(refined.farads[0] / unit_sphere / unit_square, 1, 0.05);
  EXPECT_TRUE(refined.warnings.empty());
  const double rounding = static_cast<double>(refined.solved_panels) * epsilon<double>;
  ASSERT_EQ(refined.coulombs.size(), 1);
  EXPECT_NEAR(refined.coulombs[0] / refined.farads[0], 1, rounding);
  EXPECT_EQ(std::ssize(refined.mesh.elements), refined.solved_panels);
  EXPECT_NEAR(
      std::reduce(refined.mesh.coulombs.begin(), refined.mesh.coulombs.end()) / refined.farads[0],
      1, rounding);
}

TEST_P(RefinementLimits, TheEstimateHoldsOnMeshesAsGiven) {
  for (const int n : {1, 3, 8, 24}) {
    expect_estimate(solve({{cube(n), {}}}), unit_cube);
    expect_estimate(solve({{plate(2 * n), {}}}), unit_square);
  }
  EXPECT_TRUE(solve({{cube(8), {}}}).warnings.empty());
}

TEST_P(RefinementLimits, ACubeOfSixPanelsAndASquareOfOne) {
  for (const double accuracy : {1e-2, 1e-3, 1e-4}) {
    for (const auto& [mesh, exact] : {std::pair(cube(1), unit_cube), {plate(1), unit_square}}) {
      const pfft::Capacitance result = solve({{mesh, {}}}, {.accuracy = accuracy});
      EXPECT_LE(result.error, accuracy);
      EXPECT_NEAR(result.farads[0] / unit_sphere / exact, 1, accuracy);
      EXPECT_LT(result.solved_panels, 30'000);  // Even squares would be 200,000 on the cube.
    }
  }
}

// Each strip has an edge on both sides, so its halves have equal charges.
TEST_P(RefinementLimits, StripsAreCutAcross) {
  Mesh strips;
  for (int i = 0; i < 160; ++i) {
    const double x = i / 160.0;
    const double next = (i + 1) / 160.0;
    strips.push_back(pfft::quadrilateral({x, 0, 0}, {next, 0, 0}, {next, 1, 0}, {x, 1, 0}));
  }
  EXPECT_NEAR(solve({{strips, {}}}, {.accuracy = 3e-3}).farads[0] / unit_sphere / unit_square, 1,
              3e-3);
}

// A disc of radius a has the drags 32 a / 3 along it and 16 a across it. A polygon of n sides and
// equal area differs by the order of 1 / n^3.
TEST_P(RefinementLimits, TheDragOfADiscOfSlivers) {
  constexpr int n = 24;
  const double radius = std::sqrt(2 * pi / n / std::sin(2 * pi / n));
  const auto corner = [&](int i) {
    return pfft::Vector{radius * std::cos(2 * pi * i / n), radius * std::sin(2 * pi * i / n), 0};
  };
  Mesh disc(n);
  for (int i = 0; i < n; ++i) disc[i] = pfft::triangle({}, corner(i), corner(i + 1));
  const pfft::Drag result = pfft::drag(executor, disc, 1, {.accuracy = 0.01});
  EXPECT_NEAR(result.resistance[0] / (32.0 / 3), 1, 0.01);
  EXPECT_NEAR(result.resistance[14] / 16, 1, 0.01);
  EXPECT_TRUE(result.warnings.empty());
}

// At one potential, two squares a gap g apart are one square, but for the order of g log g.
TEST_P(RefinementLimits, RowSumsAcrossAThinGap) {
  const pfft::Capacitance result =
      solve({{plate(2), {{}, 0}}, {placed(plate(3), {0, 0, 1e-4}), {{}, 1}}}, {.accuracy = 0.01});
  const double whole = unit_square * unit_sphere;
  EXPECT_NEAR(std::reduce(result.farads.begin(), result.farads.end()) / whole, 1, 0.01);
  for (const std::size_t row : {0, 1})
    EXPECT_NEAR(result.farads[2 * row] + result.farads[2 * row + 1], whole / 2,
                3 * result.row_sum_errors[row]);
  EXPECT_NEAR(-result.farads[1] / (8.8541878128e-12 / 1e-4), 1, 0.01);
}

TEST_P(RefinementLimits, AnImpossibleMatrixIsNamedAndRefinedAway) {
  const Bodies bodies{{placed(cube(1), {0, 0, 1}), {{}, 0}},
                      {placed(plate(1), {-5, -5, 0}, 10), {{}, 1}}};
  const pfft::Capacitance given = solve(bodies);
  EXPECT_LT(given.farads[0] + given.farads[1], 0);
  EXPECT_TRUE(warns(given, "impossible: the sum of row 1 is negative"));
  const pfft::Capacitance refined = solve(bodies, {.accuracy = 0.01});
  EXPECT_GT(refined.farads[0] + refined.farads[1], 0);
  EXPECT_TRUE(refined.warnings.empty());
}

// A body that an interface cuts along its plane of symmetry has the mean of the two permittivities.
// No flux crosses that plane, so it may end anywhere.
TEST_P(RefinementLimits, ACubeHalfInADielectric) {
  const auto point = [](int corner, double size, double z) {
    return pfft::Vector{(corner + 1) % 4 < 2 ? -size : size, corner % 4 < 2 ? -size : size, z};
  };
  const auto band = [&](double size, double z, double next_size, double next_z) {
    Mesh mesh(4);
    for (int i = 0; i < 4; ++i)
      mesh[i] = pfft::quadrilateral(point(i, size, z), point(i, next_size, next_z),
                                    point(i + 1, next_size, next_z), point(i + 1, size, z));
    return mesh;
  };
  const Bodies bodies{{band(0.5, 0, 0.5, 0.5) + placed(plate(1), {-0.5, -0.5, 0.5}), {{}, 0, 1}},
                      {band(0.5, 0, 0.5, -0.5) + placed(plate(1), {-0.5, -0.5, -0.5}), {{}, 0, 50}},
                      {band(0.5, 0, 4, 0), {{}, -1, 1, 50}}};
  EXPECT_NEAR(solve(bodies, {.accuracy = 0.01}).farads[0] / unit_sphere / (25.5 * unit_cube), 1,
              0.01);
}

TEST_P(RefinementLimits, WithoutMemoryTheBestResultIsReturned) {
  const pfft::Capacitance result =
      solve({{cube(1), {}}}, {.max_bytes = 4'000'000, .accuracy = 1e-5});
  EXPECT_TRUE(warns(result, "does not fit in memory"));
  EXPECT_GT(result.solved_panels, 100);
  expect_estimate(result, unit_cube);
}

TEST_P(RefinementLimits, ProgressRisesAndCancels) {
  std::vector<double> fractions;
  const auto note = [&](double fraction) { return fractions.push_back(fraction), true; };
  static_cast<void>(solve({{cube(1), {}}}, {.progress = note, .accuracy = 1e-3}));
  EXPECT_TRUE(std::ranges::is_sorted(fractions));
  EXPECT_GT(fractions.back(), 0.5);
  EXPECT_LE(fractions.back(), 1);
  EXPECT_THROW(
      static_cast<void>(solve(
          {{cube(1), {}}}, {.progress = [](double done) { return done < 0.1; }, .accuracy = 1e-4})),
      Cancelled);
}

}  // namespace
}  // namespace kernfold::test
