#include <algorithm>
#include <utility>

#include "io/arrays.hpp"
#include "tests/vie/dense.hpp"
#include "tests/vie/fields.hpp"

namespace kernfold::test {
namespace {

/// A staircase sphere of radius 1 and the same volume, about the origin.
Values sphere(Index n, Complex inside, Options& options) {
  const auto place = [=](Index i) { return static_cast<double>(2 * (i % n) + 1 - n); };
  Values permittivity(n * n * n);
  for (Index i = 0; i < n * n * n; ++i) {
    permittivity[i] = std::hypot(place(i), place(i / n), place(i / n / n)) < static_cast<double>(n)
                          ? inside
                          : options.background;
  }
  const double side =
      std::cbrt(4 * pi / 3 / static_cast<double>(std::ranges::count(permittivity, inside)));
  options.cells.fill(n);
  options.sides.fill(side);
  options.corner.fill(-side * static_cast<double>(n) / 2);
  return permittivity;
}

class Scatterers : public WithFields {
 protected:
  Scatterer make(const Values& permittivity, const Options& options) {
    const auto [n0, n1, n2] = options.cells;
    return {executor, upload(permittivity, {n0, n1, n2}), options};
  }

  /// Lossy, and different in every cell. Every fifth is empty.
  Values mixture(const Options& options) {
    Values permittivity = random<Complex>(cells_in(options));
    for (std::size_t i = 0; i < permittivity.size(); ++i)
      permittivity[i] = i % 5 == 3 ? options.background : permittivity[i] + Complex(3, 1);
    return permittivity;
  }

  /// The tests allow ten times this: once each for the integrals and the residual, times the
  /// condition number of these mild bodies.
  static double tolerance() { return 1e-7; }
  [[nodiscard]] Options small(bool plane) const {
    return {.cells = {2, 3, is_fast() ? 5 : 2},
            .sides = {0.1, 0.08, 0.12},
            .corner = {-0.3, 0.03, 0.2},
            .wavelength = 2.5,
            .conducting_plane = plane,
            .tolerance = tolerance()};
  }
};
KERNFOLD_ON_EVERY_BACKEND(Scatterers);

TEST_P(Scatterers, TheProductEqualsTheDenseMatrix) {
  Options options = small(true);
  options.cells = {2, is_fast() ? 9 : 3, 2};
  options.background = {1.5, 0.2};
  for (const bool plane : {false, true}) {
    options.conducting_plane = plane;
    const Values matrix = dense_radiation(options);
    const Shape shape{2, options.cells[1], 2, 3, 2};
    const Values x = random<Complex>(shape.size());
    Values exact(x.size());
    for (std::size_t i = 0; i < matrix.size(); ++i)
      exact[i / x.size()] += matrix[i] * x[i % x.size()];
    for (const bool single : {false, true}) {
      options.single_precision = single;
      options.tolerance = std::max(tolerance(), single ? 1e-5 : 0);
      Array<Complex> y = output<Complex>(shape);
      make(Values(cells_in(options), 2), options).radiate(upload(x, shape), y);
      EXPECT_LT(distance(y.to_host(), exact), options.tolerance + 1e-7);
    }
  }
}

TEST_P(Scatterers, GivesThePolarizabilityOfACube) {
  const std::map<Index, std::array<double, 2>> table{
      {4, {1.27768047, 1.56824630}}, {6, {1.37119781, 1.57256751}}, {10, {1.45071351, 1.57531749}}};
  for (const auto& [n, values] : table) {
    if (n > 4 && !is_fast()) break;
    for (const vie::Basis basis : {vie::Basis::interior_faces, vie::Basis::all_faces}) {
      const double side = 1e-9 / static_cast<double>(n);
      Scatterer body = make(Values(n * n * n, 4), {.cells = {n, n, n},
                                                   .sides = {side, side, side},
                                                   .wavelength = INFINITY,
                                                   .basis = basis,
                                                   .corrected = false});
      body.solve(PlaneWave{.polarization = {0, 1, 0}});
      EXPECT_LT(std::abs(body.dipole_moment()[1] * 1e27 - values[basis == vie::Basis::all_faces]),
                1e-6);
      EXPECT_EQ(body.warning().empty(), basis == vie::Basis::all_faces);
      EXPECT_EQ(body.cross_sections().extinction, 0);
    }
  }
}

// A staircase moves the surface by h / 4 on average, which costs that times the contrast. Rooftops
// cost (m k h)^2 / 12 in the field, and up to four times that in a power.
TEST_P(Scatterers, SpheresConvergeToMie) {
  const io::NumberArray mie = io::read_array(data_file("mie.csv"));
  for (Index row = 0; row < 4; ++row) {
    const double* const known = &mie.real[5 * row];
    const Complex index(known[1], known[2]);
    for (const Index n : is_fastest() ? std::vector{6, 32} : std::vector{6}) {
      Options options{.wavelength = 2 * pi / known[0], .tolerance = 1e-4, .corrected = false};
      const Values permittivity = sphere(n, index * index, options);
      Scatterer body = make(permittivity, options);
      body.solve(PlaneWave{});
      const vie::CrossSections found = body.cross_sections();
      const double error = std::max(std::abs(found.extinction / pi / known[3] - 1),
                                    std::abs(found.scattering / pi / known[4] - 1));
      const double h = options.sides[0];
      EXPECT_LT(error, std::abs(index - 1.0) * h / 4 + std::norm(index * known[0] * h) / 3) << row;
      // The manual's figures.
      if (n == 32) {
        EXPECT_LT(error, row < 3 ? 0.01 : 0.03) << row;
      }
    }
  }
}

// Rayleigh's limit: a moment p scatters k^4 |p|^2 / (6 pi), and absorbs k Im p. A weak body has p =
// (eps - 1) V to first order, and a cube of 4^3 cells with eps = 4 the p of the table above.
TEST_P(Scatterers, ExtinctionHoldsForWeakAndTinyBodies) {
  struct Case {
    Complex permittivity;
    double side;
    Complex moment;  ///< Over the volume.
    double allowed;  ///< For the next order in eps - 1 and (k side)^2, and the solve's tolerance.
  };
  const Complex weak = 1.0001 * 1.0001;
  for (const auto& [permittivity, side, moment, allowed] : {Case{weak, 0.02, weak - 1.0, 3e-4},
                                                            {{1, 1e-12}, 0.02, {0, 1e-12}, 3e-4},
                                                            {4, 1e-5, 1.56824630, 1e-4}}) {
    for (const bool single : {false, true}) {
      const Index n = permittivity == 4.0 || is_fast() ? 4 : 2;
      const double h = side / static_cast<double>(n);
      Scatterer body = make(Values(n * n * n, permittivity), {.cells = {n, n, n},
                                                              .sides = {h, h, h},
                                                              .wavelength = 2 * pi,
                                                              .tolerance = 1e-5,
                                                              .single_precision = single,
                                                              .corrected = false});
      body.solve(PlaneWave{});
      const Complex p = moment * std::pow(side, 3);
      const vie::CrossSections found = body.cross_sections();
      EXPECT_NEAR(found.extinction / (std::norm(p) / (6 * pi) + p.imag()), 1, allowed)
          << permittivity;
      EXPECT_GE(found.extinction, found.absorption);
    }
  }
}

// Extinction is found from the loss and the far field. The power that the currents take from the
// incident field, Im(k conj(E0) . J), is another way to it.
TEST_P(Scatterers, ExtinctionMeetsTheOpticalTheorem) {
  for (const bool plane : {false, true}) {
    Options options = small(plane);
    options.background = 1.7;
    options.basis = plane ? vie::Basis::all_faces : vie::Basis::interior_faces;
    Values permittivity(cells_in(options), Complex(5, 0.1));
    permittivity[4] = options.background;
    Scatterer body = make(permittivity, options);
    const Vector e{2, 1.6 * imaginary, 1.2 * imaginary};
    body.solve(PlaneWave{{0, -3, 4}, e});
    const auto [extinction, absorption, scattering] = body.cross_sections();
    EXPECT_GT(std::min(absorption, scattering), 0.05 * extinction);
    EXPECT_EQ(extinction, absorption + scattering);

    // Over the plane, forward is along the reflected wave, whose tangential field is reversed.
    const Values far = far_field(body, {{0, plane ? 3.0 : -3.0, 4}});
    Complex forward = 0;
    for (int axis = 0; axis < 3; ++axis)
      forward += (plane && axis != 1 ? -1.0 : 1.0) * std::conj(e[axis]) * far[axis] / 8.0;
    EXPECT_NEAR(2 * options.wavelength / std::sqrt(1.7) * forward.imag() / extinction, 1,
                10 * tolerance());
  }
}

TEST_P(Scatterers, IsReciprocal) {
  for (const bool plane : {false, true}) {
    Options options = small(plane);
    options.background = {1.2, 0.3};
    Scatterer body = make(mixture(options), options);
    const std::array<PlaneWave, 2> waves{
        {{{0, -3, 4}, {1, 0.8, 0.6}}, {{-1, -1, 0}, {1, -1, imaginary}}}};
    std::array<Complex, 2> couplings{};
    for (int i = 0; i < 2; ++i) {
      body.solve(waves[i]);
      const auto [x, y, z] = waves[1 - i].direction;
      const Values far = far_field(body, {{-x, -y, -z}});
      for (int axis = 0; axis < 3; ++axis)
        couplings[i] += waves[1 - i].polarization[axis] * far[axis];
    }
    EXPECT_LT(std::abs(couplings[0] / couplings[1] - 1.0), 10 * tolerance());
  }
}

// The correction takes no difference across the plane, so this is exact only without it.
TEST_P(Scatterers, ThePlaneActsAsAMirror) {
  for (const Index gap : {0, 1}) {
    Options options = small(true);
    options.corrected = false;
    options.corner[1] = static_cast<double>(gap) * options.sides[1];
    const Values permittivity = mixture(options);
    Scatterer body = make(permittivity, options);
    body.solve(vie::MagneticDipole{{0.3, 0.1, 0.1}, {1, 2, imaginary}});

    Options twice = small(false);
    twice.corrected = false;
    const auto [n0, n1, n2] = options.cells;
    twice.cells[1] = 2 * (n1 + gap);
    twice.corner[1] = -static_cast<double>(n1 + gap) * options.sides[1];
    Values both(cells_in(twice), 1);
    const auto index = [&](Index i, Index sign) {
      const Index height = n1 + gap + (sign > 0 ? gap + i / n2 % n1 : -1 - gap - i / n2 % n1);
      return (i / (n1 * n2) * twice.cells[1] + height) * n2 + i % n2;
    };
    for (Index i = 0; i < cells_in(options); ++i)
      both[index(i, 1)] = both[index(i, -1)] = permittivity[i];
    Scatterer pair = make(both, twice);
    const std::vector<Point> points{
        {0.5, 0.4, 0}, {-0.25, 0.35, 0.3}, {-0.22, 0.15, 0.25}, {1, 0, 1}};
    Values field(3 * permittivity.size());
    Values at_points(3 * points.size());
    for (const double sign : {1, -1}) {
      pair.solve(vie::MagneticDipole{{0.3, sign * 0.1, 0.1}, {1, sign * 2, imaginary}});
      const Values all = field_of(pair, twice);
      for (Index i = 0; i < std::ssize(field); ++i) field[i] += all[3 * index(i / 3, 1) + i % 3];
      std::ranges::transform(at_points, field_at(pair, points), at_points.begin(), std::plus());
    }
    // The dipole's moments, and the field at a point, each have quadrature errors under 1e-5.
    EXPECT_LT(distance(field_of(body, options), field), 10 * tolerance() + 1e-5);
    EXPECT_LT(distance(field_at(body, points), at_points), 10 * tolerance() + 1e-5);
    EXPECT_EQ(field_at(body, {{0, -1, 0}}), Values(3));
    EXPECT_EQ(far_field(body, {{0, -1, 0}}), Values(3));
  }
}

TEST_P(Scatterers, TakesAFieldAsAFunction) {
  Options options = small(false);
  options.background = {2, 0.5};
  const Complex k = 2 * pi / options.wavelength * std::sqrt(options.background);
  Scatterer body = make(mixture(options), options);
  const vie::Field wave = [&](const Point& x) {
    const Complex phase = std::exp(imaginary * k * (0.6 * x[0] + 0.8 * x[1]));
    return Vector{0.8 * phase, -0.6 * phase, imaginary * phase};
  };
  const vie::Field loop = [&](const Point& x) {
    const double r = std::hypot(x[0] - 1, x[1], x[2]);
    const Complex slope = (imaginary * k - 1 / r) * std::exp(imaginary * k * r) / (4 * pi * r * r);
    return Vector{slope * x[1], -slope * (x[0] - 1), 0};
  };
  for (const auto& [given, built_in] :
       {std::pair<vie::Field, vie::Excitation>{wave, PlaneWave{{3, 4, 0}, {0.8, -0.6, imaginary}}},
        {loop, vie::MagneticDipole{{1, 0, 0}, {0, 0, 1}}}}) {
    body.solve(given);
    const Values field = field_of(body, options);
    const Values outside = field_at(body, {{0.2, 0.1, 0}});
    body.solve(built_in);
    EXPECT_LT(distance(field, field_of(body, options)), 10 * tolerance());
    EXPECT_LT(distance(outside, field_at(body, {{0.2, 0.1, 0}})), 10 * tolerance());
  }
}

TEST_P(Scatterers, FieldsAgreeWhereTheyMeet) {
  Options options = small(false);
  options.cells = {2, 6, 2};
  Values permittivity(cells_in(options), 1);
  permittivity[0] = permittivity[1] = permittivity[12] = Complex(4, 1);
  Scatterer body = make(permittivity, options);
  body.solve(PlaneWave{});
  const Values field = field_of(body, options);

  // The mean over the empty cell (1, 5, 1), by two Gauss points a side: (1 / 5)^4 / 12 of what is
  // scattered.
  std::vector<Point> points(8);
  for (int i = 0; i < 24; ++i) {
    const double place = (i % 3 == 1 ? 5.5 : 1.5) + ((i / 3 >> i % 3 & 1) - 0.5) / std::sqrt(3);
    points[i / 3][i % 3] = options.corner[i % 3] + place * options.sides[i % 3];
  }
  const Values at_points = field_at(body, points);
  Values mean(3);
  for (int i = 0; i < 24; ++i) mean[i % 3] += at_points[i] / 8.0;
  EXPECT_LT(distance(mean, Values(field.end() - 3, field.end())), 1e-5 + tolerance());
  EXPECT_LT(
      distance(field_at(body, {{-0.25, 0.07, 0.26}}), Values(field.begin(), field.begin() + 3)),
      1e-14);

  // A million wavelengths away, the next term is size^2 k / r.
  const double r = 1e6 * options.wavelength;
  Values near = field_at(body, {{0.6 * r, 0, 0.8 * r}}, vie::Part::scattered);
  for (Complex& component : near) component *= r;
  EXPECT_LT(distance(near, far_field(body, {{3, 0, 4}})), 2e-5);

  // Across the body's face, the scattered field's normal part jumps by the current's.
  Array<Complex> currents = output<Complex>({2, 6, 2, 3, 2});
  body.currents(currents);
  const Values j = currents.to_host();
  const Values sides =
      field_at(body, {{-0.3 - 2e-5, 0.07, 0.26}, {-0.3, 0.07, 0.26}}, vie::Part::scattered);
  // The inside value is only the Galerkin solution of three cells.
  EXPECT_LT(std::abs((sides[0] - sides[3]) / (j[0] - j[1] / 2.0) - 1.0), 0.3);
}

TEST_P(Scatterers, SolvesInSinglePrecisionAndForCircularPolarisation) {
  Options options{.cells = {2, 2, 2},
                  .sides = {0.1, 0.1, 0.1},
                  .wavelength = 3,
                  .tolerance = std::max(1e-5, tolerance())};
  Scatterer exact = make(Values(8, 3), options);
  exact.solve(PlaneWave{.polarization = {1, imaginary, 0}});
  options.single_precision = true;
  Scatterer rough = make(Values(8, 3), options);
  rough.solve(PlaneWave{.polarization = {1, imaginary, 0}});
  EXPECT_LT(distance(field_of(rough, options), field_of(exact, options)), 10 * options.tolerance);

  // A grid that small fills too few SIMD lanes to show the saving.
  options.cells = {is_fast() ? 16 : 2, is_fast() ? 16 : 2, is_fast() ? 16 : 2};
  const Values filled(options.cells[0] * options.cells[1] * options.cells[2], 3);
  const std::size_t narrow = make(filled, options).bytes();
  options.single_precision = false;
  EXPECT_LT(narrow, make(filled, options).bytes());
}

// A solve that stops early still shows its first guess, and its result has no error from the
// tolerance to hide a kernel's. Back ends then differ by the roundings of a few products of 24
// cells, for which 50 epsilons are ample.
TEST_P(Scatterers, AnEarlyIterateAndItsFieldsAreThoseOfTheReference) {
  for (const bool single : {false, true}) {
    Options options = small(false);
    options.cells = {2, 6, 2};
    options.tolerance = 0.1;
    options.single_precision = single;
    const Values permittivity = mixture(options);
    const auto results = [&] {
      Scatterer body = make(permittivity, options);
      body.solve(PlaneWave{});
      return std::array{field_of(body, options), field_at(body, {{1, 2, 3}}, vie::Part::scattered),
                        Values{body.cross_sections().absorption}};
    };
    const auto found = results();
    const Executor own = std::exchange(executor, Executor::reference());
    const auto expected = results();
    executor = own;
    for (std::size_t i = 0; i < found.size(); ++i)
      EXPECT_LT(distance(found[i], expected[i]), 50 * (single ? epsilon<float> : epsilon<double>));
  }
}

TEST_P(Scatterers, AnEmptyGridScattersNothing) {
  const Options options{.cells = {1, 1, 1}, .wavelength = 100, .tolerance = 0.1};
  Scatterer body = make({1}, options);
  EXPECT_EQ(body.solve(PlaneWave{}).iterations, 0);
  EXPECT_EQ(body.cross_sections().scattering, 0);
  EXPECT_NEAR(std::abs(field_of(body, options)[0]), std::sin(pi / 100) / (pi / 100), 1e-15);
}

TEST_P(Scatterers, WarnsAndRefuses) {
  Options options{.cells = {1, 1, 2}, .wavelength = 12, .tolerance = 0.01, .corrected = false};
  Scatterer body = make({4, 9}, options);
  EXPECT_NE(body.warning().find("too coarse for the wavelength"), std::string::npos)
      << body.warning();
  EXPECT_TRUE(rejects("call solve first", [&] { static_cast<void>(body.cross_sections()); }));
  EXPECT_TRUE(rejects("right angles", [&] { body.solve(PlaneWave{{1, 0, 0}}); }));
  EXPECT_TRUE(rejects("direction is (0, 0, 0)", [&] { body.solve(PlaneWave{{0, 0, 0}}); }));
  body.solve(PlaneWave{});
  const Vector moment = body.dipole_moment();
  EXPECT_TRUE(rejects("not finite", [&] { body.solve([](const Point&) { return Vector{NAN}; }); }));
  EXPECT_EQ(body.dipole_moment(), moment);

  EXPECT_TRUE(rejects("permittivity[0, 0, 1]", [&] { make({4, NAN}, options); }));
  EXPECT_TRUE(rejects("permittivity[0, 0, 0]", [&] { make({0, 1}, options); }));
  options.conducting_plane = true;
  options.corner[1] = 1e8;
  body = make({4, 9}, options);
  body.solve(PlaneWave{});
  EXPECT_TRUE(rejects("radians", [&] { static_cast<void>(body.cross_sections()); }));
  options.corner[1] = -1;
  EXPECT_TRUE(rejects("above the conducting plane", [&] { make({4, 9}, options); }));
  EXPECT_TRUE(rejects("wavelength is 0", [&] { make({4, 9}, {.cells = {1, 1, 2}}); }));
  EXPECT_TRUE(rejects(" TB; ", [&] {
    Scatterer(executor, View<const Complex>{}, {.cells = {4096, 4096, 4096}, .wavelength = 20});
  }));
}

}  // namespace
}  // namespace kernfold::test
