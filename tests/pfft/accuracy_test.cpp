// The solvers' estimates of their errors, and refinement to an accuracy.
#include <numeric>

#include "tests/pfft/bodies.hpp"

namespace kernfold::test {
namespace {

/// In the plane z = 0, facing up.
Mesh rectangle(double x0, double y0, double x1, double y1) {
  return {pfft::quadrilateral({x0, y0, 0}, {x1, y0, 0}, {x1, y1, 0}, {x0, y1, 0})};
}

Mesh cuboid(const pfft::Vector& low, const pfft::Vector& high) {
  Mesh mesh = cube(1);
  for (pfft::Element& element : mesh) {
    for (pfft::Vector& corner : element.corners) {
      for (int a = 0; a < 3; ++a) corner[a] = corner[a] < 0 ? low[a] : high[a];
    }
  }
  return mesh;
}

Mesh without_face(Mesh mesh, double z) {
  std::erase_if(mesh, [&](const pfft::Element& element) {
    return element.corners[0][2] == z && element.corners[2][2] == z;
  });
  return mesh;
}

Mesh triangulated(const Mesh& quadrilaterals) {
  Mesh mesh;
  for (const pfft::Element& element : quadrilaterals) {
    const auto& [a, b, c, d] = element.corners;
    mesh.insert(mesh.end(), {pfft::triangle(a, b, c), pfft::triangle(a, c, d)});
  }
  return mesh;
}

/// About z, and then about x.
Mesh turned(Mesh mesh) {
  for (pfft::Element& element : mesh) {
    for (auto& [x, y, z] : element.corners) {
      std::tie(x, y) = std::pair(0.6 * x - 0.8 * y, 0.8 * x + 0.6 * y);
      std::tie(y, z) = std::pair(0.28 * y - 0.96 * z, 0.96 * y + 0.28 * z);
    }
  }
  return mesh;
}

class Refinement : public OnEveryBackend {
 protected:
  [[nodiscard]] pfft::Capacitance solve(const Bodies& bodies,
                                        const pfft::SolverOptions& options = as_given) const {
    return pfft::capacitance(executor, panels_of(bodies), options);
  }

  /// The estimate is an upper one, and of use only if it is not far above the error.
  static void expect_estimate(const pfft::Capacitance& result, double exact) {
    const double error = std::abs(exact * unit_sphere / result.farads[0] - 1);
    EXPECT_LT(error, result.error) << result.solved_panels;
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
  EXPECT_TRUE(solve({{cube(16), {}}}).warnings.empty());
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
                result.row_sum_errors[row]);
  EXPECT_NEAR(-result.farads[1] / (8.8541878128e-12 / 1e-4), 1, 0.01);
}

TEST_P(RefinementLimits, AnImpossibleMatrixIsNeverTheAnswer) {
  const Bodies bodies{{placed(cube(1), {0, 0, 1}), {{}, 0}},
                      {placed(plate(1), {-5, -5, 0}, 10), {{}, 1}}};
  const pfft::Capacitance given = solve(bodies);  // Its first row's sum comes out negative.
  EXPECT_NEAR(given.farads[0] + given.farads[1], 0, 1e-12 * given.farads[0]);
  EXPECT_GE(given.farads[0] + given.farads[1], 0);
  const pfft::Capacitance refined = solve(bodies, {.accuracy = 0.01});
  EXPECT_GT(refined.farads[0] + refined.farads[1], 0);
  EXPECT_TRUE(refined.warnings.empty());
  for (int i = 0; i < 4; ++i)
    EXPECT_NEAR(given.farads[i], refined.farads[i], given.entry_errors[i]);
}

// The values that the next tests compare with are from a finite-volume scheme on graded grids, with
// Richardson's extrapolation. They are good to 0.5%. Lengths are in micrometres.
constexpr double volumes_error = 0.005;

TEST_P(RefinementLimits, AWireOverASlabHoweverItIsMeshed) {
  const Mesh wire = cuboid({-45.6, -135, 0.11}, {-45.17, 135, 0.29});
  const Mesh slab = cuboid({-143, -143, -0.33}, {143, 143, 0});
  for (const Bodies& bodies :
       {Bodies{{wire, {{}, 0}}, {slab, {{}, 1}}},
        Bodies{{triangulated(wire), {{}, 0}}, {triangulated(slab), {{}, 1}}},
        Bodies{{turned(triangulated(wire)), {{}, 0}}, {turned(triangulated(slab)), {{}, 1}}}}) {
    const pfft::Capacitance result = solve(bodies, {});
    EXPECT_NEAR(result.farads[0] / 18.02e-9, 1, result.error + volumes_error);
    EXPECT_LE(result.error, 0.01);
    const pfft::Capacitance given = solve(bodies);
    EXPECT_NEAR(given.farads[0], 18.02e-9, given.entry_errors[0]);
  }
}

TEST_P(RefinementLimits, WiresThatCrossClosely) {
  const Bodies bodies{{cuboid({-13.5, 0, 0}, {13.5, 0.65, 0.59}), {{}, 0}},
                      {cuboid({-4.7, -8.1, 0.8}, {-4.05, 18.9, 1.39}), {{}, 1}}};
  const pfft::Capacitance result = solve(bodies, {.accuracy = 1e-3});
  EXPECT_TRUE(result.warnings.empty());
  EXPECT_NEAR(result.farads[0] / 515.3e-12, 1, 1e-3 + volumes_error);
  EXPECT_NEAR(result.farads[1] / -226.9e-12, 1, 3e-3 + volumes_error);
}

// The pads of two qubits in a ground plane. They couple by 1e-4 of the diagonal, and the crosstalk,
// a difference of those couplings, is a hundred times less again.
TEST_P(RefinementLimits, SmallCouplingsKeepTheirDigits) {
  Bodies bodies;
  for (const double x : {-1725, 1275}) {
    for (const double y : {15, -105})
      bodies.push_back({rectangle(x, y, x + 450, y + 90), {{}, std::ssize(bodies), 6.225}});
  }
  bodies.push_back({rectangle(-3000, -1500, -1825, 1500) + rectangle(-1825, -1500, 3000, -325) +
                        rectangle(-1825, 325, 3000, 1500) + rectangle(-1175, -325, 1175, 325) +
                        rectangle(1825, -325, 3000, 325),
                    {{}, 4, 6.225}});
  const pfft::Capacitance usual = solve(bodies, {});
  const pfft::Capacitance held = solve(bodies, {.relative = true});
  EXPECT_LE(held.entry_errors[2], 0.01 * std::abs(held.farads[2]));
  EXPECT_NEAR(usual.farads[2], held.farads[2], usual.entry_errors[2]);
  const auto miss = [](const std::vector<double>& c) {
    return std::abs(c[2] + c[8] - c[3] - c[7] + 0.0745e-12);
  };
  EXPECT_LT(miss(held.farads), held.entry_errors[2]);
  EXPECT_LT(miss(held.farads), miss(usual.farads));
}

// A pad on silicon, with 3 nm of lossy oxide under and round it. The loss is known to two digits.
TEST_P(RefinementLimits, AThinFilmsLoss) {
  constexpr double silicon = 11.45;
  constexpr double loss = -0.004;
  const auto frame = [](double outer, double inner) {
    return rectangle(-outer, -outer, -inner, outer) + rectangle(-inner, -outer, outer, -inner) +
           rectangle(-inner, inner, outer, outer) + rectangle(inner, -inner, outer, inner);
  };
  const Bodies bodies{
      {without_face(cuboid({-50, -50, 0}, {50, 50, 0.2}), 0), {{}, 0}},
      {rectangle(-50, -50, 50, 50), {{}, 0, 4, 1, loss}},
      {without_face(cuboid({-500, -500, -500}, {500, 500, 0}), 0) + frame(500, 100),
       {{}, -1, 1, silicon}},
      {without_face(cuboid({-100, -100, -0.003}, {100, 100, 0}), 0), {{}, -1, silicon, 4, 0, loss}},
      {frame(100, 50), {{}, -1, 1, 4, 0, loss}}};
  const pfft::Capacitance result = solve(bodies, {.accuracy = 0.05});
  EXPECT_NEAR(result.farads[0] / 18.82e-9, 1, result.error + volumes_error);
  EXPECT_NEAR(result.farads_imaginary[0], -0.0069e-12, result.imaginary_errors[0] + 0.00005e-12);
  EXPECT_LT(result.imaginary_errors[0], 0.25 * 0.0069e-12);
}

// The two triangles of each face are mirror images, and so hold a twelfth of the charge each.
TEST_P(Refinement, JoinedFacesReportChargesPerGivenPanel) {
  const pfft::Capacitance result =
      solve({{triangulated(cube(1)), {}}}, {.accuracy = 0.1, .keep_mesh = true});
  ASSERT_EQ(result.coulombs.size(), 12);
  // Only the operator's tolerance breaks the symmetry.
  for (const double charge : result.coulombs) EXPECT_NEAR(12 * charge / result.farads[0], 1, 1e-3);
  EXPECT_NEAR(result.farads[0] / unit_sphere / unit_cube, 1, result.error);
}

TEST_P(RefinementLimits, WithoutMemoryTheBestResultIsReturned) {
  const pfft::Capacitance result =
      solve({{cube(1), {}}}, {.max_bytes = 4'000'000, .accuracy = 1e-5});
  EXPECT_TRUE(warns(result, "was not reached") && warns(result, "max_bytes allows"));
  EXPECT_GT(result.solved_panels, 100);
  EXPECT_NEAR(result.farads[0] / unit_sphere / unit_cube, 1, result.error);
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
