// Discretisation error goes as a known power of the panel size, so two meshes are extrapolated.
// What is left is a higher power: each test allows a tenth of the finer mesh's own error.
#include "tests/support/shapes.hpp"
#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

using pfft::Panel;
using std::numbers::pi;
constexpr double unit_sphere = 4 * pi * 8.8541878128e-12;

std::vector<Panel> panels_of(const std::vector<std::pair<Mesh, Panel>>& bodies) {
  std::vector<Panel> panels;
  for (const auto& [mesh, kind] : bodies) {
    for (const pfft::Element& element : mesh) panels.emplace_back(kind).element = element;
  }
  return panels;
}

void expect_limit(double coarse, double fine, double order, double limit) {
  EXPECT_NEAR(fine + (fine - coarse) / (std::exp2(order) - 1), limit, std::abs(fine - limit) / 10)
      << coarse << ", " << fine;
}

class BoundarySolvers : public OnEveryBackend {
 protected:
  [[nodiscard]] double capacitance(const std::vector<std::pair<Mesh, Panel>>& bodies) const {
    return pfft::capacitance(executor, panels_of(bodies), {.tolerance = 1e-5}).farads[0] /
           unit_sphere;
  }
};
KERNFOLD_ON_EVERY_BACKEND(BoundarySolvers);

class BoundaryLimits : public BoundarySolvers {};
KERNFOLD_ON_THE_FASTEST_BACKENDS(BoundaryLimits);

// With c a body's own capacitance, the potential coefficients are 1 / c and 1 / d. Polarisation
// adds (a / d)^4.
TEST_P(BoundarySolvers, TwoDistantCubesCoupleAsPointCharges) {
  Mesh other = cube(2);
  for (pfft::Element& element : other) {
    for (pfft::Vector& corner : element.corners) corner[1] += 30;
  }
  const double c = capacitance({{cube(2), {}}});
  const pfft::Capacitance result =
      pfft::capacitance(executor, panels_of({{cube(2), {{}, 0, 2}}, {other, {{}, 1, 2}}}));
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
  const auto r = pfft::drag(executor, cube(2), 1, {.tolerance = 1e-3}).resistance;
  for (int i = 0; i < 36; ++i) EXPECT_NEAR(r[i], i % 7 != 0 ? 0 : r[i < 18 ? 0 : 35], 2e-3 * r[0]);
  // Between those of the spheres inside and around it.
  EXPECT_GT(r[0], 6 * pi * 0.5);
  EXPECT_LT(r[0], 6 * pi * 0.867);
}

// The smallest meshes on which the errors already follow their powers. BoundaryLimits has larger.
TEST_P(BoundarySolvers, SmallMeshesExtrapolateToTheLimits) {
  expect_limit(capacitance({{plate(8), {}}}), capacitance({{plate(16), {}}}), 1, 0.3667874);
  const auto force = [&](int n) { return pfft::drag(executor, sphere(n), 1).resistance[0]; };
  expect_limit(force(3), force(6), 2, 6 * pi);
}

// The density grows as distance^(-1/3) at a cube's edge and ^(-1/2) at a plate's, so the errors go
// as h^(4/3) and h.
TEST_P(BoundaryLimits, CubeAndPlate) {
  expect_limit(capacitance({{cube(12), {}}}), capacitance({{cube(24), {}}}), 4.0 / 3, 0.66067815);
  expect_limit(capacitance({{plate(24), {}}}), capacitance({{plate(48), {}}}), 1, 0.3667874);
}

// Collocation on flat panels takes the curvature's part of the normal field to first order only.
TEST_P(BoundaryLimits, CoatedSphere) {
  const auto coated = [&](int n) {
    return capacitance({{sphere(n), {{}, 0, 3}}, {sphere(n, 2), {{}, -1, 1, 3}}});
  };
  // 1 / C = (1 / a - 1 / b) / eps + 1 / b. Three meshes remove both h and h^2.
  const double fine = coated(16);
  EXPECT_NEAR((8 * fine - 6 * coated(8) + coated(4)) / 3, 1.5, std::abs(fine - 1.5) / 10) << fine;
}

TEST_P(BoundaryLimits, SphereAndSpheroidDrag) {
  const auto resistance = [&](int n, double width) {
    return pfft::drag(executor, ellipsoid(n, {2, width, width}, {5, 6, 7}), 0.5).resistance;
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
  const auto refuses = [&](const char* text, const std::vector<std::pair<Mesh, Panel>>& bodies) {
    EXPECT_TRUE(rejects(text, [&] { static_cast<void>(capacitance(bodies)); }));
  };
  refuses("no panels", {});
  refuses("touches or overlaps another conductor", {{cube(2), {{}, 0}}, {sphere(2, 0.6), {{}, 1}}});
  refuses("panel 4: overlaps the panel at panel 0", {{plate(2), {}}, {plate(2), {}}});
  refuses("conductor 0 has no panels", {{plate(2), {{}, 1}}});
  refuses("only interfaces", {{cube(1), {{}, -1, 1, 2}}});
  refuses("permittivity -1", {{cube(1), {{}, 0, -1}}});
  EXPECT_TRUE(rejects("viscosity", [&] { pfft::drag(executor, cube(1), 0); }));
}

}  // namespace
}  // namespace kernfold::test
