// The band-limited method and the corrected rooftops, each on one grid.
#include <algorithm>
#include <utility>

#include "tests/vie/fields.hpp"
#include "tests/vie/mie.hpp"

namespace kernfold::test {
namespace {

const Complex silver = std::pow(Complex(0.18, 3.4), 2);

/// n cells across a box about the origin, and one more on each side.
Options grid_around(const Point& widths, Index n, double wavelength, double tolerance) {
  Options options{.wavelength = wavelength, .tolerance = tolerance};
  for (int a = 0; a < 3; ++a) {
    options.cells[a] = n + 2;
    options.sides[a] = widths[a] / static_cast<double>(n);
    options.corner[a] = -widths[a] / 2 - options.sides[a];
  }
  return options;
}

class ScatteringMethods : public WithFields {
 protected:
  vie::CrossSections sections_of(const vie::Body& body, const Options& options,
                                 const PlaneWave& wave = {}) {
    Scatterer scatterer(executor, body, options);
    scatterer.solve(wave);
    return scatterer.cross_sections();
  }
};
KERNFOLD_ON_EVERY_BACKEND(ScatteringMethods);

// The kernel has no dispersion: a current whose spectrum is inside the band radiates as it would in
// the continuum. That of exp(-r^2 / (2 s^2)) at s = 1.8 cells is 1e-7 at the band's edge. At its
// centre it makes the field -1 / 3 + 2 k^2 / 3 times the integral of r exp(i k r - r^2 / (2 s^2)).
TEST_P(ScatteringMethods, ASmoothCurrentRadiatesAsInTheContinuum) {
  if (!is_fast()) GTEST_SKIP() << "the current needs 21^3 cells";
  const Options options{.cells = {21, 23, 27},
                        .sides = {1, 0.9, 0.75},
                        .wavelength = 9,
                        .background = {1.5, 0.1},
                        .tolerance = 1e-8};
  const Complex k = 2 * pi / options.wavelength * std::sqrt(options.background);
  const auto shape = [](double r) { return std::exp(-r * r / (2 * 1.8 * 1.8)); };
  const Vector moment{1, 2, imaginary};
  Values currents;
  for (Index i = 0; i < cells_in(options); ++i) {
    const std::array<Index, 3> place{i / (23 * 27) - 10, i / 27 % 23 - 11, i % 27 - 13};
    const double r = std::hypot(static_cast<double>(place[0]), 0.9 * static_cast<double>(place[1]),
                                0.75 * static_cast<double>(place[2]));
    for (const Complex& component : moment)
      currents.insert(currents.end(), {component * shape(r), 0});
  }
  Complex integral = 0;
  for (int i = 0; i < 20'000; ++i) {
    const double r = 1e-3 * (i + 0.5);
    integral += 1e-3 * r * shape(r) * std::exp(imaginary * k * r);
  }

  const Shape extents{21, 23, 27, 3, 2};
  Array<Complex> field = output<Complex>(extents);
  Scatterer(executor, vie::Solids{vie::sphere(1, {2}, {5, 5, 5})}, options)
      .radiate(upload(currents, extents), field);
  const Values found = field.to_host();
  for (std::size_t a = 0; a < 3; ++a)
    EXPECT_LT(std::abs(found[found.size() / 2 - 3 + 2 * a] / moment[a] -
                       (2.0 * k * k * integral - 1.0) / 3.0),
              1e-6);
}

// To first order in the contrast, the far field is the body's Fourier transform. The samples hold
// its moments wherever a face lies. With q the change of the wave vector, what is left is the
// second moment of a cut cell, under (q h)^2 h / 100 a face, and the cubic term, under (q h)^3 h
// / 40.
TEST_P(ScatteringMethods, AWeakBoxScattersItsTransformWhereverItsFacesLie) {
  const Options options = grid_around({2, 2, 2}, is_fast() ? 8 : 4, 2 * pi, 1e-9);
  const Point change{-0.6, -0.8, 1};
  for (int cut = 0; cut < 3; ++cut) {
    vie::Solid box{vie::Form::box, {2, 2, 2}, {1 + 1e-6}};
    box.size[cut] = 1.3;
    box.centre[cut] = 0.21;
    Complex transform = 1e-6 / (4 * pi);
    for (int a = 0; a < 3; ++a)
      transform *= 2 * std::sin(change[a] * box.size[a] / 2) / change[a] *
                   std::exp(imaginary * change[a] * box.centre[a]);
    vie::Solid mesh =
        vie::mesh(box_surface([&](Point x) { return x[cut] *= 0.65, x; }), box.material);
    mesh.centre = box.centre;

    std::vector<Values> fields;
    for (const vie::Solid& solid : {box, mesh}) {
      Scatterer body(executor, vie::Solids{solid}, options);
      body.solve(PlaneWave{.polarization = {-0.8, 0.6, 0}});
      fields.push_back(far_field(body, {{0.6, 0.8, 0}}));
    }
    const double h = options.sides[0];
    EXPECT_LT(distance(fields[0], {-0.8 * transform, 0.6 * transform, 0}),
              (2 * h * h * h / 100 + 6 * h * h * h * h / 40) / 1.3);
    EXPECT_LT(distance(fields[0], fields[1]), 1e-6);  // The cells are kept in float.
  }
}

// The manual's figures for single grids.
TEST_P(ScatteringMethods, SpheresMeetMie) {
  struct Case {
    Complex index;
    double size;
    Index across;
    double allowed;
  };
  for (const auto& [index, size, across, allowed] : {Case{1.5, 1, 6, 2e-3},
                                                     {{0.18, 3.4}, 0.4, 12, 6e-3},
                                                     {1.5, 3.367275909, 16, 1e-3},
                                                     {{0.47, 2.4}, 0.4, 12, 4e-3},
                                                     {{3.5, 0.01}, 1.5, 26, 8e-3},
                                                     {{9, 0.5}, 0.1, 16, 3e-3}}) {
    if (across > 6 && !is_fastest()) break;
    const vie::CrossSections found =
        sections_of(vie::Solids{vie::sphere(2, {index * index})},
                    grid_around({2, 2, 2}, across, 2 * pi / size, 1e-4));
    const auto [extinction, absorption, scattering] = Mie(size, index).efficiencies();
    EXPECT_NEAR(found.extinction / pi, extinction, allowed * extinction) << index;
    EXPECT_NEAR(found.absorption / pi, absorption, allowed * extinction) << index;
  }
}

// A dense sphere beside a sharp resonance multiplies any error in the Green's tensor by 1e4. What
// the solve's tolerance leaves is of the order of that tolerance.
TEST_P(ScatteringMethods, ASharpResonanceDoesNotDependOnTheTolerance) {
  if (!is_fast()) GTEST_SKIP() << "the resonance needs 12 cells across";
  const vie::Solids dense{vie::sphere(2, {std::pow(Complex(8.356, 0.001), 2)})};
  const auto extinction = [&](double tolerance) {
    return sections_of(dense, grid_around({2, 2, 2}, 12, 2 * pi / 0.367, tolerance)).extinction;
  };
  EXPECT_NEAR(extinction(1e-4) / extinction(1e-10), 1, 1e-3);
}

// Without ties, the method conserves energy exactly, for any materials.
TEST_P(ScatteringMethods, SeveralMaterialsMeetTheOpticalTheorem) {
  const Options options = grid_around({2, 2, 2}, is_fast() ? 6 : 2, 6, 1e-7);
  const vie::Solids solids{{vie::Form::cylinder, {2, 1.7, 1.8}, {{2, 0.3}}},
                           vie::sphere(1, {{5, 1}}, {0.2, 0, 0.1})};
  Scatterer body(executor, solids, options);
  body.solve(PlaneWave{});
  EXPECT_NEAR(2 * options.wavelength * far_field(body, {{0, 0, 1}})[0].imag() /
                  body.cross_sections().extinction,
              1, 1e-5);
}

TEST_P(ScatteringMethods, ThePlaneActsAsAMirror) {
  // One body stands on the plane, and the other's grid is two cells above it.
  for (const Index gap : {0, 2}) {
    const double height = gap == 0 ? 0.5 : 3.9;
    const auto solid = [&](double sign) {
      return gap == 0 ? vie::Solid{vie::Form::box, {1.6, 1, 1.8}, {{3, 0.5}}, {2, sign * height, 2}}
                      : vie::sphere(1.7, {silver}, {2, sign * height, 2});
    };
    const Index rows = gap == 0 ? 2 : 4;
    const Options above{.cells = {4, rows, 4},
                        .corner = {0, static_cast<double>(gap), 0},
                        .wavelength = 20,
                        .conducting_plane = true,
                        .tolerance = 1e-6};
    if (gap > 0 && !is_fast()) break;
    Scatterer body(executor, vie::Solids{solid(1)}, above);
    body.solve(PlaneWave{{0, -3, 4}, {1, 0.8, 0.6}});

    const Options both{.cells = {4, 2 * (rows + gap), 4},
                       .corner = {0, -static_cast<double>(rows + gap), 0},
                       .wavelength = 20,
                       .tolerance = 1e-6};
    Scatterer pair(executor, vie::Solids{solid(1), solid(-1)}, both);
    pair.solve([](const Point& x) {
      const Complex down = std::exp(imaginary * pi / 10.0 * (0.8 * x[2] - 0.6 * x[1]));
      const Complex up = std::exp(imaginary * pi / 10.0 * (0.8 * x[2] + 0.6 * x[1]));
      return Vector{down - up, 0.8 * (down + up), 0.6 * (down - up)};
    });
    // Ten times each solve's tolerance, for the condition number.
    EXPECT_LT(distance(far_field(body, {{1, 2, 3}}), far_field(pair, {{1, 2, 3}})), 2e-5);
    EXPECT_LT(distance(field_at(body, {{9, 1, 0}}), field_at(pair, {{9, 1, 0}})), 2e-5);
  }
}

// In a static field, that inside a sphere is 3 / (eps + 2), and that outside is a dipole's.
TEST_P(ScatteringMethods, GivesTheFieldOfAStaticSphere) {
  if (!is_fast()) GTEST_SKIP() << "the inside needs 12 cells across";
  const Options options = grid_around({2, 2, 2}, 12, INFINITY, 1e-5);
  Scatterer body(executor, vie::Solids{vie::sphere(2, {4})}, options);
  body.solve(PlaneWave{.polarization = {0, 1, 0}});
  EXPECT_EQ(body.report().method, vie::Method::band_limited);
  // The aliasing leaves 0.02 / 12 in the moment, and ripples of a few times that in the field.
  EXPECT_NEAR(body.dipole_moment()[1].real() / (2 * pi), 1, 2e-3);
  EXPECT_LT(distance(field_at(body, {{0.1, 0.2, -0.15}, {0, 2, 0}}), {0, 0.5, 0, 0, 1.125, 0}),
            1e-2);
  // A point that is far away is not disturbed by a near one in the same SIMD vector.
  EXPECT_EQ(field_at(body, {{5, 0, 0}, {0, 1.3, 0}})[1], field_at(body, {{5, 0, 0}})[1]);
  EXPECT_NEAR(field_of(body, options)[3 * ((7 * 14 + 7) * 14 + 7) + 1].real(), 0.5, 1e-2);
}

// Turning a body, its tensor and the wave together changes nothing. This turn permutes the axes.
TEST_P(ScatteringMethods, TensorsTurnWithTheBody) {
  const std::array<Complex, 9> tensor{
      {{2, 0.2}, 0.3, {0.1, 0.05}, 0.3, {3, 0.1}, -0.4, {0.1, 0.05}, -0.4, {1.5, 0.3}}};
  std::vector<Values> fields;
  for (const int turn : {0, 1}) {
    const auto turned = [&](auto all) { return std::ranges::rotate(all, all.end() - turn), all; };
    vie::Voxels voxels{{1, 1, 1}, turned(Point{1, 1.2, 0.8})};
    for (int e = 0; e < 9; ++e)
      voxels.permittivity.push_back(tensor[(e / 3 + 3 - turn) % 3 * 3 + (e + 3 - turn) % 3]);
    const Options options{.cells = turned(std::array<Index, 3>{2, 3, 2}),
                          .sides = turned(Point{0.5, 0.4, 0.4}),
                          .wavelength = 8,
                          .tolerance = 1e-7};
    Scatterer body(executor, voxels, options);
    body.solve(PlaneWave{turned(Point{0, 0, 1}), turned(Vector{1, 0, 0})});
    const Values far = far_field(body, {turned(Point{0, 0, 1})});
    EXPECT_NEAR(2 * options.wavelength * far[turn].imag() / body.cross_sections().extinction, 1,
                1e-5);
    fields.push_back({far[turn], far[turn + 1], far[(turn + 2) % 3]});
  }
  EXPECT_LT(distance(fields[0], fields[1]), 1e-6);
}

// A cube with m = 1.313 and k D = 8 has an extinction of 4.0476 D^2, to 1e-4.
TEST_P(ScatteringMethods, TheCorrectionRemovesTheErrorOfThePhase) {
  if (!is_fast()) GTEST_SKIP() << "the cube needs 12^3 cells";
  const vie::Voxels block{{1, 1, 1}, {1, 1, 1}, {1.313 * 1.313}};
  Options options{.cells = {12, 12, 12},
                  .sides = {1.0 / 12, 1.0 / 12, 1.0 / 12},
                  .wavelength = pi / 4,
                  .tolerance = 1e-5,
                  .corrected = false};
  EXPECT_NEAR(sections_of(block, options).extinction / 4.0476, 0.933, 1e-3);
  options.corrected = true;
  EXPECT_NEAR(sections_of(block, options).extinction / 4.0476, 1, 3e-4);
  EXPECT_EQ(Scatterer(executor, block, options).warning(), "");
}

TEST_P(ScatteringMethods, TheCorrectionKeepsEnergyAndReciprocity) {
  for (const bool plane : {false, true}) {
    const Options options{.cells = {3, 2, 3},
                          .sides = {0.2, 0.25, 0.3},
                          .wavelength = 3,
                          .conducting_plane = plane,
                          .tolerance = 1e-7,
                          .corrected = true};
    vie::Voxels voxels{options.cells, options.sides, Values(18, {3, 0.4})};
    voxels.permittivity[4] = 1;
    Scatterer uniform(executor, voxels, options);
    uniform.solve(PlaneWave{{0, -3, 4}});
    const Complex forward =
        far_field(uniform, {{0, plane ? 3.0 : -3.0, 4}})[0] * (plane ? -1.0 : 1.0);
    EXPECT_NEAR(2 * options.wavelength * forward.imag() / uniform.cross_sections().extinction, 1,
                1e-6);

    voxels.permittivity[7] = {3.3, 0.2};
    voxels.permittivity[12] = 9;
    Scatterer mixed(executor, voxels, options);
    mixed.solve(PlaneWave{{0, -3, 4}});
    const Complex there = far_field(mixed, {{1, 1, 0}})[2];
    mixed.solve(PlaneWave{{-1, -1, 0}, {0, 0, 1}});
    EXPECT_LT(std::abs(far_field(mixed, {{0, 3, -4}})[0] / there - 1.0), 1e-6);
  }
}

TEST_P(ScatteringMethods, ThePreconditionerSavesIterations) {
  if (!is_fastest()) GTEST_SKIP() << "it pays only for a large body";
  const vie::Solids block{{vie::Form::box, {30, 30, 30}, {1.313 * 1.313}}};
  Options options = grid_around({30, 30, 30}, 24, 2 * pi, 1e-4);
  Scatterer plain(executor, block, options);
  options.preconditioner = true;
  Scatterer quick(executor, block, options);
  EXPECT_LT(2 * quick.solve(PlaneWave{}).iterations, plain.solve(PlaneWave{}).iterations);
  EXPECT_NEAR(quick.cross_sections().extinction / plain.cross_sections().extinction, 1, 2e-4);
}

// A solve that stops early has no error from its tolerance to hide a kernel's. Back ends differ by
// roundings, but those can move a cell's float, or the preconditioner's, by its last bit.
TEST_P(ScatteringMethods, AnEarlyIterateIsThatOfTheReference) {
  const vie::Solids dielectrics{{vie::Form::ellipsoid, {1.9, 1.7, 2}, {{2, 0.3}}},
                                vie::mesh(box_surface([](Point x) {
                                            return Point{0.4 * x[0] + 0.1 * x[1], 0.3 * x[1],
                                                         0.5 * x[2] + 0.1};
                                          }),
                                          {3})};
  const vie::Solids metal{vie::sphere(1.9, {{-0.5, 1}}, {0.03, 0.02, 0})};
  const vie::Voxels tensors{
      {1, 1, 1}, {4, 4, 4}, {{2, 0.2}, 0.3, 0.1, 0.3, 1.7, 0, 0.1, 0, 2.2}, {-2, -2, -2}};
  const vie::Voxels scalars{{1, 1, 1}, {4, 4, 4}, {{2, 0.2}}, {-2, -2, -2}};
  int number = 0;
  for (const vie::Body& body : std::vector<vie::Body>{dielectrics, metal, tensors, scalars}) {
    for (const bool single : {false, true}) {
      Options options = grid_around({2, 2, 2}, 2, 30, 0.1);
      options.single_precision = single;
      options.corrected = true;
      options.preconditioner = number == 0;
      const auto results = [&] {
        Scatterer scatterer(executor, body, options);
        scatterer.solve(PlaneWave{{1, 2, 2}, {2, -1, 0}});
        return std::array{currents_of(scatterer, options), field_at(scatterer, {{0.1, 0.2, 0.3}}),
                          field_at(scatterer, {{4, 1, 2}}),
                          Values{scatterer.cross_sections().absorption}};
      };
      const auto found = results();
      const Executor own = std::exchange(executor, Executor::reference());
      const auto expected = results();
      executor = own;
      for (std::size_t i = 0; i < found.size(); ++i)
        EXPECT_LT(distance(found[i], expected[i]), (single ? 50 : 5) * epsilon<float>)
            << number << i;
    }
    ++number;
  }
}

TEST(ScatteringGrids, AreWarnedOfWhenTheErrorIsLikelyToPassOnePercent) {
  const auto warning = [](Complex eps, Index n, double size, bool is_sphere) {
    const double side = 2 / static_cast<double>(n);
    const auto place = [=](Index i) { return (static_cast<double>(i % n) + 0.5) * side - 1; };
    Values cells(n * n * n, eps);
    for (Index i = 0; i < n * n * n && is_sphere; ++i) {
      if (std::hypot(place(i), place(i / n), place(i / n / n)) > 1) cells[i] = 1;
    }
    return Scatterer(Executor::cpu(), host_view(cells.data(), n, n, n),
                     {.cells = {n, n, n},
                      .sides = {side, side, side},
                      .wavelength = 2 * pi / size,
                      .tolerance = 0.1,
                      .corrected = false})
        .warning();
  };
  // The true errors are 100%, 2.2%, 3.8%, 0.6% and 0.3%.
  EXPECT_NE(warning(std::pow(Complex(0.47, 2.4), 2), 12, 0.4, true)
                .find("surface, and its error is likely to be over 30%"),
            std::string::npos);
  EXPECT_NE(warning({8, 6}, 32, 1, true).find("about 3%"), std::string::npos);
  EXPECT_NE(warning(1.313 * 1.313, 16, 3.7, false).find("for the wavelength"), std::string::npos);
  EXPECT_EQ(warning(2.25, 32, 0.5, true), "");
  EXPECT_EQ(warning(4, 10, 0.01, false), "");
}

TEST(ScatteringGrids, MustSuitTheBody) {
  const Executor executor = Executor::cpu();
  const Options options = grid_around({2, 2, 2}, 4, 10, 1e-3);
  EXPECT_TRUE(rejects("along axis 1 the solids reach from -0.9 to 1.1", [&] {
    Scatterer(executor, vie::Solids{vie::sphere(2, {2}, {0, 0.1, 0})}, options);
  }));
  EXPECT_TRUE(rejects("need a multiple of 4", [&] {
    Scatterer(executor, vie::Voxels{{4, 1, 1}, {1, 1, 1}, Values(4, 2)}, options);
  }));
  EXPECT_TRUE(rejects("too large for the wavelength", [&] {
    Scatterer(executor, vie::Solids{vie::sphere(2, {2})}, grid_around({2, 2, 2}, 4, 1, 1e-3));
  }));
}

}  // namespace
}  // namespace kernfold::test
