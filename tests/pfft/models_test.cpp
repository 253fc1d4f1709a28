// What the solvers make of a model: its media, its curved panels and its sharp edges.
#include "tests/pfft/bodies.hpp"

namespace kernfold::test {
namespace {

using pfft::Vector;

class Models : public OnEveryBackend {
 protected:
  /// Over that of the unit sphere.
  [[nodiscard]] double capacitance(const Bodies& bodies,
                                   const pfft::SolverOptions& options = {}) const {
    return pfft::capacitance(executor, panels_of(bodies), options).farads[0] / unit_sphere;
  }
  [[nodiscard]] auto is_refused(const char* text, const Bodies& bodies) const {
    return rejects(text, [&] { static_cast<void>(capacitance(bodies, as_given)); });
  }
};
KERNFOLD_ON_EVERY_BACKEND(Models);

class ModelLimits : public Models {};
KERNFOLD_ON_THE_FASTEST_BACKENDS(ModelLimits);

Panel metal(Index conductor, double permittivity) { return {{}, conductor, permittivity}; }
Panel between(double front, double behind) { return {{}, -1, front, behind}; }

/// Of side 2 `size` about the z axis, facing up.
Mesh level(double size, double z) { return placed(plate(1), {-size, -size, z}, 2 * size); }

/// From one such square to another. It faces up if it widens, and out if it goes down.
Mesh band(double size, double z, double next_size, double next_z) {
  const auto point = [](int corner, double half, double height) {
    return Vector{(corner + 1) % 4 < 2 ? -half : half, corner % 4 < 2 ? -half : half, height};
  };
  Mesh mesh(4);
  for (int i = 0; i < 4; ++i)
    mesh[i] = pfft::quadrilateral(point(i, size, z), point(i, next_size, next_z),
                                  point(i + 1, next_size, next_z), point(i + 1, size, z));
  return mesh;
}

/// A block under z = 0, whose top has a square hole.
Bodies substrate(double hole, double size, double depth, double permittivity) {
  return {{band(hole, 0, size, 0) + band(size, 0, size, -depth), between(1, permittivity)},
          {level(size, -depth), between(permittivity, 1)}};
}

Bodies with(Bodies bodies, const Mesh& mesh, const Panel& kind) {
  bodies.emplace_back(mesh, kind);
  return bodies;
}

/// In 6 n^2 quadrilaterals of nine nodes, or twice as many triangles of six.
Mesh curved_sphere(int n, bool triangles, double radius = 1, const Vector& centre = {}) {
  Mesh mesh = closed(n, triangles, [](const Vector& x) { return x; });
  for (pfft::Element& element : mesh) {
    std::vector<Vector> nodes;
    const auto add = [&](int first, int second) {
      Vector x{};
      for (int a = 0; a < 3; ++a)
        x[a] = std::tan(pi / 8 * (element.corners[first][a] + element.corners[second][a]));
      const double scale = radius / std::hypot(x[0], x[1], x[2]);
      nodes.push_back(
          {centre[0] + scale * x[0], centre[1] + scale * x[1], centre[2] + scale * x[2]});
    };
    for (int c = 0; c < element.count; ++c) add(c, c);
    for (int c = 0; c < element.count; ++c) add(c, (c + 1) % element.count);
    if (!triangles) add(0, 2);
    element = pfft::curved(nodes);
  }
  return mesh;
}

/// C11 of two unit spheres whose centres are d apart, by Maxwell's series.
double two_spheres(double d) {
  const double u = std::acosh(d / 2);
  double sum = 0;
  for (int n = 0; n < 200; ++n) sum += std::sinh(u) / std::sinh((2 * n + 1) * u);
  return sum;
}

/// By how much the warnings say that a smooth body's result is larger, or 0.
double smooth_excess(const std::vector<std::string>& warnings) {
  for (const std::string& text : warnings) {
    if (text.find("smooth body") == std::string::npos) continue;
    return std::stod(text.substr(text.find("about ") + 6)) /
           (text.find("larger") != std::string::npos ? 100 : -100);
  }
  return 0;
}

// Moving the corners by 1e-5 takes every pair of panels from the closed form for rectangles to the
// rules and line integrals. It changes a width of 0.2 by 1e-4 of itself at most.
TEST_P(ModelLimits, RectanglesHaveTheFluxesOfOtherPanels) {
  std::vector<Panel> panels = panels_of({{level(0.5, 0), metal(0, 1)},
                                         {placed(cube(1), {0.3, 0.2, -0.7}), between(1, 7)},
                                         {level(2, -1.4) + band(2, -1.4, 2, -1.6), between(1, 4)},
                                         {level(2, -1.6), between(4, 1)}});
  const pfft::SolverOptions options{.tolerance = 1e-6, .as_given = true};
  const std::vector<double> aligned = pfft::capacitance(executor, panels, options).coulombs;
  for (Panel& panel : panels) {
    for (Vector& x : panel.element.corners)
      x = {x[0] + 1e-5 * x[1], x[1] + 1e-5 * x[2], x[2] + 1e-5 * x[0]};
  }
  const std::vector<double> skew = pfft::capacitance(executor, panels, options).coulombs;
  for (std::size_t i = 0; i < panels.size(); ++i)
    EXPECT_NEAR(skew[i], aligned[i], 1e-4 * aligned[0]) << i;
}

// Its centroids' velocities have a net flow, which no forces can make.
TEST_P(Models, AnUnevenTetrahedronHasADrag) {
  const std::array<Vector, 4> c{{{0, 0, 0}, {1, 0, 0}, {0, 1, 0}, {0, 0, 1}}};
  const Mesh mesh{pfft::triangle(c[0], c[1], c[2]), pfft::triangle(c[0], c[1], c[3]),
                  pfft::triangle(c[0], c[2], c[3]), pfft::triangle(c[1], c[2], c[3])};
  const pfft::Drag result = pfft::drag(executor, mesh, 1, as_given);
  // Between those of the spheres inside and around it.
  EXPECT_GT(result.resistance[0], 6 * pi * 0.211);
  EXPECT_LT(result.resistance[0], 6 * pi * 0.817);
  EXPECT_LT(result.iterations, 40);
}

// A regular tetrahedron's drag is isotropic. The same body from other panels, and turned, agrees
// within the sum of the accuracies. Two of them 1000 apart have twice that, less 0.2%.
TEST_P(ModelLimits, DragConvergesOnSharpEdges) {
  const auto tetrahedron = [](const std::array<Vector, 4>& c) {
    return Mesh{pfft::triangle(c[0], c[1], c[2]), pfft::triangle(c[0], c[1], c[3]),
                pfft::triangle(c[0], c[2], c[3]), pfft::triangle(c[1], c[2], c[3])};
  };
  const Mesh one = tetrahedron({{{1, 1, 1}, {1, -1, -1}, {-1, 1, -1}, {-1, -1, 1}}});
  const double s = std::sqrt(2.0);
  const double h = std::sqrt(2 / 3.0);
  const Mesh other =
      tetrahedron({{{-s, -h, 0}, {s, -h, 0}, {0, 2 * h, 0}, {0, 0, 4 / std::sqrt(3.0)}}});
  const pfft::Drag single = pfft::drag(executor, one, 1);
  const pfft::Drag pair = pfft::drag(executor, one + placed(other, {1000, 0, 0}), 1);
  EXPECT_TRUE(single.warnings.empty());
  for (const int i : {0, 7, 14}) {
    EXPECT_NEAR(single.resistance[i] / 19.7, 1, 0.01);
    EXPECT_NEAR(pair.resistance[i] / (2 * single.resistance[i]), 1, 0.022);
  }
}

// A sheet on a half-space has the mean of the two permittivities. The block's faces are 400 widths
// away, which changes that by about 5 times 0.37 / 400, or 0.4%.
TEST_P(ModelLimits, ASheetTakesTheMediumOnEachSide) {
  const Bodies block = substrate(0.5, 400, 400, 9);
  EXPECT_NEAR(capacitance(with(block, level(0.5, 0), metal(0, 1))) / (5 * unit_square), 1, 0.014);

  const double expected = capacitance(with(block, level(0.5, 0), metal(0, 1)), as_given);
  for (const Panel& kind : {metal(0, 9), metal(0, 5), Panel{{}, 0, 1, 9, 0, 0, true}})
    EXPECT_EQ(capacitance(with(block, level(0.5, 0), kind), as_given), expected);
  EXPECT_EQ(capacitance(with(with(block, level(0.5, 0), metal(0, 1)), level(0.5, 0), metal(0, 9)),
                        as_given),
            expected);
}

// All the field is between the plates, where the mean would give 5 / 9 of the charge. Fringes add
// under 2 gap / width (1 + log(pi width / gap)) / pi, or 0.4%. The ground is one panel that reaches
// past the dielectric.
TEST_P(ModelLimits, ASheetsChargeIsOnTheSideOfItsField) {
  const double gap = 1e-3;
  const Bodies bodies{{level(1, gap), metal(0, 5)},
                      {level(3, 0), metal(1, 5)},
                      {band(1, gap, 1, 0), between(1, 9)}};
  const pfft::Capacitance result = pfft::capacitance(executor, panels_of(bodies));
  for (const int i : {0, 3})
    EXPECT_NEAR(result.farads[i] / unit_sphere / (9 * 4 / gap / (4 * pi)), 1, 0.014);
}

// Concentric spheres of radii 1 and 2 have C11 = 2 eps inside, and C22 = that + 2 eps outside.
TEST_P(ModelLimits, AClosedShellPartsTwoMedia) {
  const Mesh shell = curved_sphere(3, false, 2);
  const Bodies core{{curved_sphere(3, false), metal(0, 4)}};
  for (const Bodies& bodies :
       {with(core, shell, metal(1, 3)), with(core, shell, {{}, 1, 3, 4, 0, 0, true}),
        with(with(core, shell, metal(1, 4)), shell, metal(1, 3))}) {
    const pfft::Capacitance result = pfft::capacitance(executor, panels_of(bodies));
    EXPECT_NEAR(result.farads[0] / unit_sphere / 8, 1, 0.01);
    EXPECT_NEAR(result.farads[3] / unit_sphere / 14, 1, 0.01);
  }
}

// A body that an interface cuts along its plane of symmetry has the mean of the two permittivities.
// The block's faces change that by about 25 times 0.66 / 4000, or 0.4%.
TEST_P(ModelLimits, ACubeHalfInADielectric) {
  const Bodies bodies = with(
      with(substrate(0.5, 4000, 4000, 50), level(0.5, 0.5) + band(0.5, 0.5, 0.5, 0), metal(0, 1)),
      level(0.5, -0.5) + band(0.5, 0, 0.5, -0.5), metal(0, 50));
  EXPECT_NEAR(capacitance(bodies) / (25.5 * unit_cube), 1, 0.014);
}

TEST_P(ModelLimits, ContradictionsAreRefusedWithTheirPlace) {
  const Mesh box = placed(cube(1), {}, 4);
  EXPECT_TRUE(is_refused("panel 0: has the permittivity 1, but lies in a medium to which panel",
                         {{cube(1), metal(0, 1)}, {box, between(1, 3.9)}}));
  EXPECT_TRUE(is_refused("has the permittivity 3.9, but lies in",
                         {{placed(cube(3), {9, 0, 0}), metal(0, 3.9)}, {box, between(1, 3.9)}}));
  EXPECT_TRUE(
      is_refused("panel 6: has the permittivity 2, but lies in a medium to which panel 0 gives 1",
                 {{cube(1), metal(0, 1)}, {placed(cube(1), {3, 0, 0}), metal(1, 2)}}));
  for (const double z : {2.0, 2.49})
    EXPECT_TRUE(is_refused("passes through the interface at panel 8",
                           {{placed(cube(1), {0, 0, z}), metal(0, 1)}, {box, between(1, 3.9)}}));
  EXPECT_TRUE(is_refused("has the permittivity 12, but lies in",
                         with(substrate(0.5, 4, 1, 9), level(0.5, 0), metal(0, 12))));
  EXPECT_TRUE(is_refused("on one side, but",
                         with(substrate(0.5, 4, 1, 9), level(0.5, 0), {{}, 0, 9, 1, 0, 0, true})));

  const Bodies core{{cube(1), metal(0, 3.9)}};
  EXPECT_TRUE(is_refused("panel 6: is between the permittivities 3.9 and 1, but ends in the open",
                         with(core, level(5, -1), between(3.9, 1))));
  EXPECT_TRUE(
      is_refused("ends in the open", with(core, {box.begin() + 1, box.end()}, between(1, 3.9))));
  EXPECT_TRUE(
      is_refused("ends in the open", with(substrate(0.6, 4, 1, 9), level(0.5, 0), metal(0, 5))));
  EXPECT_TRUE(is_refused(
      "panel 11: has the permittivity",
      with(with(core, {box.begin() + 1, box.end()}, between(1, 3.9)), {box[0]}, between(3.9, 1))));
  EXPECT_TRUE(is_refused("to the same region", with(with(core, box, between(2, 3.9)),
                                                    placed(box, {}, 2), between(1, 3))));
  EXPECT_TRUE(is_refused("to the same region", with(with(core, box, between(1, 3.9)),
                                                    placed(box, {3, 1, 1}), between(1, 2))));
}

// Parabolas through three points of an arc of 2 a lie inside it by a^4 / 60 on average, which is
// 8e-5 of the radius for 3 panels to a quarter turn, and a few times that along their diagonals.
TEST_P(ModelLimits, ACurvedMeshIsRefinedOnItsSurface) {
  for (const bool triangles : {false, true}) {
    const Mesh ball = curved_sphere(3, triangles);
    EXPECT_NEAR(capacitance({{ball, {}}}, {.accuracy = 1e-3}), 1, 1.3e-3);
    const pfft::Drag drag = pfft::drag(executor, ball, 1);
    EXPECT_NEAR(drag.resistance[0] / (6 * pi), 1, 0.01);
    EXPECT_NEAR(drag.resistance[35] / (8 * pi), 1, 0.01);
    EXPECT_TRUE(drag.warnings.empty());
    // 1 / C = (1 / a - 1 / b) / eps + 1 / b
    const double eps = triangles ? 3 : 1000;
    const Bodies coated{{curved_sphere(2, triangles), metal(0, eps)},
                        {curved_sphere(2, triangles, 2), between(1, eps)}};
    EXPECT_NEAR(capacitance(coated) * (0.5 / eps + 0.5), 1, 0.01) << eps;
  }
  const Bodies close{{curved_sphere(4, true), metal(0, 1)},
                     {curved_sphere(4, true, 1, {2.02, 0, 0}), metal(1, 1)}};
  EXPECT_NEAR(capacitance(close) / two_spheres(2.02), 1, 0.01);
}

// The outer sphere's chords sag by 7%, and so cross the inner one's. The surfaces are within 3e-4
// of the spheres, which is under 1% of the gap.
TEST_P(ModelLimits, CurvedSurfacesDoNotTouchWhereTheirChordsCross) {
  const Mesh inner = curved_sphere(4, false);
  const Mesh outer = curved_sphere(3, false, 1.04);
  EXPECT_NEAR(capacitance({{inner, metal(0, 1)}, {outer, metal(1, 1)}}, {.accuracy = 0.05}) / 26, 1,
              0.06);
  EXPECT_NEAR(capacitance({{inner, metal(0, 4)}, {outer, between(1, 4)}}, {.accuracy = 0.02}) *
                  ((1 - 1 / 1.04) / 4 + 1 / 1.04),
              1, 0.02);
  EXPECT_TRUE(is_refused(
      "touches", {{inner, metal(0, 1)}, {curved_sphere(3, false, 1, {1.9, 0.2, 0}), metal(1, 1)}}));
}

// The field beside a pad dies away within the thickness of its substrate, which wide pieces of the
// interface would all miss. A small loss changes the real part only by its square, 1e-7.
TEST_P(ModelLimits, APadOverItsGroundHasAnHonestError) {
  const auto solve = [&](double loss, double accuracy) {
    const Panel interface{{}, -1, 1, 4.4, 0, -loss};
    return pfft::capacitance(executor,
                             panels_of({{level(0.2, 0), metal(0, 1)},
                                        {level(2, -0.02), metal(1, 1)},
                                        {band(0.2, 0, 2, 0) + band(2, 0, 2, -0.02), interface}}),
                             {.accuracy = accuracy});
  };
  const pfft::Capacitance fine = solve(0, 1e-3);
  for (const double loss : {0.0, 1e-3}) {
    const pfft::Capacitance rough = solve(loss, 5e-3);
    EXPECT_NEAR(rough.farads[0] / fine.farads[0], 1, rough.error + fine.error) << loss;
  }
}

// The quadratic surfaces are within 3e-4 of the spheres, as above.
TEST_P(ModelLimits, TheErrorCoversTheFacetsOfACurvedInterface) {
  const Bodies coated{{curved_sphere(3, false), metal(0, 10)},
                      {curved_sphere(3, false, 1.3), between(1, 10)}};
  const double exact = unit_sphere / ((1 - 1 / 1.3) / 10 + 1 / 1.3);
  for (const bool keeps_mesh : {false, true}) {
    const pfft::Capacitance result =
        pfft::capacitance(executor, panels_of(coated), {.accuracy = 2e-3, .as_given = keeps_mesh});
    EXPECT_NEAR(result.farads[0] / exact, 1, result.error + 3e-4);
    EXPECT_EQ(result.warnings.empty(), result.error <= 2e-3);
    EXPECT_TRUE(keeps_mesh || result.warnings.empty());
  }
}

// A disc has 2 / pi of its sphere's capacitance, and a polygon of 12 sides 2% less. In a block 4000
// times as large, which changes it by 0.1%, it has the mean of the two permittivities.
TEST_P(ModelLimits, ACurvedRimIsFollowed) {
  const auto at = [](double radius, int step) {
    return Vector{radius * std::cos(pi * step / 12), radius * std::sin(pi * step / 12), 0};
  };
  Mesh disc;
  for (int k = 0; k < 24; k += 2)
    disc.push_back(pfft::curved(
        std::array{at(0, 0), at(1, k), at(1, k + 2), at(0.5, k), at(1, k + 1), at(0.5, k + 2)}));
  EXPECT_NEAR(capacitance({{disc, {}}}, {.accuracy = 3e-3}) * pi / 2, 1, 3e-3);

  Mesh top;
  Mesh below;
  for (int k = 0; k < 24; k += 2) {
    const Vector a = at(4000, k);
    const Vector b = at(4000, k + 2);
    pfft::Element& ring = top.emplace_back(pfft::quadrilateral(at(1, k + 2), at(1, k), a, b));
    ring.bulges[0] = disc[k / 2].bulges[1];
    below.push_back(pfft::triangle(b, a, {0, 0, -8000}));
  }
  EXPECT_NEAR(capacitance({{disc, metal(0, 1)}, {top + below, between(1, 9)}}) * pi / 10, 1, 0.012);
}

// The figure is of the first order in the sag, from guessed normals, and is given to two digits.
// So it is held to a third of itself.
TEST_P(ModelLimits, FacetsSayHowFarTheirSmoothBodyIs) {
  const auto expect_excess = [&](const Bodies& bodies, double exact) {
    const pfft::Capacitance result =
        pfft::capacitance(executor, panels_of(bodies), {.accuracy = 0.005});
    const double excess = exact * unit_sphere / result.farads[0] - 1;
    EXPECT_NEAR(smooth_excess(result.warnings), excess, std::abs(excess) / 3);
  };
  expect_excess({{sphere(4), {}}}, 1);
  expect_excess({{sphere(5), metal(0, 1)}, {sphere(5, 1, {2.02, 0, 0}), metal(1, 1)}},
                two_spheres(2.02));
  expect_excess({{sphere(8), metal(0, 1)}, {sphere(4, 1.25), metal(1, 1)}}, 5);
  expect_excess({{sphere(4), metal(0, 10)}, {sphere(4, 2), between(1, 10)}}, 1 / 0.55);

  const pfft::Drag drag = pfft::drag(executor, sphere(4), 1);
  const double excess = 8 * pi / drag.resistance[35] - 1;
  EXPECT_NEAR(smooth_excess(drag.warnings), excess, excess / 3);
}

TEST_P(ModelLimits, TruePolyhedraAreNotTakenForSmooth) {
  const Mesh roof = level(0.5, 0.1) + band(0.5, 0.1, 1, 0) + level(1, 0);
  for (const Mesh& mesh : {cube(3), roof, sphere(1)})
    EXPECT_EQ(smooth_excess(pfft::capacitance(executor, panels_of({{mesh, {}}}),
                                              {.accuracy = 1e-6, .as_given = true})
                                .warnings),
              0);
  // These facets are within the accuracy of their sphere.
  EXPECT_TRUE(pfft::capacitance(executor, panels_of({{sphere(8), {}}})).warnings.empty());
}

}  // namespace
}  // namespace kernfold::test
