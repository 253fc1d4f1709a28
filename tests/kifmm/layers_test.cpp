// The double layer, the refinement of panels, and sound-soft scattering.
#include <algorithm>
#include <numeric>

#include "tests/kifmm/scenes.hpp"
#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

using kifmm::Point;
using kifmm::Position;
using kifmm::SoundSoft;
using std::numbers::pi;
using Amplitude = std::complex<double>;
using Outline = std::vector<kifmm::Arc>;

Outline ball(double radius = 1, double height = 0) {
  return {kifmm::circular_arc({0, height}, radius, -pi / 2, pi / 2)};
}

Outline polygon(const std::vector<Point>& corners) {
  Outline arcs;
  for (std::size_t i = 1; i < corners.size(); ++i)
    arcs.push_back(kifmm::segment(corners[i - 1], corners[i]));
  return arcs;
}

Amplitude hankel(unsigned l, double x) {
  return Amplitude(std::complex(std::sph_bessell(l, x), std::sph_neumannl(l, x)));
}

/// The field that a unit sphere scatters from a plane wave, at a distance and a cosine from the
/// wave's direction. An infinite distance gives the far field.
Amplitude sphere_series(double k, double distance, double cosine) {
  Amplitude sum;
  Amplitude power = 1;
  for (unsigned l = 0; l < k + 8 * std::cbrt(k) + 20; ++l, power *= Amplitude(0, 1)) {
    const Amplitude outgoing =
        std::isinf(distance) ? Amplitude(0, -1 / k) : power * hankel(l, k * distance);
    sum -= (2.0 * l + 1) * hankel(l, k).real() / hankel(l, k) * outgoing * std::legendre(l, cosine);
  }
  return sum;
}

/// Points in all directions at one distance from the origin. The first is on the axis.
std::vector<Position> shell(double radius, int count) {
  std::vector<Position> points;
  for (int i = 0; i < count; ++i) {
    const double polar = pi * i / count;
    points.push_back({radius * std::sin(polar) * std::cos(2.4 * i),
                      radius * std::sin(polar) * std::sin(2.4 * i), radius * std::cos(polar)});
  }
  return points;
}

class Layers : public OnEveryBackend {
 protected:
  void expect_series(double k, double accuracy, std::size_t max_bytes = 0) {
    const Position direction{0.48, 0.6, 0.64};
    SoundSoft body(executor, ball(),
                   {.wavenumber = k, .accuracy = accuracy, .max_bytes = max_bytes});
    const kifmm::SoundSoftReport report = body.solve(kifmm::plane_wave(k, direction));
    EXPECT_LE(report.error, accuracy);
    EXPECT_EQ(report.stored, max_bytes == 0);
    for (const double distance : {1.0001, 2.0, double{INFINITY}}) {
      const double radius = std::min(distance, 2.0);
      const std::vector<Position> points = shell(radius, is_fast() ? 20 : 3);
      const std::vector<Amplitude> found =
          std::isinf(distance) ? body.far_field(points) : body.scattered(points);
      for (std::size_t i = 0; i < points.size(); ++i) {
        const double cosine =
            std::inner_product(direction.begin(), direction.end(), points[i].begin(), 0.0) / radius;
        ASSERT_LT(std::abs(found[i] - sphere_series(k, distance, cosine)), accuracy)
            << "k " << k << ", distance " << distance << ", point " << i;
      }
    }
  }

  /// A source inside a body has its own negative as the scattered field. The accuracy is relative
  /// to its largest value on the surface, from which it is at least `depth`.
  void expect_source(const Outline& arcs, Amplitude k, double accuracy, const Position& source,
                     double depth, const std::vector<Position>& points) {
    SoundSoft body(executor, arcs, {.wavenumber = k, .accuracy = accuracy});
    const kifmm::Field inside = kifmm::point_source(k, source);
    body.solve(inside);
    const std::vector<Amplitude> found = body.scattered(points);
    const std::vector<Amplitude> exact = inside(points);
    for (std::size_t i = 0; i < points.size(); ++i)
      EXPECT_LT(std::abs(found[i] + exact[i]), accuracy / (4 * pi * depth)) << "point " << i;
  }
};
KERNFOLD_ON_EVERY_BACKEND(Layers);

// Gauss's integral of the solid angle.
TEST_P(Layers, TheDoubleLayerOfOneCountsTheInside) {
  const kifmm::Curve curve(polygon({{0, -1}, {1, -1}, {0, 1}}),
                           {.panel_length = 2, .tolerance = is_fast() ? 1e-6 : 0.1});
  const Index nodes = std::ssize(curve.nodes());
  const Rings targets{0.3, -0.2, 0, 0, 0.5, -0.9999, 0.5, -1.0001, 1.01, -1, 0, 7};
  for_reals([&]<class T>() {
    const kifmm::DoubleLayerOptions options{.tolerance = std::is_same_v<T, float> ? 1e-6 : 1e-11};
    const Array<T> ones = upload(std::vector<T>(nodes, 1));
    Array<T> on = output<T>({nodes});
    kifmm::DoubleLayer<T>(executor, curve, options).apply(ones, on);
    // The nodes are rounded, which a node sees over its distance from the next panel.
    for (Index i = 0; const T value : on.to_host()) {
      const double spacing = curve.areas()[i] / (2 * pi * curve.nodes()[i].r);
      ASSERT_NEAR(value, -0.5, options.tolerance + 30 * epsilon<double> / spacing) << "node " << i;
      ++i;
    }
    Array<T> off = output<T>({6});
    kifmm::DoubleLayer<T>(executor, curve, view_of(targets), options).apply(ones, off);
    for (int i = 0; const T value : off.to_host())
      EXPECT_NEAR(value, i++ < 3 ? -1 : 0, options.tolerance);
  });
}

// On a unit sphere S has the eigenvalues i k j_l h_l, and D has i k^2 j_l' h_l - 1 / 2.
TEST_P(Layers, HasTheEigenvaluesOfASphere) {
  constexpr double k = 2;
  constexpr Index modes = 3;
  const Amplitude weight(0.5, -2);
  const kifmm::Curve curve(ball(), {.panel_length = 0.8});
  std::vector<Amplitude> harmonics;
  for (const Point& node : curve.nodes()) {
    for (unsigned m = 0; m < modes; ++m)
      harmonics.push_back(Amplitude(0.6, 0.8) *
                          std::sph_legendre(m + 1, m, std::atan2(node.r, node.z)));
  }
  Array<Amplitude> potentials = output<Amplitude>({std::ssize(curve.nodes()), modes});
  kifmm::DoubleLayer<Amplitude> layer(executor, curve, {modes, 1e-12, k, weight});
  EXPECT_TRUE(layer.report().stored);
  layer.apply(upload(harmonics, potentials.shape()), potentials);
  for (unsigned i = 0; const Amplitude found : potentials.to_host()) {
    const unsigned l = i % modes + 1;
    const double slope = hankel(l - 1, k).real() - (l + 1) / k * hankel(l, k).real();
    const Amplitude eigenvalue =
        Amplitude(0, k) * hankel(l, k) * (k * slope + weight * hankel(l, k).real()) - 0.5;
    ASSERT_LT(std::abs(found - eigenvalue * harmonics[i++]), 1e-11) << "entry " << i;
  }
}

// At k a = pi the inside resonates.
TEST_P(Layers, ScattersFromASphere) {
  if (!is_fast()) return expect_series(0.5, 1e-6);
  expect_series(1, 1e-10);
  expect_series(pi, 1e-10);
  if (is_fastest()) expect_series(30, 1e-10);
}

TEST_P(Layers, ScattersWithoutStoringItsMatrices) {
  if (!is_fast()) GTEST_SKIP() << "The sums and the corrections have smaller tests";
  expect_series(is_fastest() ? 12 : 2, 1e-8, 1);
}

TEST_P(Layers, ReproducesASourceInsideCorners) {
  if (!is_fast()) GTEST_SKIP() << "It takes minutes on this back end";
  std::vector<Position> points = shell(3, 5);
  points.insert(points.end(), {{1.001, 0, -1}, {0, 0.5, -1.00001}, {0, 0, 2.01}});
  expect_source(polygon({{0, -1}, {1, -1}, {1, 1}, {0, 1}}), 5, 1e-8, {0.3, 0.2, 0.1}, 0.63,
                points);
  // This cone runs clockwise.
  expect_source(polygon({{0, 2}, {1, -1}, {0, -1}}), {3, 1}, 1e-8, {0.1, 0, -0.3}, 0.63, points);
  expect_source(polygon({{1.2, 0}, {2, 0}, {2, 1}, {1.2, 1}, {1.2, 0}}), 0, 1e-4, {1.6, 0, 0.5},
                0.4, points);
}

// A plane wave is singular at a corner, as a source inside is not. The optical theorem says that
// the scattered power is 4 pi / k times the imaginary part of the forward amplitude.
TEST_P(Layers, GradesTowardsCornersAndConservesPower) {
  if (!is_fastest()) GTEST_SKIP() << "It takes minutes on this back end";
  constexpr double k = 2;
  constexpr double accuracy = 1e-8;
  SoundSoft body(executor, polygon({{0, -1}, {1, -1}, {1, 1}, {0, 1}}), {k, accuracy});
  const Index nodes = body.solve(kifmm::plane_wave(k, {0, 0, 1})).nodes;
  const kifmm::Curve sphere(ball(), {.panel_length = 1});
  std::vector<Position> directions;
  for (const Point& node : sphere.nodes()) directions.push_back({node.r, 0, node.z});
  double power = 0;
  for (Index i = 0; const Amplitude amplitude : body.far_field(directions))
    power += sphere.areas()[i++] * std::norm(amplitude);
  EXPECT_NEAR(power * k / (4 * pi), body.far_field({{{0, 0, 1}}})[0].imag(), accuracy);

  // The opposite wave needs no new panels but at the other corner, and the first then needs none.
  const Index both = body.solve(kifmm::plane_wave(k, {0, 0, -1})).nodes;
  EXPECT_LT(both, 3 * nodes / 2);
  EXPECT_EQ(body.solve(kifmm::plane_wave(k, {0, 0, 1})).nodes, both);
}

TEST_P(Layers, RefinesForEdgesAndNarrowGaps) {
  const double tolerance = is_fast() ? 1e-9 : 1e-2;
  // The charge that it takes to hold the upper surface at 1 and any lower one at -1, over eps0.
  const auto charge = [&](const Outline& arcs) {
    const auto volts = [](double z) { return z < 0 ? -1.0 : 1.0; };
    const kifmm::Curve curve = kifmm::refine(executor, arcs,
                                             [&](std::span<const Position> points) {
                                               std::vector<Amplitude> values;
                                               for (const Position& point : points)
                                                 values.emplace_back(volts(point[2]));
                                               return values;
                                             },
                                             {.tolerance = tolerance})
                                   .curve;
    std::vector<double> potentials;
    for (const Point& node : curve.nodes()) potentials.push_back(volts(node.z));
    Array<double> density = output<double>({std::ssize(potentials)});
    kifmm::SingleLayer<double>(executor, curve, {1, tolerance / 10})
        .solve(upload(potentials), density);
    double sum = 0;
    for (std::size_t i = 0; const double value : density.to_host())
      sum += value * curve.areas()[i] * (1 + potentials[i]) / 2, ++i;
    return sum;
  };
  EXPECT_NEAR(charge({kifmm::segment({0, 0}, {1, 0})}) / 8, 1, tolerance);
  if (!is_fast()) return;

  // A sphere and its image, whose gap is a ten-thousandth of their radius.
  constexpr double height = 1 + 5e-5;
  const double alpha = std::acosh(height);
  double exact = 0;
  for (int n = 1; n * alpha < 40; ++n) exact += 4 * pi * std::sinh(alpha) / std::sinh(n * alpha);
  EXPECT_NEAR(charge({ball(1, height)[0], ball(1, -height)[0]}) / exact, 1, tolerance);
}

// No closed form has a corner, so a solve that is 1000 times as accurate stands for the field.
TEST_P(Layers, TheAccuracyHoldsBesideACornerOrThePointIsRefused) {
  if (!is_fastest()) GTEST_SKIP() << "The refinement and the refusal are host code";
  const auto solved = [&](double accuracy) {
    SoundSoft body(executor, polygon({{0, -1}, {1, -1}, {1, 1}, {0, 1}}), {1, accuracy});
    body.solve(kifmm::plane_wave(1, {0, 0, 1}));
    return body;
  };
  const SoundSoft body = solved(1e-3);
  const SoundSoft finer = solved(1e-6);
  for (const double gap : {1e-2, 8e-4}) {
    const std::vector<Position> beside{{1 + gap, 0, 1 + gap}};
    EXPECT_LT(std::abs(body.scattered(beside)[0] - finer.scattered(beside)[0]), 1e-3);
  }
  // At a cone's tip the field is nearly a logarithm, and no panels resolve it.
  SoundSoft cone(executor, polygon({{0, -1}, {1, -1}, {0, 2}}), {1, 1e-3});
  cone.solve(kifmm::plane_wave(1, {0, 0, 1}));
  EXPECT_TRUE(rejects("of the corner at (r, z) = (0, 2)",
                      [&] { std::ignore = cone.scattered({{{0, 0, 2 + 1e-7}}}); }));
}

// The density is large at the tip, and so magnifies the solve's residual.
TEST_P(Layers, ASlenderConeMeetsAModestAccuracy) {
  if (!is_fastest()) GTEST_SKIP() << "The refinement is host code";
  const auto amplitude = [&](double accuracy) {
    SoundSoft cone(executor, polygon({{0, 0}, {0.1, 0}, {0, 1}}), {3, accuracy});
    cone.solve(kifmm::plane_wave(3, {0, 0, 1}));
    return cone.far_field({{{0, 0, 1}}})[0];
  };
  EXPECT_LT(std::abs(amplitude(0.1) - amplitude(1e-3)), 0.1);
}

TEST_P(Layers, BodiesThatOverlapAreRefused) {
  const auto beside_ball = [&](double z, double radius) {
    Outline arcs = ball();
    arcs.push_back(kifmm::circular_arc({0, z}, radius, -pi / 2, pi / 2));
    return SoundSoft(executor, arcs, {.accuracy = 1e-3});
  };
  EXPECT_TRUE(rejects("inside another body", [&] { beside_ball(0, 0.5); }));
  if (!is_fast()) return;
  EXPECT_TRUE(rejects("inside another body", [&] { beside_ball(1.5, 1); }));
  EXPECT_NO_THROW(beside_ball(2.000001, 1));
}

TEST_P(Layers, NamesWhatIsWrong) {
  const auto plan = [&](const Outline& arcs, const kifmm::SoundSoftOptions& options = {}) {
    return SoundSoft(executor, arcs, options);
  };
  EXPECT_TRUE(rejects("open at (r, z) = (1, 1)", [&] { plan(polygon({{0, 0}, {1, 0}, {1, 1}})); }));
  EXPECT_TRUE(rejects("no volume", [&] { plan(polygon({{0, 0}, {1, 0}, {0, 0}})); }));
  EXPECT_TRUE(rejects("grow with distance", [&] { plan(ball(), {{1, -1}}); }));
  EXPECT_TRUE(rejects("accuracy is 0", [&] { plan(ball(), {1, 0}); }));
  EXPECT_TRUE(rejects("wavelengths long", [&] { plan(ball(), {1e5}); }));
  EXPECT_TRUE(rejects("direction is (0, 0, 0)", [&] { kifmm::plane_wave(1, {}); }));
  EXPECT_TRUE(rejects("real for a real type", [&] {
    kifmm::DoubleLayer<double>(executor, kifmm::Curve(ball()), {.single_layer = {0, 1}});
  }));

  SoundSoft body = plan(ball(), {{0, 1}, 1e-3});
  const std::vector<Position> points{{0, 0, 2}, {0.5, 0, 0}};
  EXPECT_TRUE(rejects("call solve first", [&] { std::ignore = body.scattered(points); }));
  body.solve(kifmm::point_source({0, 1}, {}));
  EXPECT_TRUE(rejects("points[1] is inside", [&] { std::ignore = body.scattered(points); }));
  EXPECT_TRUE(rejects("no far field", [&] { std::ignore = body.far_field(points); }));
  EXPECT_TRUE(rejects("must be finite", [&] {
    body.solve([](auto all) { return std::vector(all.size(), Amplitude(NAN)); });
  }));
  EXPECT_NEAR(body.scattered(std::span(points).first(1))[0].real(), -std::exp(-2) / (8 * pi), 1e-4);
  if (!is_fastest()) return;

  // Neither more angles nor more panels resolve noise.
  const auto noisy = [&](bool round) {
    return [&, round](std::span<const Position> all) {
      std::vector<Amplitude> values;
      for (const Position& x : all) values.emplace_back(std::sin(1e12 * x[round ? 0 : 2]));
      return values;
    };
  };
  EXPECT_THROW(body.solve(noisy(true)), linalg::NotConverged);
  const kifmm::SoundSoftReport missed = body.solve(noisy(false));
  EXPECT_GT(missed.error, 0.1);
  ASSERT_EQ(missed.warnings.size(), 1U);
  EXPECT_NE(missed.warnings[0].find("stopped falling"), std::string::npos);
}

}  // namespace
}  // namespace kernfold::test
