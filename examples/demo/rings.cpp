// The potential of many charged rings in one box at many rings in a separated box, mode by mode:
// sources to an equivalent density, a translation, and that density to the targets.
#include <cmath>
#include <numbers>
#include <random>

#include "demo.hpp"

namespace {

using kf::Index;
using kf::kifmm::Point;
using kf::kifmm::Surface;
using Points = std::vector<Point>;

constexpr Index count = 2000;
constexpr Index modes = 4;
constexpr Index p = 48;
constexpr Point source_centre{2.5, 0};
constexpr Point target_centre{0.5, 1};  // The box on the axis.

/// g_n as (targets, sources, modes).
std::vector<double> kernel(const kf::Executor& executor, const Points& targets,
                           const Points& sources) {
  std::vector<double> pairs;
  pairs.reserve(4 * targets.size() * sources.size());
  for (const Point& x : targets) {
    for (const Point& y : sources) pairs.insert(pairs.end(), {x.r, x.z, y.r, y.z});
  }
  const Index rows = std::ssize(pairs) / 4;
  kf::Array<double> g(executor, {rows, modes});
  kf::kifmm::Green<double>(executor, {modes}).evaluate(upload(executor, pairs, {rows, 4}), g);
  return g.to_host();
}

/// Strengths and potentials are (modes, rings).
std::vector<double> potential(const kf::Executor& executor, const Points& targets,
                              const Points& sources, const std::vector<double>& strengths) {
  std::vector<double> u(modes * targets.size());
  const std::size_t batch = 1 + 20'000 / sources.size();  // Targets whose kernels fit in cache.
  for (std::size_t first = 0; first < targets.size(); first += batch) {
    const std::size_t end = std::min(first + batch, targets.size());
    const std::vector<double> g =
        kernel(executor, {targets.data() + first, targets.data() + end}, sources);
    const double* next = g.data();
    for (std::size_t i = first; i < end; ++i) {
      for (std::size_t j = 0; j < sources.size(); ++j) {
        for (Index n = 0; n < modes; ++n)
          u[n * targets.size() + i] += *next++ * strengths[n * sources.size() + j];
      }
    }
  }
  return u;
}

std::vector<double> through_translation(const kf::Executor& executor, const Points& targets,
                                        const Points& sources,
                                        const std::vector<double>& strengths) {
  const Points check = kf::kifmm::surface_points(Surface::outer, source_centre, 1, p);
  const std::vector<double> g =
      kernel(executor, check, kf::kifmm::surface_points(Surface::inner, source_centre, 1, p));
  std::vector<double> by_mode(g.size());
  for (Index i = 0; i < modes * p * p; ++i) by_mode[i % modes * p * p + i / modes] = g[i];
  kf::Array<double> density(executor, {modes, p});
  kf::linalg::Tikhonov<double>(executor, {.rows = p, .columns = p})
      .solve(upload(executor, by_mode, {modes, p, p}),
             upload(executor, potential(executor, check, sources, strengths), {modes, p}), density);

  const std::vector<kf::kifmm::Translation> m2l{{kf::kifmm::Kind::m2l, 0, 2, -1}};
  kf::Array<double> matrices(executor, {modes, p, p});
  kf::kifmm::Translations<double>(executor, m2l, {modes, p}).compute(matrices);

  const std::vector<double> t = matrices.to_host();
  const std::vector<double> upward = density.to_host();
  std::vector<double> downward(modes * p);
  for (Index i = 0; i < modes * p * p; ++i)
    downward[i / p] += t[i] * upward[i / (p * p) * p + i % p];
  return potential(executor, targets,
                   kf::kifmm::surface_points(Surface::outer, target_centre, 1, p), downward);
}

/// Target 0 is on the axis, where mode 0 is sum q / (4 pi distance).
double axis_error(const std::vector<double>& u, const Point& target, const Points& sources) {
  double exact = 0;
  for (const Point& y : sources)
    exact += 1 / (4 * std::numbers::pi * std::hypot(y.r, y.z - target.z));
  return std::abs(u[0] / exact - 1);
}

}  // namespace

Outcome rings(const kf::Executor& executor) {
  std::mt19937 engine(2016);
  std::uniform_real_distribution<double> offset(-0.5, 0.5);
  Points sources;
  Points targets;
  for (Index i = 0; i < count; ++i) {
    sources.push_back({source_centre.r + offset(engine), source_centre.z + offset(engine)});
    targets.push_back({target_centre.r + offset(engine), target_centre.z + offset(engine)});
  }
  targets[0].r = 0;
  const std::vector<double> strengths(modes * count, 1);

  std::vector<double> fast;
  std::vector<double> plain;
  const double fast_seconds =
      seconds(1, [&] { fast = through_translation(executor, targets, sources, strengths); });
  const double plain_seconds =
      seconds(1, [&] { plain = potential(executor, targets, sources, strengths); });
  double error = axis_error(fast, targets[0], sources);
  for (Index i = 0; i < modes * count; ++i)
    error = std::max(error, std::abs(fast[i] - plain[i]) / plain[i % count]);
  return {"Modal KIFMM: 4 modes of 2,000 rings at 2,000 others, through one M2L, set-up included",
          "Coulomb's law on the axis, and the sum over pairs elsewhere",
          error,
          2e-9,
          fast_seconds,
          "sum over pairs",
          axis_error(plain, targets[0], sources),
          plain_seconds};
}
