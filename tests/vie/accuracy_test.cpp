// vie::scatter: its results against series and closed forms, and its estimates against its errors.
#include <algorithm>

#include "io/arrays.hpp"
#include "tests/vie/fields.hpp"
#include "tests/vie/mie.hpp"

namespace kernfold::test {
namespace {

vie::Solid ball(double size, Complex index) { return vie::sphere(2 * size, {index * index}); }

/// The largest error of an efficiency, over the extinction.
double error_of(const vie::Scattering& found, const std::array<double, 3>& exact) {
  const auto [extinction, absorption, scattering] = found.efficiencies;
  return std::max({std::abs(extinction - exact[0]), std::abs(absorption - exact[1]),
                   std::abs(scattering - exact[2])}) /
         exact[0];
}

bool warns_of(const vie::Scattering& result, const char* text) {
  return std::ranges::any_of(result.warnings, [&](const std::string& each) {
    return each.find(text) != std::string::npos;
  });
}

TEST(MieSeries, MeetsTheFiftyDigitTable) {
  const io::NumberArray table = io::read_array(data_file("mie.csv"));
  for (std::size_t row = 0; row < table.real.size(); row += 5) {
    const double* const known = &table.real[row];
    const Complex index(known[1], known[2]);
    // A core of the same index is no core.
    for (const Mie& mie : {Mie(known[0], index), Mie(known[0], index, known[0] / 2, index),
                           Mie(2 * known[0], 1, known[0], index)}) {
      const double scale = mie.efficiencies()[0] < known[3] / 2 ? 4 : 1;
      EXPECT_NEAR(scale * mie.efficiencies()[0] / known[3], 1, 1e-12);
      EXPECT_NEAR(scale * mie.efficiencies()[2] / known[4], 1, 1e-12);
    }
  }
}

class ScatterAccuracy : public OnEveryBackend {
 protected:
  /// With a wavenumber of 1.
  vie::Scattering scatter(const vie::Body& body, const vie::ScatterOptions& options = {}) {
    return vie::scatter(executor, body, 2 * pi, options);
  }

  /// The error is within the accuracy, and within the estimate.
  static void expect_trusted(const vie::Scattering& found, double error, double accuracy = 0.01) {
    EXPECT_TRUE(found.warnings.empty());
    EXPECT_LT(error, accuracy);
    EXPECT_LT(error, found.error);
  }
};
KERNFOLD_ON_THE_FASTEST_BACKENDS(ScatterAccuracy);

// One error can be small by chance, so it is the geometric mean that shows how tight the estimate
// is.
TEST_P(ScatterAccuracy, SpheresHaveTheErrorThatIsEstimated) {
  double product = 1;
  for (const auto& [index, size] : std::vector<std::pair<Complex, double>>{{1.5, 3.367275909},
                                                                           {1.313, 8},
                                                                           {{3.5, 0.01}, 1.5},
                                                                           {{0.47, 2.4}, 0.4},
                                                                           {{0.18, 3.4}, 0.4},
                                                                           {{3, 1}, 1},
                                                                           {{5, 0}, 0.2},
                                                                           {0.75, 2}}) {
    SCOPED_TRACE(index);
    const vie::Scattering found = scatter(vie::Solids{ball(size, index)});
    const Mie mie(size, index);
    const double error = error_of(found, mie.efficiencies());
    expect_trusted(found, error);
    product *= error / found.error;
    EXPECT_NEAR(found.asymmetry, mie.asymmetry(), 1.5 * found.angular_error);
  }
  EXPECT_GT(std::pow(product, 1.0 / 8), 1.0 / 6);
}

TEST_P(ScatterAccuracy, ATighterAccuracyIsMetInEitherPrecision) {
  for (const bool single : {false, true}) {
    const vie::Scattering found = scatter(vie::Solids{ball(3.367275909, 1.5)},
                                          {.accuracy = 1e-3, .single_precision = single});
    expect_trusted(found, std::abs(found.efficiencies.extinction / 3.80744971 - 1), 1e-3);
    EXPECT_EQ(found.grid.single_precision, single);
  }
}

// The cubes' values are known to 1e-4.
TEST_P(ScatterAccuracy, CubesAreRightHoweverTheyAreGiven) {
  const Complex eps = 1.313 * 1.313;
  const std::array<Point, 3> axes{
      {{2.0 / 3, 2.0 / 3, -1.0 / 3}, {-1.0 / 3, 2.0 / 3, 2.0 / 3}, {2.0 / 3, -1.0 / 3, 2.0 / 3}}};
  const vie::Solid tilted = vie::mesh(box_surface([&](const Point& x) {
                                        Point turned{};
                                        for (int e = 0; e < 9; ++e)
                                          turned[e % 3] += 4 * x[e / 3] * axes[e / 3][e % 3];
                                        return turned;
                                      }),
                                      {eps});
  const vie::Solids halves{{vie::Form::box, {8, 8, 3}, {eps}, {0, 0, -2.5}},
                           {vie::Form::box, {8, 8, 5}, {eps}, {0, 0, 1.5}}};
  for (const vie::Scattering& found :
       {scatter(vie::Solids{{vie::Form::box, {8, 8, 8}, {eps}}}), scatter(halves),
        scatter(vie::Solids{tilted}, {.wave = {axes[2], {axes[0][0], axes[0][1], axes[0][2]}}}),
        scatter(vie::Voxels{{2, 1, 1}, {4, 8, 8}, {eps, eps}}),
        scatter(vie::Voxels{{1, 1, 1}, {8, 8, 8}, {eps, 0, 0, 0, eps, 0, 0, 0, eps}})}) {
    expect_trusted(found, std::abs(found.sections.extinction / 64 / 4.0476 - 1) - 1e-4);
    EXPECT_NEAR(found.sections.extinction / found.efficiencies.extinction,
                pi * std::pow(384 / pi, 2.0 / 3), 1e-9);
  }
  const vie::Scattering large = scatter(vie::Solids{{vie::Form::box, {30, 30, 30}, {eps}}});
  expect_trusted(large, std::abs(large.sections.extinction / 900 / 4.3391 - 1) - 1e-4);
  EXPECT_TRUE(large.grid.preconditioner);
}

// A cube with eps = 4 has the polarizability 1.578 V, to 5e-4. It gets rooftops.
TEST_P(ScatterAccuracy, ADenseBoxIsExtrapolated) {
  const vie::Scattering found =
      scatter(vie::Solids{{vie::Form::box, {1e-3, 1e-3, 1e-3}, {4}}}, {.accuracy = 3e-3});
  EXPECT_EQ(found.method, vie::Method::corrected);
  EXPECT_NEAR(found.dipole_moment[0].real() * 1e9 / 1.578, 1, 5e-4 + 0.75 * found.error);
}

TEST_P(ScatterAccuracy, CoatedSpheresMeetTheirSeries) {
  struct Case {
    Complex coat;
    double size;
    Complex core;
    double core_size;
  };
  for (const auto& [coat, size, core, core_size] : {Case{1.5, 2, {2, 0.1}, 1.2},
                                                    {{0.47, 2.4}, 0.6, {0.1, 3}, 0.4},
                                                    {1.33, 4, {1.8, 0.7}, 1},
                                                    {1.45, 0.5, {0.47, 2.4}, 0.35}}) {
    SCOPED_TRACE(core);
    const vie::Scattering found = scatter(vie::Solids{ball(size, coat), ball(core_size, core)});
    expect_trusted(found, error_of(found, Mie(size, coat, core_size, core).efficiencies()));
  }
}

TEST_P(ScatterAccuracy, TheMuellerMatrixMeetsMie) {
  std::vector<double> angles(61);
  for (std::size_t i = 0; i < angles.size(); ++i) angles[i] = 3 * static_cast<double>(i);
  const Complex index(1.5, 0.1);
  const Mie mie(2.5, index);
  // In water, an index and a wavenumber are relative to the water's.
  for (const vie::ScatterOptions& options :
       {vie::ScatterOptions{.accuracy = 3e-3, .angles = angles},
        {.accuracy = 3e-3,
         .wave = {{1, 2, 2}, {2, -1.0 + imaginary, -imaginary}},
         .angles = angles,
         .background = 1.77},
        {.accuracy = 3e-3, .average = true, .angles = angles}}) {
    const double water = std::sqrt(options.background.real());
    const vie::Scattering found = scatter(vie::Solids{ball(2.5 / water, index * water)}, options);
    expect_trusted(found, error_of(found, mie.efficiencies()), 3e-3);
    const double allowed = std::min(3e-3, 1.5 * found.angular_error) * mie.mueller(0)[0];
    for (std::size_t i = 0; i < 16 * angles.size(); ++i)
      ASSERT_NEAR(found.mueller[i / 16][i % 16], mie.mueller(angles[i / 16] * pi / 180)[i % 16],
                  allowed)
          << i;
  }
}

// A small spheroid is a dipole, whose polarizabilities have a closed form. Over all orientations,
// its S11 and S22 are those of Bohren and Huffman's (5.52).
TEST_P(ScatterAccuracy, ASmallSpheroidIsAveragedAsADipole) {
  const Complex eps(3, 1);
  const double e = std::sqrt(0.75);
  const double along = (1 - e * e) / (e * e) * (std::atanh(e) / e - 1);
  const auto polarizability = [&](double factor) {
    return 2e-9 * pi / 6 * (eps - 1.0) / (1.0 + factor * (eps - 1.0));
  };
  const Complex a = polarizability(along);
  const Complex b = polarizability((1 - along) / 2);
  const double squares = (std::norm(a) + 2 * std::norm(b)) / 3;
  const double ratio = (2 * (a * std::conj(b)).real() + std::norm(b)) / 3 / squares;
  const double scale = squares / (16 * pi * pi) / 10;

  // A speck off the centre breaks the symmetry, and changes nothing.
  const vie::Solid spheroid{vie::Form::ellipsoid, {1e-3, 2e-3, 1e-3}, {eps}};
  for (const vie::Solids& body :
       {vie::Solids{spheroid}, {spheroid, vie::sphere(8e-4, {eps}, {0, 1e-4, 0})}}) {
    const vie::Scattering found = scatter(body, {.average = true, .angles = {0, 90}});
    expect_trusted(found, std::abs(found.sections.absorption / ((a + 2.0 * b).imag() / 3) - 1));
    EXPECT_NEAR(found.mueller[0][0] / scale, 8 + 2 * ratio, 0.1);
    EXPECT_NEAR(found.mueller[1][0] / scale, 6 - ratio, 0.1);
    EXPECT_NEAR(found.mueller[1][5] / scale, 2 + 3 * ratio, 0.1);
  }
}

// A box on the plane is half of one twice as tall, lit from both sides. The two get different
// grids.
TEST_P(ScatterAccuracy, ABodyOnThePlaneIsHalfOfItsDouble) {
  const vie::ScatterOptions options{.wave = {{0, 0, 1}, {0, 1, 0}}, .conducting_plane = true};
  for (const Complex eps : {Complex(2, 0.1), Complex(4, 0.5)}) {
    const vie::Scattering half =
        scatter(vie::Solids{{vie::Form::box, {2, 1, 2}, {eps}, {0, 0.5, 0}}}, options);
    const vie::Scattering whole =
        scatter(vie::Solids{{vie::Form::box, {2, 2, 2}, {eps}}}, {.wave = options.wave});
    // The grazing wave and its reflection make twice the field.
    EXPECT_NEAR(half.sections.extinction / (2 * whole.sections.extinction), 1,
                1.5 * (half.error + whole.error));
  }
}

TEST_P(ScatterAccuracy, ASpectrumInterpolatesItsTable) {
  const vie::Material material{.table = {{8, {1.6, 0.2}}, {4, {1.4, 0}}}};
  std::vector<double> fractions;
  const std::vector<vie::Scattering> found = vie::spectrum(
      executor, vie::Solids{vie::sphere(2, material)}, std::vector{4.0, 5.0},
      {.progress = [&](double fraction) { return fractions.push_back(fraction), true; }});
  expect_trusted(found[0], error_of(found[0], Mie(pi / 2, 1.4).efficiencies()));
  expect_trusted(found[1], error_of(found[1], Mie(0.4 * pi, {1.45, 0.05}).efficiencies()));
  EXPECT_TRUE(std::ranges::is_sorted(fractions));
  EXPECT_GT(fractions.back(), 0.5);
  EXPECT_THROW(scatter(vie::Solids{ball(1, 2)}, {.progress = [](double) { return false; }}),
               Cancelled);
}

TEST_P(ScatterAccuracy, AFineGridStartsFromTheCoarseOne) {
  for (const vie::Body& body : std::vector<vie::Body>{vie::Solids{ball(1.5, {3.5, 0.01})},
                                                      vie::Voxels{{1, 1, 1}, {2, 2, 2}, {12.25}}}) {
    const vie::Scattering found = scatter(body, {.accuracy = 0.03});
    EXPECT_LT(found.convergence.iterations,
              Scatterer(executor, body, found.grid).solve(PlaneWave{}).iterations);
  }
}

TEST_P(ScatterAccuracy, SaysWhenItFallsShort) {
  const vie::Solids silver{ball(0.4, {0.18, 3.4})};
  const auto exact = Mie(0.4, {0.18, 3.4}).efficiencies();
  const auto fits = [&](Index n) {
    return vie::ScatterOptions{.accuracy = 1e-3, .max_bytes = static_cast<std::size_t>(n)};
  };
  const Index factor = executor.space() == Space::host ? 1 : 2;
  const vie::Scattering cramped = scatter(silver, fits(factor * 4'000'000));
  EXPECT_TRUE(warns_of(cramped, "0.001 was not reached, since the next grid"));
  EXPECT_LT(error_of(cramped, exact), 1.5 * cramped.error);
  const vie::Scattering lone = scatter(silver, fits(factor * 500'000));
  EXPECT_TRUE(warns_of(lone, "very roughly"));
  EXPECT_LT(error_of(lone, exact), 1.5 * lone.error);
  EXPECT_TRUE(rejects("the coarsest grid", [&] { scatter(silver, fits(1000)); }));

  EXPECT_THROW(scatter(silver, {.max_iterations = 5}), linalg::NotConverged);
  const auto both = vie::spectrum(executor, vie::Solids{ball(1, 1.5)}, std::vector{1.0, 100.0},
                                  {.max_iterations = 8});
  EXPECT_TRUE(std::isnan(both[0].sections.extinction) && warns_of(both[0], "no result"));
  EXPECT_TRUE(both[1].warnings.empty());

  EXPECT_EQ(scatter(vie::Solids{ball(1, 1)}).sections.extinction, 0);
}

class ScatterSteps : public OnEveryBackend {};
KERNFOLD_ON_EVERY_BACKEND(ScatterSteps);

// These bodies are so weak and small that the last grid's first guess needs few steps, or none, and
// so shows in the result. The bounds are as in AnEarlyIterateIsThatOfTheReference.
TEST_P(ScatterSteps, AreThoseOfTheCpu) {
  const Complex weak(1.0001, 1e-5);
  const vie::Solids solids{{vie::Form::ellipsoid, {1, 0.01, 0.01}, {{1.05, 0.01}}},
                           {vie::Form::box, {0.5, 0.01, 0.01}, {{1.05, 0.01}}, {0.2, 0, 0}}};
  const vie::Voxels scalars{{1, 1, 1}, {1, 1, 4}, {weak}};
  const vie::Voxels tensors{{1, 1, 1}, {1, 1, 4}, {weak, 1e-5, 0, 1e-5, weak, 0, 0, 0, 1.0002}};
  const auto area = [](const vie::Scattering& of) {
    return of.sections.extinction / of.efficiencies.extinction;
  };
  for (const vie::Body& body : std::vector<vie::Body>{solids, scalars, tensors}) {
    for (const bool single : {false, true}) {
      const vie::ScatterOptions options{.accuracy = 0.5, .single_precision = single};
      const vie::Scattering found = vie::scatter(executor, body, 1e5, options);
      const vie::Scattering expected = vie::scatter(Executor::cpu(), body, 1e5, options);
      const double allowed = (single ? 50 : 5) * epsilon<float>;
      EXPECT_NEAR(found.sections.extinction / expected.sections.extinction, 1, allowed);
      // The area follows from a sum of the cells' shares, and from no solve.
      EXPECT_NEAR(area(found) / area(expected), 1, epsilon<float>);
      EXPECT_NEAR(found.convergence.residual, expected.convergence.residual, allowed);
    }
  }
}

TEST(ScatteringBodies, AreRefusedWithTheCause) {
  const auto refuses = [](const char* text, const vie::Body& body,
                          const vie::ScatterOptions& options = {}, double wavelength = 5) {
    EXPECT_TRUE(rejects(text, [&] { vie::scatter(Executor::cpu(), body, wavelength, options); }));
  };
  const vie::Solids good{ball(1, 1.5)};
  refuses("no solids", vie::Solids{});
  refuses("solids[1].size is (0, 0, 0)", vie::Solids{good[0], ball(0, 2)});
  refuses("solids[0].material has the permittivity", vie::Solids{ball(1, NAN)});
  refuses("outside solids[0].material.table, which runs from 400 to 700",
          vie::Solids{vie::sphere(1, {.table = {{400, 1.5}, {700, 1.4}}})});
  refuses("two indices", vie::Solids{vie::sphere(1, {.table = {{5, 1.5}, {5, 1.4}}})});
  refuses("wavelength is inf", good, {.average = true}, INFINITY);
  refuses("more than 4096 along an axis", good, {}, 1e-6);
  refuses("max_bytes allows", good, {}, 4e-3);
  refuses("accuracy is 0", good, {.accuracy = 0});
  refuses("right angles", good, {.wave = {{1, 0, 0}}});
  refuses("down to y = -1", good, {.conducting_plane = true});
  refuses("cannot be averaged", good, {.average = true, .conducting_plane = true});
  refuses("has 2 values; 1 x 1 x 1 cells take 1 or 9", vie::Voxels{{1, 1, 1}, {1, 1, 1}, {2, 2}});
  refuses("permittivity[0, 0, 0, 1, 0] differs",
          vie::Voxels{{1, 1, 1}, {1, 1, 1}, {2, 1, 0, -1, 2, 0, 0, 0, 2}});
  refuses("labels[0] is 2", vie::Voxels{.counts = {1, 1, 1}, .materials = {{2}}, .labels = {2}});

  // Corners that differ by rounding are joined, and a missing triangle is not.
  std::vector<vie::Triangle> surface = box_surface([](Point x) { return x; });
  surface[3][1][2] += 1e-7;
  EXPECT_EQ(vie::mesh(surface, {2}).triangles.size(), 12);
  surface.pop_back();
  EXPECT_TRUE(
      rejects("hole beside triangle 0, at its edge from (-1, -1, 1) to (-1, 1, 1). In all, 3 edges",
              [&] { vie::mesh(surface, {2}); }));
}

}  // namespace
}  // namespace kernfold::test
