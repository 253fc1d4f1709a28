// T is ill-conditioned, so it is judged by the field that it produces and never entry by entry.
#include <array>
#include <cmath>
#include <numbers>
#include <utility>

#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

using kifmm::Kind;
using kifmm::Point;
using kifmm::Surface;
using kifmm::Translation;
using Points = std::vector<Point>;

/// g_n from each source to each target, as (modes, targets, sources), from the reference back end.
std::vector<double> kernel_matrices(const Points& targets, const Points& sources, Index modes) {
  std::vector<double> pairs;
  for (const Point& x : targets) {
    for (const Point& y : sources) pairs.insert(pairs.end(), {x.r, x.z, y.r, y.z});
  }
  const Index count = std::ssize(pairs) / 4;
  std::vector<double> g(count * modes);
  kifmm::Green<double>(Executor::reference(), {modes})
      .evaluate(host_view(pairs.data(), count, 4), host_view(g.data(), count, modes));
  std::vector<double> matrices(g.size());
  for (Index i = 0; i < count * modes; ++i) matrices[i % modes * count + i / modes] = g[i];
  return matrices;
}

/// Mode by mode, left (modes, any, inner) times right (modes, inner, width).
template <class T>
std::vector<double> multiply(const T* left, Index rows, const std::vector<double>& right,
                             Index modes, Index inner) {
  const Index width = std::ssize(right) / modes / inner;
  std::vector<double> product(modes * rows * width);
  for (Index i = 0; i < modes * rows; ++i) {
    for (Index l = 0; l < inner; ++l) {
      for (Index j = 0; j < width; ++j) {
        product[i * width + j] += left[i * inner + l] * right[(i / rows * inner + l) * width + j];
      }
    }
  }
  return product;
}

struct Box {
  Point corner;
  double side;

  [[nodiscard]] Points surface(Surface which, Index points) const {
    return kifmm::surface_points(which, {corner.r + side / 2, corner.z + side / 2}, side, points);
  }
  [[nodiscard]] Box child(const Translation& quadrant) const {
    return {{corner.r + side / 2 * static_cast<double>(quadrant.dr),
             corner.z + side / 2 * static_cast<double>(quadrant.dz)},
            side / 2};
  }
  /// A 3 x 3 grid that stops `margin` sides short of the edges.
  [[nodiscard]] Points inside(double margin) const {
    Points points;
    for (const double r : {margin, 0.45, 1 - margin}) {
      for (const double z : {margin, 0.6, 1 - margin})
        points.push_back({corner.r + r * side, corner.z + z * side});
    }
    return points;
  }
};

/// The translations of one far interaction, from a child to a child.
struct Chain {
  Translation up;
  Translation across;
  Translation down;

  Chain(Index column, Index dr, Index dz, Index quadrants)
      : up{Kind::m2m, column + dr, quadrants & 1, quadrants >> 1 & 1},
        across{Kind::m2l, column, dr, dz},
        down{Kind::l2l, column, quadrants >> 2 & 1, quadrants >> 3 & 1} {}
};

class Translations : public OnEveryBackend {
 protected:
  /// The worst error, relative to mode 0, of the field from unit rings in a child box through M2M,
  /// M2L and L2L. The boxes have a side and a height of their own, which T must not depend on.
  template <class T>
  double worst_error(const std::vector<Chain>& chains, const kifmm::TranslationOptions& options,
                     double margin = 0.2) {
    const Index modes = options.modes;
    const Index p = options.points;
    std::vector<Translation> all;
    for (const Chain& chain : chains) all.insert(all.end(), {chain.up, chain.across, chain.down});
    Array<T> computed = output<T>({std::ssize(all), modes, p, p});
    kifmm::Translations<T>(executor, all, options).compute(computed);
    const std::vector<T> matrices = computed.to_host();

    double worst = 0;
    const T* next = matrices.data();
    for (const Chain& chain : chains) {
      constexpr double side = 0.125;
      const auto box_at = [](Index column, Index row) {
        return Box{{side * static_cast<double>(column), side * static_cast<double>(row) - 3}, side};
      };
      const Box source = box_at(chain.up.column, chain.across.dz).child(chain.up);
      const Box target = box_at(chain.down.column, 0).child(chain.down);

      std::vector<double> density = upward_density(source, margin, modes, p);
      for (int i = 0; i < 3; ++i, next += modes * p * p)
        density = multiply(next, p, density, modes, p);
      const auto outward =
          kernel_matrices(target.inside(margin), target.surface(Surface::outer, p), modes);
      const auto field = multiply(outward.data(), 9, density, modes, p);
      const auto exact = kernel_matrices(target.inside(margin), source.inside(margin), modes);
      for (std::size_t i = 0; i < exact.size(); ++i) {
        const double error = std::abs(field[i] - exact[i]) / exact[i % 81];
        worst = std::isnan(error) ? HUGE_VAL : std::max(worst, error);
      }
    }
    return worst;
  }

 private:
  /// S2M for each of the box's inside() rings.
  static std::vector<double> upward_density(const Box& box, double margin, Index modes, Index p) {
    const Points check = box.surface(Surface::outer, p);
    const auto b = kernel_matrices(check, box.surface(Surface::inner, p), modes);
    const auto a = kernel_matrices(check, box.inside(margin), modes);
    std::vector<double> density(a.size());
    linalg::Tikhonov<double>(Executor::cpu({.threads = 1}), {p, p})
        .solve(host_view(b.data(), modes, p, p), host_view(a.data(), modes, p, 9),
               host_view(density.data(), modes, p, 9));
    return density;
  }
};
KERNFOLD_ON_EVERY_BACKEND(Translations);

// The error that QR is known to leave in one far interaction between scattered rings, over modes 0
// to 32. The rings here come within a tenth of the parent boxes' side of their facing corners.
struct Known {
  Index points;
  double off_axis;
  double on_axis;
};
constexpr std::array<Known, 4> known{
    {{24, 2e-6, 2e-5}, {32, 2e-8, 8e-7}, {48, 1e-11, 2e-9}, {64, 3e-14, 6e-13}}};

// Off the axis the error is the aliasing of a circle of p rings at the next box's check surface, a
// fraction of (0.757 / 1.243)^p that depends on the rings and not on the solver. The known figures
// are one-digit samples of it on other rings, so they fix it only to within a factor of 2.
TEST_P(Translations, ReachTheKnownAccuracyOffTheAxis) {
  for (const Known& row : known) {
    EXPECT_LT(worst_error<double>({{5, 2, 0, 0b0100}}, {33, row.points}), 2 * row.off_axis)
        << row.points;
  }
}

TEST_P(Translations, ReachTheKnownAccuracyOnTheAxis) {
  for (const Known& row : known) {
    EXPECT_LT(worst_error<double>({{0, 0, 2, 0b1000}}, {33, row.points}), row.on_axis)
        << row.points;
  }
}

// Rings in the very corners are the hardest for circles of p points, whatever solves for T. There
// the error must be that of the reference back end's textbook QR, give or take the rounding of the
// chain.
TEST_P(Translations, AreAsAccurateAsTextbookQrInTheCorners) {
  const std::vector<Chain> chains{{5, 2, 0, 0b0100}, {0, 0, 2, 0b1000}};
  for (const Index p : {32, 64}) {
    const double error = worst_error<double>(chains, {2, p}, 1e-3);
    const Executor own = std::exchange(executor, Executor::reference());
    EXPECT_LT(error, 1.1 * worst_error<double>(chains, {2, p}, 1e-3) + known[3].off_axis) << p;
    executor = own;
  }
}

// Every quadrant, offsets on every side, columns whose circles cross the axis, and shared factors.
TEST_P(Translations, HoldForEveryKindOfNeighbour) {
  const std::vector<Chain> chains{{0, 2, 0, 0b0100},   {0, 3, -3, 0b0011}, {1, -1, 2, 0b1110},
                                  {2, -2, -1, 0b1001}, {2, 0, -2, 0b0110}, {40, -3, 2, 0b1111}};
  EXPECT_LT(worst_error<double>(chains, {3, 24}), known[0].on_axis);
  // Float's sqrt(alpha) = 1e-6 |B| limits each of the three translations to a few times that.
  EXPECT_LT(worst_error<float>(chains, {3, 24}), known[0].on_axis + 1e-5);
}

TEST_P(Translations, HoldFarFromTheAxis) {
  EXPECT_LT(worst_error<double>({{1'000'000, -2, 1, 0b0001}}, {2, 24}), known[0].off_axis);
}

// alpha = 1e-12 is known to stop near 1e-8, where the default goes on to 1e-11.
TEST_P(Translations, OfferAnAbsoluteAlpha) {
  const double error = worst_error<double>({{5, 2, 0, 0b0100}}, {2, 48, {.alpha = 1e-12}});
  EXPECT_LT(error, 1e-8);
  EXPECT_GT(error, known[2].off_axis);
}

// With one point a surface, T = g(check, source) / g(check, equivalent), which has no conditioning.
TEST_P(Translations, OfOnePointAreARatio) {
  const std::vector<Translation> one{{Kind::m2l, 3, 0, 2}};
  Array<double> t = output<double>({2});
  kifmm::Translations<double>(executor, one, {2, 1}).compute(t);
  const Points check = Box{{3, 0}, 1}.surface(Surface::inner, 1);
  const auto a = kernel_matrices(check, Box{{3, 2}, 1}.surface(Surface::inner, 1), 2);
  const auto b = kernel_matrices(check, Box{{3, 0}, 1}.surface(Surface::outer, 1), 2);
  for (Index n = 0; n < 2; ++n) EXPECT_NEAR(t.to_host()[n] * b[n] / a[n], 1, 2e-13);
}

TEST_P(Translations, AcceptEmptySizesAndRefuseBadOnes) {
  const auto make = [&](const std::vector<Translation>& list,
                        const kifmm::TranslationOptions& options) {
    return [=, this] {
      Array<double> nothing(executor, {std::ssize(list), 0, 32, 32});
      kifmm::Translations<double>(executor, list, options).compute(nothing);
    };
  };
  EXPECT_NO_THROW(make({}, {.modes = 0})());
  EXPECT_NO_THROW(make({{Kind::m2m}}, {.modes = 0})());
  EXPECT_TRUE(rejects("matrices has shape", make({{Kind::m2m}}, {})));
  EXPECT_TRUE(rejects("translations[1].column is -1", make({{Kind::m2m}, {Kind::l2l, -1}}, {})));
  EXPECT_TRUE(rejects("translations[0].dz is 2", make({{Kind::m2m, 0, 0, 2}}, {})));
  EXPECT_TRUE(rejects("translations[0].dr is -2", make({{Kind::m2l, 1, -2, 0}}, {})));
  EXPECT_TRUE(rejects("(1, -1)", make({{Kind::m2l, 4, 1, -1}}, {})));
  EXPECT_TRUE(rejects("points is 2000", make({}, {.points = 2000})));
  EXPECT_TRUE(rejects("alpha is inf", make({}, {.regularization = {.alpha = INFINITY}})));
}

TEST(Surfaces, AreMidpointsOfTheArcOffTheAxis) {
  using std::numbers::sqrt2;
  const Points circle = kifmm::surface_points(Surface::inner, {10, 1}, 2, 2);
  EXPECT_NEAR(circle[0].r, 10, 1e-15);
  EXPECT_NEAR(circle[0].z, 0.9 - sqrt2, 1e-15);
  const Points half = kifmm::surface_points(Surface::outer, {0, 0}, 2, 2);
  EXPECT_NEAR(half[1].r, (3.8 - sqrt2) / sqrt2, 1e-15);
  EXPECT_NEAR(half[1].z, (3.8 - sqrt2) / sqrt2, 1e-15);
  EXPECT_TRUE(
      rejects("centre is (-1", [] { kifmm::surface_points(Surface::inner, {-1, 0}, 1, 4); }));
  EXPECT_TRUE(rejects("side is 0", [] { kifmm::surface_points(Surface::inner, {1, 0}, 0, 4); }));
}

}  // namespace
}  // namespace kernfold::test
