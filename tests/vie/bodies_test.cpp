// What solids mean, and the features of them that a grid could miss.
#include <algorithm>

#include "tests/vie/fields.hpp"
#include "tests/vie/mie.hpp"

namespace kernfold::test {
namespace {

using Triangles = std::vector<vie::Triangle>;

/// Boxes, each from its lowest corner to its highest. Every third triangle is turned over.
Triangles boxes(std::initializer_list<std::array<Point, 2>> spans, bool jumbled = true) {
  Triangles all;
  for (const std::array<Point, 2>& span : spans) {
    std::ranges::copy(box_surface([&](Point x) {
                        for (int a = 0; a < 3; ++a) x[a] = span[x[a] > 0 ? 1 : 0][a];
                        return x;
                      }),
                      std::back_inserter(all));
  }
  for (std::size_t t = 0; jumbled && t < all.size(); t += 3) std::swap(all[t][0], all[t][1]);
  return all;
}

class SolidBodies : public OnEveryBackend {};
KERNFOLD_ON_EVERY_BACKEND(SolidBodies);

// The faces lie on those of the cells, so the rays measure the volume exactly. In Born's limit the
// dipole moment is the contrast times that, to a relative error of the contrast.
TEST_P(SolidBodies, AMeshIsTheUnionOfItsShellsLessTheirCavities) {
  constexpr double contrast = 1e-4;
  const auto volume_of = [&](const Triangles& surface) {
    Scatterer body(executor, vie::Solids{vie::mesh(surface, {1 + contrast})},
                   {.cells = {5, 5, 5},
                    .sides = {2, 2, 2},
                    .corner = {-2, -2, -2},
                    .wavelength = INFINITY,
                    .tolerance = 1e-3});
    body.solve(PlaneWave{});
    return body.dipole_moment()[0].real() / contrast;
  };
  const std::array<Point, 2> whole{{{0, 0, 0}, {6, 6, 6}}};
  const std::array<Point, 2> middle{{{2, 2, 2}, {4, 4, 4}}};
  for (const auto& [surface, volume] : std::vector<std::pair<Triangles, double>>{
           {boxes({{{{0, 0, 0}, {4, 4, 4}}}, {{{2, 2, 2}, {6, 6, 6}}}}), 120},
           {boxes({whole, {{{2, 2, 2}, {6, 4, 4}}}}), 216},  // Flush with a face.
           {boxes({whole, middle}), 208},
           {boxes({whole, {{{1, 1, 1}, {5, 5, 5}}}, middle}), 160},  // An island in the cavity.
           {boxes({{{{0, 0, 0}, {2, 2, 2}}}, {{{2, 2, 0}, {4, 4, 2}}}}), 16},  // On one edge.
           {boxes({{{{0, 0, 0}, {2, 2, 2}}}, {{{2, 0, 0}, {4, 2, 2}}}}, false), 16}})
    EXPECT_NEAR(volume_of(surface) / volume, 1, 10 * contrast) << volume;
}

// Each back end takes the same few steps and sweeps, so they differ by the rounding of the cells,
// which are in float.
TEST_P(SolidBodies, DistantPartsAreThoseOfTheCpu) {
  const vie::Solids rods{{vie::Form::box, {1, 0.2, 0.2}, {1.2}},
                         {vie::Form::box, {1, 0.2, 0.2}, {1.2}, {2.5, 0.75, 0.75}}};
  const auto moment = [&](const Executor& on) {
    return vie::scatter(on, rods, INFINITY, {.accuracy = 0.5, .single_precision = false})
        .dipole_moment[0]
        .real();
  };
  EXPECT_NEAR(moment(executor) / moment(Executor::cpu()), 1, 10 * epsilon<float>);
}

TEST(SolidBodyChecks, AHiddenSolidIsRefused) {
  const auto scatter = [](const vie::Solids& body) {
    return vie::scatter(Executor::cpu(), body, 100, {.accuracy = 0.1});
  };
  const vie::Solid coat = vie::sphere(2, {2});
  EXPECT_TRUE(rejects("solids[0] is wholly hidden by later ones, such as solids[1]",
                      [&] { scatter({vie::sphere(1, {3}), coat}); }));
  EXPECT_TRUE(rejects("solids[0] is wholly hidden", [&] { scatter({vie::sphere(2, {3}), coat}); }));
  // Nothing is lost under the same material, and a cap of a 200th of the radius shows.
  const double alone = scatter({coat}).sections.extinction;
  for (const vie::Solid& first : {vie::sphere(1, {2}), vie::sphere(1, {2.1}, {0.5025, 0, 0})})
    EXPECT_NEAR(scatter({first, coat}).sections.extinction / alone, 1, 0.1);
}

TEST(SolidBodyChecks, GainMustBeAskedFor) {
  const Complex index(1.5, -0.01);
  const vie::Solids ball{vie::sphere(2, {index * index})};
  const Executor cpu = Executor::cpu();
  EXPECT_TRUE(rejects("solids[0].material amplifies", [&] { vie::scatter(cpu, ball, 2 * pi); }));
  const vie::Scattering found = vie::scatter(cpu, ball, 2 * pi, {.gain = true});
  const std::array<double, 3> exact = Mie(1, index).efficiencies();
  EXPECT_NEAR(found.efficiencies.absorption, exact[1], found.error * exact[2]);
  EXPECT_TRUE(found.warnings.empty() && found.grid.gain);

  const vie::Options grid{.cells = {1, 1, 1}, .wavelength = 100};
  const Complex mixed(0, 0.2);
  for (const std::vector<Complex>& eps : std::vector<std::vector<Complex>>{
           {{2, -0.5}}, {{2, 0.1}, mixed, 0, mixed, {2, 0.1}, 0, 0, 0, 2}}) {
    EXPECT_TRUE(rejects("amplifies", [&] {
      static_cast<void>(Scatterer(cpu, vie::Voxels{{1, 1, 1}, {1, 1, 1}, eps}, grid));
    }));
  }
}

class FineFeatures : public OnEveryBackend {
 protected:
  static void expect_within(const vie::Scattering& found, double error, double accuracy = 0.01) {
    EXPECT_TRUE(found.warnings.empty());
    EXPECT_LE(std::abs(error), found.error);
    EXPECT_LE(found.error, accuracy);
  }
};
KERNFOLD_ON_THE_FASTEST_BACKENDS(FineFeatures);

// In the first three, a coat that is thinner than a cell does nearly all of the extinction.
TEST_P(FineFeatures, ThinCoatsMeetTheirSeries) {
  struct Case {
    double size;
    double core_share;
    Complex core;
    Complex coat;
  };
  for (const auto& [size, share, core, coat] : {Case{0.01, 0.98, 1.45, {1.2, 1.9}},
                                                {0.01, 0.9588, 2.76, {1.1, 2.12}},
                                                {0.01, 0.9942, 2.41, {1.78, 0.83}},
                                                {101 * pi / 532, 100.0 / 101, 1.59, {1.6, 0.5}}}) {
    SCOPED_TRACE(share);
    const vie::Scattering found =
        vie::scatter(executor,
                     vie::Solids{vie::sphere(2 * size, {coat * coat}),
                                 vie::sphere(2 * size * share, {core * core})},
                     2 * pi);
    const double exact = Mie(size, coat, size * share, core).efficiencies()[0];
    expect_within(found, found.efficiencies.extinction / exact - 1);
  }
}

// The value is from multipoles. Grids that do not resolve the gap give about a third of it.
TEST_P(FineFeatures, ANarrowGapIsNotMissed) {
  const Complex gold(0.248732, 3.073983);
  const vie::Scattering found =
      vie::scatter(executor,
                   vie::Solids{vie::sphere(60, {gold * gold}, {-31, 0, 0}),
                               vie::sphere(60, {gold * gold}, {31, 0, 0})},
                   600, {.accuracy = 0.3, .background = 1.7689});
  expect_within(found, found.sections.extinction / 21601.6 - 1, 0.3);
}

// Both values are from multipoles, by scripts/scattering_references.py. The dense pair's coupling
// changes its extinction by far more than the accuracy.
TEST_P(FineFeatures, DistantSpheresLightEachOther) {
  const Complex gold(0.47, 2.4);
  const vie::Scattering tiny = vie::scatter(
      executor,
      vie::Solids{vie::sphere(20, {gold * gold}), vie::sphere(20, {gold * gold}, {480, 600, 640})},
      550);
  expect_within(tiny, tiny.sections.extinction / 114.824 - 1);
  const vie::Scattering dense = vie::scatter(
      executor, vie::Solids{vie::sphere(3, {4}), vie::sphere(3, {4}, {4.5, 4.5, 9})}, 2 * pi);
  expect_within(dense, dense.sections.extinction / 53.4592 - 1);
}

// The value is 2 pi / Re(k) times Re(sum((2 n + 1) (a + b)) / k), from Mie's series.
TEST_P(FineFeatures, ALossyHostHasTheExtinctionOfTheOpticalTheorem) {
  const vie::Scattering found =
      vie::scatter(executor, vie::Solids{vie::sphere(400, {1.59 * 1.59}), vie::sphere(300, {1})},
                   550, {.background = {2.2499, 0.03}});
  EXPECT_NEAR(found.sections.extinction, 34012, found.errors.extinction);
  EXPECT_LE(found.error, 0.01);

  // As the loss vanishes, the theorem gives the sum of the other two, over the plane as well.
  const vie::Solids ball{vie::sphere(2, {{2, 0.3}}, {0, 1.5, 0})};
  for (const bool plane : {false, true}) {
    const vie::Scattering faint = vie::scatter(executor, ball, 2 * pi,
                                               {.wave = {{0.6, -0.8, 0}, {0.8, 0.6, imaginary}},
                                                .background = {1, 1e-9},
                                                .conducting_plane = plane});
    const auto [extinction, absorption, scattering] = faint.sections;
    EXPECT_NEAR((absorption + scattering) / extinction, 1, faint.error);
  }
}

// Two grids are enough, and the finer has fewer than three cells to a wavelength.
TEST_P(FineFeatures, ASoftSphereNeedsFewCells) {
  const vie::Scattering found =
      vie::scatter(executor, vie::Solids{vie::sphere(40, {1.05 * 1.05})}, 2 * pi);
  expect_within(found, found.efficiencies.extinction / 1.66478428 - 1);
  EXPECT_EQ(found.grids, 2);
  EXPECT_LE(found.grid.cells[0], 20);
}

}  // namespace
}  // namespace kernfold::test
