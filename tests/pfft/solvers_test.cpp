// The solvers on a mesh as it is given.
#include "tests/pfft/bodies.hpp"
#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

class BoundarySolvers : public OnEveryBackend {
 protected:
  [[nodiscard]] double capacitance(const Bodies& bodies) const {
    return pfft::capacitance(executor, panels_of(bodies), {.tolerance = 1e-5, .as_given = true})
               .farads[0] /
           unit_sphere;
  }
};
KERNFOLD_ON_EVERY_BACKEND(BoundarySolvers);

class BoundaryLimits : public BoundarySolvers {};
KERNFOLD_ON_THE_FASTEST_BACKENDS(BoundaryLimits);

// With c a body's own capacitance, the potential coefficients are 1 / c and 1 / d. Polarisation
// adds (a / d)^4.
TEST_P(BoundarySolvers, TwoDistantCubesCoupleAsPointCharges) {
  const Mesh other = placed(cube(2), {0, 30, 0});
  const double c = capacitance({{cube(2), {}}});
  const pfft::Capacitance result = pfft::capacitance(
      executor, panels_of({{cube(2), {{}, 0, 2}}, {other, {{}, 1, 2}}}), as_given);
  const double q = c / 30;
  for (int i = 0; i < 4; ++i)
    EXPECT_NEAR(result.farads[i] / (2 * unit_sphere), c / (1 - q * q) * (i % 3 == 0 ? 1 : -q),
                2e-4 * c);
  double charge = 0;
  for (int i = 0; i < 24; ++i) charge += result.coulombs[i];
  EXPECT_NEAR(charge / result.farads[0], 1, 24 * epsilon<double>);
}

// A cube's symmetry leaves one number for force, one for torque, and no coupling.
TEST_P(BoundarySolvers, ACubesDragIsIsotropic) {
  const auto r = pfft::drag(executor, cube(2), 1, as_given).resistance;
  for (int i = 0; i < 36; ++i) EXPECT_NEAR(r[i], i % 7 != 0 ? 0 : r[i < 18 ? 0 : 35], 2e-3 * r[0]);
  // Between those of the spheres inside and around it.
  EXPECT_GT(r[0], 6 * pi * 0.5);
  EXPECT_LT(r[0], 6 * pi * 0.867);
}

// The smallest meshes on which the errors already follow their powers. BoundaryLimits has larger.
TEST_P(BoundarySolvers, SmallMeshesExtrapolateToTheLimits) {
  expect_limit(capacitance({{plate(8), {}}}), capacitance({{plate(16), {}}}), 1, unit_square);
}

// Twelve unknowns are inverted whole, so the back ends differ by the rounding of a few sums. The
// first tolerance works in float, and the second in double.
TEST_P(BoundarySolvers, ALossyCoatMatchesTheReference) {
  const auto panels = panels_of(
      {{cube(1), {{}, 0, 3, 1, -2}}, {placed(cube(1), {0.1, 0, 0}, 2), {{}, -1, 1, 3, 0, -2}}});
  for (const auto& [tolerance, bound] : {std::pair(1e-3, 1e-4), {1e-7, 1e-7}}) {
    const pfft::Capacitance found =
        pfft::capacitance(executor, panels, {.tolerance = tolerance, .as_given = true});
    const pfft::Capacitance expected = pfft::capacitance(
        Executor::reference(), panels, {.tolerance = tolerance, .as_given = true});
    for (int i = 0; i < 6; ++i) {
      const double allowed = bound * expected.coulombs[i];
      EXPECT_NEAR(found.coulombs[i], expected.coulombs[i], allowed);
      EXPECT_NEAR(found.coulombs_imaginary[i], expected.coulombs_imaginary[i], allowed);
    }
    EXPECT_LT(found.farads_imaginary[0], 0);
  }
}

// The density grows as distance^(-1/3) at a cube's edge and ^(-1/2) at a plate's, so the errors go
// as h^(4/3) and h.
TEST_P(BoundaryLimits, CubeAndPlate) {
  expect_limit(capacitance({{cube(12), {}}}), capacitance({{cube(24), {}}}), 4.0 / 3, unit_cube);
  expect_limit(capacitance({{plate(24), {}}}), capacitance({{plate(48), {}}}), 1, unit_square);
}

// 1 / C = (1 / a - 1 / b) / eps + 1 / b. Flux is conserved, so only the facets err, at any
// contrast.
TEST_P(BoundaryLimits, CoatedSphere) {
  for (const std::complex<double> eps : {std::complex(3.0), {1000}, {0.01}, {4, -3}}) {
    const auto coated = [&](int n) {
      const auto panels = panels_of({{sphere(n), {{}, 0, eps.real(), 1, eps.imag()}},
                                     {sphere(n, 2), {{}, -1, 1, eps.real(), 0, eps.imag()}}});
      const pfft::Capacitance result =
          pfft::capacitance(executor, panels, {.tolerance = 1e-4, .as_given = true});
      return std::complex(result.farads[0], eps.imag() == 0 ? 0 : result.farads_imaginary[0]) /
             unit_sphere;
    };
    const std::complex<double> exact = 1.0 / (0.5 / eps + 0.5);
    const std::complex<double> fine = coated(8);
    EXPECT_LT(std::abs((4.0 * fine - coated(4)) / 3.0 - exact), std::abs(fine - exact) / 10) << eps;
    EXPECT_LT(std::abs(fine / exact - 1.0), 0.01) << eps;
  }
}

TEST_P(BoundaryLimits, OverlappingPanelsOfOneConductorCountOnce) {
  EXPECT_EQ(capacitance({{plate(2) + plate(2), {}}}), capacitance({{plate(2), {}}}));
}

// Oberbeck's drag along a spheroid that is 50 times as long as it is wide. The facets lie between
// it and one that is smaller by the factor cos(pi / 24).
TEST_P(BoundaryLimits, ANeedleConverges) {
  const pfft::Drag result = pfft::drag(executor, ellipsoid(9, {50, 1, 1}), 1, as_given);
  const double e = std::sqrt(1 - 1 / 2500.0);
  const double along = 16 * pi * 50 * e * e * e / ((1 + e * e) * 2 * std::atanh(e) - 2 * e);
  EXPECT_LT(result.resistance[0], along);
  EXPECT_GT(result.resistance[0], std::cos(pi / 24) * along);
  EXPECT_LT(result.iterations, 120);
}

// A spheroid 500 times as wide as it is thick is nearly a disc. Its rim is a polygon of 32 sides,
// with 0.3% less radius.
TEST_P(BoundaryLimits, AThinBodysDragIsADiscs) {
  const pfft::Drag result = pfft::drag(executor, ellipsoid(8, {1, 1, 0.002}), 1, as_given);
  EXPECT_LT(result.error, 0.03);
  EXPECT_NEAR(result.resistance[0] / (32.0 / 3), 1, 0.003 + result.error);
  EXPECT_NEAR(result.resistance[14] / 16, 1, 0.003 + result.error);
  EXPECT_LT(result.iterations, 300);
}

TEST_P(BoundaryLimits, SphereAndSpheroidDrag) {
  const auto resistance = [&](int n, double width) {
    return pfft::drag(executor, ellipsoid(n, {2, width, width}, {5, 6, 7}), 0.5, as_given)
        .resistance;
  };
  const auto coarse = resistance(4, 2);
  const auto fine = resistance(8, 2);
  expect_limit(coarse[0], fine[0], 2, 6 * pi * 0.5 * 2);
  expect_limit(coarse[35], fine[35], 2, 8 * pi * 0.5 * 8);
  const auto coarse_spheroid = resistance(4, 1);
  const auto fine_spheroid = resistance(8, 1);
  expect_limit(coarse_spheroid[0], fine_spheroid[0], 2, 6 * pi * 0.6019705);
  expect_limit(coarse_spheroid[7], fine_spheroid[7], 2, 6 * pi * 0.6894495);
}

TEST_P(BoundaryLimits, ThePreconditionerKeepsIterationsFew) {
  const Mesh mesh = plate(40);
  pfft::Operator<double> plan(executor, pfft::laplace(), mesh, {.preconditioner = true});
  const auto iterations = [&](const linalg::LinearMap<double>& preconditioner) {
    Array<double> x = upload(std::vector<double>(1600));
    return linalg::gmres<double>(
               executor, [&](const auto& in, const auto& out) { plan.apply(in, out); },
               upload(random<double>(1600)), x, {1600}, preconditioner)
        .iterations;
  };
  EXPECT_LT(2 * iterations([&](const auto& in, const auto& out) { plan.precondition(in, out); }),
            iterations({}));
}

TEST_P(BoundaryLimits, BadInputIsRefused) {
  const auto refuses = [&](const char* text, const Bodies& bodies) {
    EXPECT_TRUE(rejects(text, [&] { static_cast<void>(capacitance(bodies)); }));
  };
  refuses("no panels", {});
  refuses("touches or overlaps another conductor", {{cube(2), {{}, 0}}, {sphere(2, 0.6), {{}, 1}}});
  refuses("overlaps", {{plate(2), {}}, {plate(2), {{}, -1, 1, 2}}});
  refuses("conductor 0 has no panels", {{plate(2), {{}, 1}}});
  refuses("only interfaces", {{cube(1), {{}, -1, 1, 2}}});
  refuses("permittivity -1", {{cube(1), {{}, 0, -1}}});
  refuses("imaginary part is not finite", {{cube(1), {{}, 0, 1, 1, NAN}}});
  EXPECT_TRUE(rejects("accuracy is 0", [&] { pfft::drag(executor, cube(1), 1, {.accuracy = 0}); }));
  EXPECT_TRUE(rejects("viscosity", [&] { pfft::drag(executor, cube(1), 0); }));
}

}  // namespace
}  // namespace kernfold::test
