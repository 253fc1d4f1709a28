// Coils against closed forms. Unless a test says otherwise, its bound is the default tolerance.
#include <cmath>
#include <numbers>
#include <random>

#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

using kifmm::Coil;
using std::numbers::pi;

constexpr double mu0 = 1.25663706127e-6;

/// B_r, B_z and the flux of a loop of one ampere at the origin, by the textbook's elliptic
/// integrals.
std::array<double, 3> loop_field(double a, double r, double z) {
  const double far2 = (a + r) * (a + r) + z * z;
  const double near2 = (a - r) * (a - r) + z * z;
  const long double k = std::sqrt(4.0L * a * r / far2);
  const long double first = std::comp_ellint_1l(k);
  const long double second = std::comp_ellint_2l(k);
  const double scale = mu0 / (2 * pi * std::sqrt(far2));
  return {static_cast<double>(scale * z / r * ((a * a + r * r + z * z) / near2 * second - first)),
          static_cast<double>(scale * ((a * a - r * r - z * z) / near2 * second + first)),
          static_cast<double>(mu0 * std::sqrt(far2) * ((1 - k * k / 2) * first - second))};
}

class Coils : public OnEveryBackend {
 protected:
  std::vector<double> field(const std::vector<Coil>& coils, const std::vector<double>& targets) {
    Array<double> values = output<double>({std::ssize(targets) / 2, 3});
    kifmm::coil_field(executor, coils, upload(targets, {std::ssize(targets) / 2, 2}), values);
    return values.to_host();
  }
};
KERNFOLD_ON_EVERY_BACKEND(Coils);

TEST_P(Coils, ALoopHasItsClosedFormOnTheAxisAndFarAway) {
  const std::vector<double> found =
      field({{0.5, 1, 3, 0, 0, 2}}, {0.7, 1.2, 0, 1.3, 1e-14, 1.3, 3e6, 4e6 + 1, 0.5, 1});
  for (int i = 0; i < 3; ++i) EXPECT_NEAR(found[i] / (6 * loop_field(0.5, 0.7, 0.2)[i]), 1, 1e-12);
  const double on_axis = 6 * mu0 * 0.25 / 2 / std::pow(0.25 + 0.09, 1.5);
  EXPECT_EQ(found[3], 0);
  EXPECT_NEAR(found[4] / on_axis, 1, 1e-13);
  EXPECT_NEAR(found[6] / (1.5e-14 * 0.3 / 0.34 * on_axis), 1, 1e-13);
  EXPECT_NEAR(found[7] / on_axis, 1, 1e-13);
  EXPECT_NEAR(found[8] / (pi * 1e-28 * on_axis), 1, 1e-13);
  // A dipole's, to (0.5 / 5e6)^2.
  const double dipole = 6 * mu0 * 0.25 / 4 / std::pow(5e6, 3);
  EXPECT_NEAR(found[9] / (3 * 0.6 * 0.8 * dipole), 1, 1e-12);
  EXPECT_NEAR(found[10] / ((3 * 0.64 - 1) * dipole), 1, 1e-12);
  EXPECT_EQ(found[13], 0);
}

TEST_P(Coils, ManyFilamentsKeepTheirDigitsOnTheAxisAndFarAway) {
  if (!is_fastest()) GTEST_SKIP() << "only many rings go through the tree";
  std::vector<Coil> coils;
  std::vector<double> targets;
  for (int i = 0; i < 200; ++i) {
    for (int j = 0; j < 100; ++j) {
      coils.push_back({1 + 0.005 * j, 0.005 * i});
      targets.insert(targets.end(),
                     {j < 50 ? 1e-9 * j : 10.0 * j, j % 2 == 0 ? 0.01 * i : 1e3 + i});
    }
  }
  const std::vector<double> found = field(coils, targets);
  for (std::size_t i = 0; i < 20'000; i += 1001) {
    const std::vector<double> exact = field(coils, {targets[2 * i], targets[2 * i + 1]});
    EXPECT_LT(std::hypot(found[3 * i] - exact[0], found[3 * i + 1] - exact[1]),
              1e-9 * std::hypot(exact[0], exact[1]))
        << i;
    EXPECT_NEAR(found[3 * i + 2], exact[2], 1e-9 * exact[2]) << i;
  }
}

TEST_P(Coils, SolenoidsHaveTheirClosedFormsOnTheAxis) {
  for (const double z : {0.0, 0.9, 1.0, 2.5, 40.0}) {
    const auto ends = [z](const auto& f) { return f(z + 1.0L) - f(z - 1.0L); };
    const auto thin =
        static_cast<double>(mu0 / 4 * ends([](long double d) { return d / std::hypot(d, 0.3L); }));
    const auto thick = static_cast<double>(mu0 / 4 / 0.2 * ends([](long double d) {
                                             return d * std::log((0.4L + std::hypot(0.4L, d)) /
                                                                 (0.2L + std::hypot(0.2L, d)));
                                           }));
    EXPECT_NEAR(field({{0.3, 0, 1, 0, 2}}, {0, z})[1] / thin, 1, 1e-9) << z;
    EXPECT_NEAR(field({{0.3, 0, 1, 0.2, 2}}, {0, z})[1] / thick, 1, 1e-9) << z;
  }
  EXPECT_NEAR(field({{0.3, 0, 1, 0.2, 0}}, {0, 0})[1] / (mu0 / 2 / 0.2 * std::log(2)), 1, 1e-9);
}

// Far from its ends, which add (0.4 / 5e5)^2, a solenoid's field falls evenly across its winding.
TEST_P(Coils, ALongSolenoidHasItsClosedFormInsideTheWinding) {
  const std::vector<double> found = field({{0.3, 0, 1, 0.2, 1e6, 1e6}}, {0.01, 3, 0.25, 3, 0.5, 3});
  EXPECT_NEAR(found[1] / mu0, 1, 1e-9);
  EXPECT_NEAR(found[2] / (mu0 * pi * 1e-4), 1, 1e-9);
  EXPECT_NEAR(found[4] / mu0, 0.75, 1e-9);
  EXPECT_NEAR(found[5] / (mu0 * pi * (0.04 + 2 * (0.0625 - 0.04) - 10.0 / 3 * (0.015625 - 0.008))),
              1, 1e-9);
  EXPECT_NEAR(found[7] / mu0, 0, 1e-9);
}

// A winding is the sum of its four parts, which meet at the target. Outside, it is also a sum of
// loops: Simpson's rule on 200 steps of 1e-3, a tenth from the target, errs by (1e-2)^4 / 7.
TEST_P(Coils, AShortWindingIsTheSumOfItsParts) {
  const Coil whole{1, 0, 1, 0.2, 0.2};
  const std::vector<double> inside = field({whole}, {0.95, 0.04});
  const std::vector<double> parts = field({{0.925, -0.03, 0.175, 0.05, 0.14},
                                           {0.925, 0.07, 0.075, 0.05, 0.06},
                                           {1.025, -0.03, 0.525, 0.15, 0.14},
                                           {1.025, 0.07, 0.225, 0.15, 0.06}},
                                          {0.95, 0.04});
  const std::vector<double> outside = field({whole}, {1.2, 0.05});
  std::array<double, 3> loops{};
  const auto simpson = [](int i) { return (i % 200 == 0 ? 1 : 2 + i % 2 * 2) / 600.0; };
  for (int i = 0; i <= 200; ++i) {
    for (int j = 0; j <= 200; ++j) {
      const std::array<double, 3> own = loop_field(0.9 + 1e-3 * i, 1.2, 0.15 - 1e-3 * j);
      for (int c = 0; c < 3; ++c) loops[c] += simpson(i) * simpson(j) * own[c];
    }
  }
  for (int c = 0; c < 3; ++c) {
    EXPECT_NEAR(inside[c] / parts[c], 1, 1e-9) << c;
    EXPECT_NEAR(outside[c] / loops[c], 1, 1e-9 + 1e-8 / 7) << c;
  }
}

TEST_P(Coils, FilamentsHaveMaxwellsInductancesAndForces) {
  const std::vector<Coil> coils{{1, 0, 2, 0, 0, 3}, {0.6, 0.5, -5}, {0.8, -3, 1, 0.01, 0}};
  const std::vector<double> matrix = kifmm::inductances(executor, coils, {.wire_radius = 1e-3});
  EXPECT_NEAR(matrix[1] / (3 * loop_field(1, 0.6, 0.5)[2]), 1, 1e-12);
  EXPECT_EQ(matrix[1], matrix[3]);
  EXPECT_NEAR(matrix[0] / (9 * mu0 * (std::log(8e3) - 1.75)), 1, 1e-14);
  const std::vector<Coil> two(coils.begin(), coils.begin() + 2);
  EXPECT_EQ(kifmm::inductances(executor, two)[0], INFINITY);

  const double pull = 2 * pi * 0.6 * 30 * loop_field(1, 0.6, 0.5)[0];
  const std::vector<double> forces = kifmm::axial_forces(executor, two);
  EXPECT_NEAR(forces[1] / pull, 1, 1e-12);
  EXPECT_NEAR(forces[0] / pull, -1, 1e-12);
  // The disc is nearly a filament: the next term is (0.01 / 0.8)^2 / 12.
  const std::vector<double> all = kifmm::axial_forces(executor, coils);
  EXPECT_NEAR(
      all[2] / (2 * pi * 0.8 * (5 * loop_field(0.6, 0.8, -3.5)[0] - 6 * loop_field(1, 0.8, -3)[0])),
      1, 2e-5);
  EXPECT_NEAR((all[0] + all[1] + all[2]) / pull, 0, 1e-12);
}

// A winding of side 1e-9 differs from a filament by (1e-9 / 0.03)^2. The distances lie on both
// sides of 0.516, where a CPU changes to a series. The textbook's modulus has two roundings, which
// leave 1 - k^2 with an error of 2e-16 in 2e-4, and so K with half of 1e-12.
TEST_P(Coils, TinyWindingsHaveMaxwellsInductancesAndForces) {
  for (const double z : {0.03, 0.2, 0.516, 0.517, 1.0}) {
    const std::array<Coil, 2> pair{{{1, 0, 1, 1e-9, 1e-9}, {1, z, 1, 1e-9, 1e-9}}};
    const std::array<double, 3> loop = loop_field(1, 1, z);
    EXPECT_NEAR(kifmm::inductances(executor, pair)[1] / loop[2], 1, 1e-12) << z;
    EXPECT_NEAR(kifmm::axial_forces(executor, pair)[0] / (2 * pi * loop[0]), 1, 1e-12) << z;
  }
}

TEST_P(Coils, WindingsHaveTheirKnownSelfInductances) {
  const auto own = [&](const Coil& coil) {
    return kifmm::inductances(executor, std::array{coil})[0];
  };
  // A thin ring's follows from its geometric mean distance, to (1e-5)^2 and a logarithm.
  const double square = std::exp(std::log(2.0) / 3 + pi / 3 - 25.0 / 12);
  EXPECT_NEAR(own({1, 0, 1, 1e-5, 1e-5}) / (mu0 * (std::log(8e5 / square) - 2)), 1, 1e-9);
  EXPECT_NEAR(own({1, 0, 1, 1e-5, 0}) / (mu0 * (std::log(8e5) - 0.5)), 1, 1e-9);
  // Lorenz's formula for a thin solenoid.
  for (const double height : {0.1, 3.0, 100.0}) {
    const double k = 2 / std::hypot(2, height);
    const double bracket =
        (2 * k * k - 1) * std::comp_ellint_2(k) + (1 - k * k) * std::comp_ellint_1(k);
    EXPECT_NEAR(own({1, 5, 1, 0, height, 7}) /
                    (49 * 8 * mu0 / (3 * height * height) * (bracket / (k * k * k) - 1)),
                1, 1e-9)
        << height;
  }
}

// A device deals the nodes of the same rules out to its threads, whatever the coils' shapes. Then
// only the order of the sums differs. A loose tolerance makes the rules short enough for the
// simulator.
TEST_P(Coils, WindingsOfEveryShapeMatchTheReference) {
  const kifmm::CoilOptions options{.tolerance = 1e-2, .wire_radius = 1e-3};
  const Coil thick{1, 0, 2, 0.2, 0.3};
  const Coil solenoid{0.7, 0.1, 1, 0, 0.4};
  const Coil disc{1, 0.3, 3, 0.5, 0};
  const Coil loop{1.2, -0.1};
  const auto compare = [&](const auto& function, const std::vector<Coil>& coils) {
    const std::vector<double> found = function(executor, coils, options);
    const std::vector<double> expected = function(Executor::reference(), coils, options);
    for (std::size_t i = 0; i < expected.size(); ++i)
      EXPECT_NEAR(found[i] / expected[i], 1, 1e-11) << i;
  };
  compare(kifmm::inductances, {thick});
  compare(kifmm::inductances, {solenoid, loop});
  compare(kifmm::inductances, {disc, loop});
  compare(kifmm::axial_forces, {solenoid, disc, loop});
}

// Two halves in series are the whole, however it is cut. A force is the slope of a mutual
// inductance, which a central difference gives to (1e-3 / 0.1)^2 / 6.
TEST_P(Coils, WindingsThatTouchAddUpAndPullAsTheirInductanceSays) {
  const double whole = kifmm::inductances(executor, std::array{Coil{1, 0, 1, 0.4, 0.6, 2}})[0];
  for (const std::array<Coil, 2>& halves :
       {std::array<Coil, 2>{{{0.9, 0, 1, 0.2, 0.6}, {1.1, 0, 1, 0.2, 0.6}}},
        {{{1, -0.15, 1, 0.4, 0.3}, {1, 0.15, 1, 0.4, 0.3}}},
        {{{1, 0, 1, 0.4, 0.6}, {1, 0, 1, 0.4, 0.6}}}}) {
    const std::vector<double> matrix = kifmm::inductances(executor, halves);
    EXPECT_NEAR((matrix[0] + 2 * matrix[1] + matrix[3]) / whole, 1, 1e-9);
  }
  const auto pair = [](double z) {
    return std::array<Coil, 2>{{{1, 0, 2, 0.4, 0.6}, {1.3, z, 3, 0.2, 0.2}}};
  };
  const double slope = (kifmm::inductances(executor, pair(0.251))[1] -
                        kifmm::inductances(executor, pair(0.249))[1]) /
                       2e-3;
  const std::vector<double> forces = kifmm::axial_forces(executor, pair(0.25));
  EXPECT_NEAR(forces[1] / (6 * slope), 1, 2e-5);
  EXPECT_NEAR(forces[0] / forces[1], -1, 1e-9);
}

// A winding of side w differs from a filament by (w / r)^2, which is 1e-12 here. One that is long
// and narrow is a line of dipoles, to (1e-6 / 0.5)^2.
TEST_P(Coils, ATinyWindingKeepsItsDigitsFarAway) {
  const Coil tiny{1e-3, 0, 1, 1e-9, 1e-9};
  for (const double z : {1.0, 1e6}) {
    const double on_axis = mu0 / 2 * 1e-6 / std::pow(z * z + 1e-6, 1.5);
    EXPECT_NEAR(field({tiny}, {0, z})[1] / on_axis, 1, 1e-9) << z;
    EXPECT_NEAR(field({tiny}, {z * 1e3, 0})[1] / (-mu0 / 4 * 1e-15 / (z * z * z)), 1, 1e-9) << z;
    // By reciprocity it is the flux of the large loop's even field, to (1e-3 / z)^2.
    const std::array pair{tiny, Coil{1e3 * z, 1e3 * z}};
    EXPECT_NEAR(kifmm::inductances(executor, pair)[1] / (pi * 1e-9 * mu0 / 2 / std::sqrt(8) / z), 1,
                1e-9)
        << z;
  }
  const double poles = mu0 / 4 * 1e-12 * (1 / 0.25 - 1 / 2.25);
  EXPECT_NEAR(field({{1e-6, 0, 1, 0, 1}}, {0, 1})[1] / poles, 1, 1e-9);
}

/// Coils of every shape and of very different sizes, many of which overlap.
std::vector<Coil> random_coils(int count, unsigned seed) {
  std::mt19937_64 engine(seed);
  const auto uniform = [&] { return std::uniform_real_distribution<double>()(engine); };
  std::vector<Coil> coils;
  for (int i = 0; i < count; ++i) {
    const double r = std::pow(0.1, uniform());
    coils.push_back({r, 2 * uniform(), 0.5 + uniform(), i % 2 * r * std::pow(0.01, uniform()),
                     i / 2 % 2 * std::pow(0.01, uniform()), 1 + 9 * uniform()});
  }
  return coils;
}

// The flux and the force on a filament come from the closed forms of solenoids, which share nothing
// with the rules for pairs of coils. Each of the two is within the tolerance.
TEST_P(Coils, AFilamentsInductanceAndForceFollowFromTheField) {
  const Coil loop{0.4, 1};
  for (const Coil& coil : random_coils(is_fast() ? 40 : 4, 1)) {
    const std::vector<double> b = field({coil}, {loop.r, loop.z});
    const std::array pair{coil, loop};
    EXPECT_NEAR(coil.amperes * kifmm::inductances(executor, pair)[1] / b[2], 1, 2e-9);
    EXPECT_NEAR(kifmm::axial_forces(executor, pair)[1], -2 * pi * loop.r * b[0],
                2e-9 * 2 * pi * loop.r * std::hypot(b[0], b[1]));
  }
}

// Lengths times s give inductances times s, fields over s and the same forces. Neither a shift in z
// nor the coils' order changes anything, and a mirror turns the forces and B_r. Both results are
// within the tolerance, and the sizes of the parts of a force or a field add up to under 10 times
// the largest.
TEST_P(Coils, ScalingShiftingMirroringAndPermutingChangeNothing) {
  constexpr int count = 8;
  for (unsigned seed = 0; const double scale : {3e-7, 0.7, 5e8}) {
    const std::vector<Coil> coils = random_coils(count, ++seed);
    std::vector<Coil> moved(coils.rbegin(), coils.rend());
    for (Coil& coil : moved) {
      coil = {scale * coil.r,     scale * (5 - coil.z), coil.amperes,
              scale * coil.width, scale * coil.height,  coil.turns};
    }
    const std::vector<double> henries = kifmm::inductances(executor, coils, {.wire_radius = 1e-5});
    const std::vector<double> other =
        kifmm::inductances(executor, moved, {.wire_radius = 1e-5 * scale});
    for (int i = 0; i < count * count; ++i)
      EXPECT_NEAR(other[count * count - 1 - i] / (scale * henries[i]), 1, 2e-9) << i;

    const std::vector<double> forces = kifmm::axial_forces(executor, coils);
    const std::vector<double> turned = kifmm::axial_forces(executor, moved);
    const double largest = std::ranges::max(forces);
    for (int i = 0; i < count; ++i) EXPECT_NEAR(turned[count - 1 - i], -forces[i], 2e-8 * largest);

    const std::vector<double> b = field(coils, {0.3, 1});
    const std::vector<double> there = field(moved, {0.3 * scale, 4 * scale});
    EXPECT_LT(std::hypot(scale * there[0] + b[0], scale * there[1] - b[1]),
              2e-8 * std::hypot(b[0], b[1]));
    EXPECT_NEAR(there[2] / (scale * b[2]), 1, 2e-9);
  }
}

// A pair of equal windings takes half of its nodes, by symmetry. Its unequal parts do not.
TEST_P(Coils, EqualWindingsAreTheSumsOfUnequalParts) {
  for (const double z : {0.3, 2.0}) {
    const std::vector<Coil> coils{{1, z, 1, 0.2, 0.2},
                                  {1, 0, 1, 0.2, 0.2},
                                  {0.925, -0.075, 1, 0.05, 0.05, 1.0 / 16},
                                  {1.025, -0.075, 1, 0.15, 0.05, 3.0 / 16},
                                  {0.925, 0.025, 1, 0.05, 0.15, 3.0 / 16},
                                  {1.025, 0.025, 1, 0.15, 0.15, 9.0 / 16}};
    const std::vector<double> row = kifmm::inductances(executor, coils);
    EXPECT_NEAR((row[2] + row[3] + row[4] + row[5]) / row[1], 1, 2e-9) << z;
  }
}

TEST_P(Coils, WiresMayTouchButNotOverlap) {
  const auto mutual = [&](const Coil& other) {
    return kifmm::inductances(executor, std::array{Coil{1, 0.1}, other}, {.wire_radius = 0.01})[1];
  };
  EXPECT_NEAR(mutual({1, 0.12}) / loop_field(1, 1, 0.02)[2], 1, 1e-9);
  for (const Coil& other : {Coil{1, 0.1}, Coil{1.01, 0.11}, Coil{1, 0.1, 1, 1e-4, 1e-4}})
    EXPECT_TRUE(rejects("coils[0] and coils[1] overlap", [&] { mutual(other); }));
}

TEST_P(Coils, TheRimOfASheetIsRefused) {
  const Coil solenoid{1, 0.1, 1, 0, 0.4};
  EXPECT_TRUE(rejects("targets[1] is (1, 0.3), on the rim of coils[0]",
                      [&] { field({solenoid}, {1, 0.2, 1, 0.3}); }));
  EXPECT_TRUE(rejects("on the rim of coils[1]", [&] { field({{2}, {1, 0, 1, 2, 0}}, {0, 0}); }));
  EXPECT_TRUE(rejects("coils[1] is a filament on the rim of coils[0]",
                      [&] { kifmm::axial_forces(executor, std::array{solenoid, Coil{1, 0.3}}); }));
  EXPECT_TRUE(rejects("only by rounding", [&] { field({{1, 0.1 + 0.2}}, {1, 0.3}); }));
  EXPECT_TRUE(rejects("at least 1e-100", [&] { field({{1, 0, 1, 1e-150, 1e-150}}, {2, 0}); }));
  // Between the rims a filament on the sheet has a finite force, which the ends' fluxes give.
  const double ends = (loop_field(1, 1, 0.3)[2] - loop_field(1, 1, 0.1)[2]) / 0.4;
  EXPECT_NEAR(kifmm::axial_forces(executor, std::array{solenoid, Coil{1, 0.2}})[1] / ends, 1, 1e-9);
}

TEST_P(Coils, AreRefusedWithTheCause) {
  EXPECT_TRUE(rejects("coils[1] has the width 3", [&] { field({{1}, {1, 0, 1, 3, 1}}, {0, 0}); }));
  EXPECT_TRUE(rejects("none may be negative", [&] { field({{-1}}, {0, 0}); }));
  EXPECT_TRUE(rejects("coils[0] holds nan", [&] { field({{1, 0, NAN}}, {0, 0}); }));
  EXPECT_TRUE(rejects("targets[0]", [&] { field({{1, 0, 1, 1, 1}}, {-1, 0}); }));
  EXPECT_TRUE(rejects(
      "not thin", [&] { kifmm::inductances(executor, std::array{Coil{1}}, {.wire_radius = 1}); }));
  EXPECT_EQ(field({}, {1, 2}), std::vector<double>(3));
}

}  // namespace
}  // namespace kernfold::test
