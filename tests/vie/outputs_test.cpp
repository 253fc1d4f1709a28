// vie::scatter: fields, angles, averages and decay rates, each against a series or a closed form.
// The bound is the accuracy that was asked for, unless a comment derives another.
#include <algorithm>

#include "tests/vie/fields.hpp"
#include "tests/vie/mie.hpp"

namespace kernfold::test {
namespace {

double intensity_of(const Vector& e) { return std::norm(e[0]) + std::norm(e[1]) + std::norm(e[2]); }

double gap_between(const Vector& a, const Vector& b) {
  return std::sqrt(intensity_of({a[0] - b[0], a[1] - b[1], a[2] - b[2]}));
}

/// A regular prism along z, under a map. Each side is cut along one diagonal, which no mirror
/// keeps.
template <class Place>
std::vector<vie::Triangle> prism_surface(int sides, double radius, double length,
                                         const Place& place) {
  const auto corner = [&](int i, double end) {
    const Complex x = std::polar(radius, 2 * pi * (i % sides) / sides);
    return place(Point{x.real(), x.imag(), end * length / 2});
  };
  std::vector<vie::Triangle> triangles;
  for (int i = 0; i < sides; ++i) {
    triangles.push_back({corner(i, -1), corner(i + 1, -1), corner(i + 1, 1)});
    triangles.push_back({corner(i, -1), corner(i + 1, 1), corner(i, 1)});
    if (i == 0 || i + 1 == sides) continue;
    triangles.push_back({corner(0, 1), corner(i, 1), corner(i + 1, 1)});
    triangles.push_back({corner(0, -1), corner(i + 1, -1), corner(i, -1)});
  }
  return triangles;
}

class ScatterOutputs : public WithFields {
 protected:
  const vie::Material gold{std::pow(Complex(0.47, 2.4), 2)};
};
KERNFOLD_ON_THE_FASTEST_BACKENDS(ScatterOutputs);

// The values are from Mie's series.
TEST_P(ScatterOutputs, TheFieldIsRightANanometreFromGold) {
  const vie::Scattering found = vie::scatter(executor, vie::Solids{vie::sphere(80, gold)}, 550,
                                             {.accuracy = 0.03,
                                              .wave = {{1, 0, 0}, {0, 0, 1}},
                                              .points = {{0, 0, 41}, {0, 0, 42}, {0, 0, 60}}});
  EXPECT_TRUE(found.warnings.empty());
  for (std::size_t i = 0; const double exact : {25.228, 22.575, 5.5298})
    EXPECT_NEAR(intensity_of(found.fields[i++]) / exact, 1, found.error);
  EXPECT_LE(found.error, 0.03);
}

// In a static field, that inside a sphere is 3 / (eps + 2), and that outside is a dipole's.
TEST_P(ScatterOutputs, TheFieldJumpsAtTheSurfaceOfAStaticSphere) {
  const Point n{2.0 / 7, 6.0 / 7, -3.0 / 7};
  const std::vector radii{0.3, 0.9, 0.9999, 1.0001, 1.05, 3.0};
  vie::ScatterOptions options{.accuracy = 0.02, .wave = {.polarization = {0, 1, 0}}};
  for (const double r : radii) options.points.push_back({r * n[0], r * n[1], r * n[2]});
  const vie::Scattering found =
      vie::scatter(executor, vie::Solids{vie::sphere(2, {4})}, INFINITY, options);
  EXPECT_TRUE(found.warnings.empty());
  EXPECT_NEAR(found.dipole_moment[1].real() / (2 * pi), 1, found.error);
  for (std::size_t i = 0; i < radii.size(); ++i) {
    Vector exact{0, 0.5, 0};
    for (int a = 0; a < 3 && radii[i] > 1; ++a)
      exact[a] =
          (a == 1 ? 1 : 0) + (3 * n[1] * n[a] - (a == 1 ? 1 : 0)) / (2 * std::pow(radii[i], 3));
    EXPECT_LT(gap_between(found.fields[i], exact),
              found.error / 2 * std::max(1.0, std::sqrt(intensity_of(exact))))
        << i;
  }
}

// Rooftops and the band-limited method share only the equation. The same cube is given to both.
TEST_P(ScatterOutputs, BothMethodsFindTheFieldsOfACube) {
  const Complex eps(1.8, 0.1);
  const vie::ScatterOptions options{
      .accuracy = 0.08,
      .points = {{1.001, 0.1, 0.2}, {0.98, 0.1, 0.2}, {0.1, -0.3, 0.4}, {2, 2, 1}},
      .directions = {{1, 2, -3}},
      .cell_fields = true};
  const Point corner{-1, -1, -1};
  const vie::Scattering scalar =
      vie::scatter(executor, vie::Voxels{{1, 1, 1}, {2, 2, 2}, {eps}, corner}, 12, options);
  const vie::Scattering tensor = vie::scatter(
      executor, vie::Voxels{{1, 1, 1}, {2, 2, 2}, {eps, 0, 0, 0, eps, 0, 0, 0, eps}, corner}, 12,
      options);
  for (std::size_t i = 0; i < options.points.size(); ++i)
    EXPECT_LT(gap_between(scalar.fields[i], tensor.fields[i]),
              scalar.field_errors[i] + tensor.field_errors[i])
        << i;
  EXPECT_LT(gap_between(scalar.far_fields[0], tensor.far_fields[0]),
            scalar.far_field_errors[0] + tensor.far_field_errors[0]);
  // The current is (eps - 1) E throughout, and its integral is the dipole moment.
  for (const vie::Scattering& found : {scalar, tensor})
    EXPECT_LT(
        std::abs(found.cell_fields.at(0)[0] * 8.0 * (eps - 1.0) / scalar.dipole_moment[0] - 1.0),
        0.03);
}

// The values are from the series for a dipole 10 nm from the sphere.
TEST_P(ScatterOutputs, AnEmitterGetsItsDecayRates) {
  const vie::Solids sphere{vie::sphere(80, gold)};
  const vie::ElectricDipole emitter{{0, 0, 50}, {0, 0, 3}};
  const vie::Scattering found =
      vie::scatter(executor, sphere, 550, {.accuracy = 0.02, .source = emitter});
  EXPECT_TRUE(found.warnings.empty());
  EXPECT_NEAR(found.decay_rate / 68.9299, 1, found.error);
  EXPECT_NEAR(found.radiative_rate / 10.6017, 1, found.error);

  Scatterer body(executor, sphere,
                 {.cells = {10, 10, 10},
                  .sides = {10, 10, 10},
                  .corner = {-50, -50, -50},
                  .wavelength = 550,
                  .tolerance = 0.01});
  body.solve(emitter);
  EXPECT_TRUE(
      rejects("ElectricDipole", [&] { field_at(body, {emitter.position}, vie::Part::scattered); }));
  EXPECT_TRUE(rejects("in the body", [&] {
    vie::scatter(executor, sphere, 550, {.source = vie::ElectricDipole{{0, 0, 30}}});
  }));
}

// With no body to speak of, a dipole that stands on a mirror at the height d has the rate
// 1 + 3 (sin x - x cos x) / x^3, where x = 2 k d. The speck changes that by about its volume.
TEST_P(ScatterOutputs, AnEmitterSeesItsImage) {
  const vie::Scattering found =
      vie::scatter(executor, vie::Solids{vie::sphere(0.01, {2}, {3, 1, 0})}, 2 * pi,
                   {.accuracy = 0.1,
                    .conducting_plane = true,
                    .source = vie::ElectricDipole{{0, 1, 0}, {0, 1, 0}}});
  EXPECT_NEAR(found.decay_rate, 1 + 3 * (std::sin(2) - 2 * std::cos(2)) / 8, 1e-5);
}

TEST_P(ScatterOutputs, EachAngleIsHeldToItsOwnIntensity) {
  const vie::Scattering found = vie::scatter(executor, vie::Solids{vie::sphere(16, {1.31 * 1.31})},
                                             2 * pi, {.angles = {0, 120, 180}});
  EXPECT_TRUE(found.warnings.empty());
  for (std::size_t i = 0; const double angle : {0.0, 2 * pi / 3, pi}) {
    const auto exact = Mie(8, 1.31).mueller(angle);
    EXPECT_LE(found.mueller_errors[i], 0.01 * found.mueller[i][0]);
    for (int e = 0; e < 16; ++e) EXPECT_NEAR(found.mueller[i][e], exact[e], 0.01 * exact[0]) << i;
    ++i;
  }
}

// The same prism is turned, and is stretched on one side by too little to change its scattering,
// but enough to leave it no symmetry.
TEST_P(ScatterOutputs, AnAverageUsesAMeshsSymmetry) {
  const auto average = [&](const auto& place) {
    return vie::scatter(executor, vie::Solids{vie::mesh(prism_surface(6, 1, 2.5, place), {1.5})},
                        2 * pi, {.accuracy = 0.03, .average = true, .angles = {60, 180}});
  };
  const vie::Scattering turned = average([](const Point& x) {
    return Point{0.8 * x[0] + 0.6 * x[2] + 5, x[1], 0.8 * x[2] - 0.6 * x[0]};
  });
  const vie::Scattering skewed = average([](const Point& x) {
    const double stretch = 1 + 1e-3 * (x[0] + 0.4 * x[1] + 0.7 * x[2]);
    return Point{stretch * x[0], stretch * x[1], stretch * x[2]};
  });
  EXPECT_GE(skewed.directions, 12 * turned.directions);
  for (std::size_t i = 0; i < 32; ++i)
    EXPECT_NEAR(turned.mueller[i / 16][i % 16], skewed.mueller[i / 16][i % 16],
                turned.mueller_errors[i / 16] + skewed.mueller_errors[i / 16])
        << i;
}

// Four gold spheres on a helix, in water. The two hands' values are from a multipole code. Any
// three spheres lie in a plane, so the hands differ only by terms with all four polarisabilities,
// which have four times the relative error of one.
TEST_P(ScatterOutputs, CircularLightIsAveragedAsSuch) {
  vie::Solids helix;
  for (const Point& x : {Point{0, 0, 0}, {50, 0, 0}, {50, 50, 0}, {50, 50, 50}})
    helix.push_back(vie::sphere(40, gold, x));
  const auto average = [&](Complex second) {
    return vie::scatter(executor, helix, 550,
                        {.accuracy = 0.5,
                         .wave = {.polarization = {1, second, 0}},
                         .average = true,
                         .background = 1.77,
                         .tolerance = 1e-4});
  };
  const vie::Scattering one = average(imaginary);
  const vie::Scattering other = average(-imaginary);
  EXPECT_NEAR(one.sections.extinction / 14177, 1, one.error);
  EXPECT_NEAR((other.sections.extinction - one.sections.extinction) / (14283 - 14177), 1,
              4 * one.error);
}

// The Mueller matrix does not depend on which two polarisations were solved for.
TEST_P(ScatterOutputs, CircularLightLeavesTheMuellerMatrixAsItIs) {
  const vie::Voxels block{{1, 1, 1}, {0.4, 0.6, 1}, {{2, 0.2}}};
  const auto matrix = [&](Complex second) {
    return vie::scatter(executor, block, 2 * pi,
                        {.accuracy = 0.5,
                         .wave = {.polarization = {1, second, 0}},
                         .average = true,
                         .angles = {70},
                         .tolerance = 1e-5})
        .mueller[0];
  };
  const vie::Mueller linear = matrix(0);
  const vie::Mueller circular = matrix(imaginary);
  // Ten times the solves' tolerance, for the condition number.
  for (int e = 0; e < 16; ++e) EXPECT_NEAR(circular[e], linear[e], 1e-4 * linear[0]) << e;
}

// The reference is known to 1e-4. Plain rooftops are 6.7% under it.
TEST_P(ScatterOutputs, AGivenGridIsCorrectedAndReportsItsError) {
  const Values block(1728, 1.313 * 1.313);
  Scatterer body(executor, host_view(block.data(), 12, 12, 12),
                 {.cells = {12, 12, 12},
                  .sides = {2.0 / 3, 2.0 / 3, 2.0 / 3},
                  .wavelength = 2 * pi,
                  .tolerance = 1e-4});
  body.solve(PlaneWave{});
  EXPECT_LT(body.report().error, 0.01);
  EXPECT_NEAR(body.cross_sections().extinction / 64 / 4.0476, 1, body.report().error);
}

class NearFields : public WithFields {};
KERNFOLD_ON_EVERY_BACKEND(NearFields);

// The points are just inside, just outside and clear of the body.
TEST_P(NearFields, AreThoseOfTheReference) {
  const Options options{
      .cells = {3, 3, 4}, .corner = {-1.5, -1.5, -2}, .wavelength = 40, .tolerance = 0.1};
  const vie::Solids body{{vie::Form::ellipsoid, {1, 1, 2}, {{2, 0.3}}}};
  const auto results = [&] {
    Scatterer scatterer(executor, body, options);
    scatterer.solve(vie::ElectricDipole{{4, 1, 2}, {1, 2, 3}});
    return field_at(scatterer, {{0.3, 0.1, 0.2}, {0.6, 0.2, 0.3}, {-5, 0, 1}},
                    vie::Part::scattered);
  };
  const Values found = results();
  executor = Executor::reference();
  // The cells are rounded to float, and the stencils amplify that about tenfold.
  EXPECT_LT(distance(found, results()), 50 * epsilon<float>);
}

// The current is (eps - 1) E, and its integral is the dipole moment. Both are extrapolated alike.
TEST_P(NearFields, OfVoxelsAddUpToTheDipoleMoment) {
  const vie::Scattering found = vie::scatter(executor, vie::Voxels{{1, 1, 1}, {1, 1, 1}, {2}}, 20,
                                             {.accuracy = 0.5, .cell_fields = true});
  EXPECT_LT(std::abs(found.cell_fields[0][0] / found.dipole_moment[0] - 1.0), found.error);
}

// Gain nearly cancels the radiation here, and the series gives a rate of -0.0910.
TEST_P(ScatterOutputs, ANegativeDecayRateHasAnErrorToo) {
  const Complex index(1.5, -0.025);
  const vie::Scattering found = vie::scatter(
      executor, vie::Solids{vie::sphere(80, {index * index})}, 550,
      {.accuracy = 0.5, .source = vie::ElectricDipole{{0, 0, 52}, {0, 0, 1}}, .gain = true});
  EXPECT_NEAR(found.decay_rate, -0.0910, found.error * std::abs(found.decay_rate));
}

TEST(ScatteringOutputs, AreRefusedWhereTheyMeanNothing) {
  const auto refuses = [](const char* text, const vie::ScatterOptions& options) {
    EXPECT_TRUE(rejects(text, [&] {
      vie::scatter(Executor::cpu(), vie::Solids{vie::sphere(1, {2})}, 5, options);
    }));
  };
  refuses("no mean", {.average = true, .points = {{0, 0, 1}}});
  refuses("points[0] is (nan", {.points = {{NAN, 0, 1}}});
  refuses("directions[0] is (0, 0, 0)", {.directions = {{0, 0, 0}}});
  refuses("needs a body of voxels", {.cell_fields = true});
  refuses("no Mueller matrix", {.angles = {0}, .source = vie::MagneticDipole{}});
  refuses("no loss", {.background = {1, 0.1}, .source = vie::ElectricDipole{{0, 0, 2}}});
}

}  // namespace
}  // namespace kernfold::test
