#include <cmath>
#include <numbers>
#include <optional>

#include "bench/bench.hpp"

namespace kernfold::bench {
namespace {

/// Pairs of points uniform in the unit square, few enough that the results stay in cache.
template <class T>
void add_green(Index modes) {
  add_kernfold<T>("K1", std::to_string(modes), [=](const Run& run) {
    constexpr Index count = 10'000;
    kifmm::Green<T> green(run.executor, {modes});
    const Array<T> pairs = run.random<T>({count, 4}, 0, 1);
    Array<T> values(run.executor, {count, modes});
    // About 75 flops for g_0, and for each further mode 9, with 120 to start the recurrence.
    run.measure(count * (modes == 1 ? 75 : 195 + 9 * modes),
                [&] { green.evaluate(pairs, values); });
    run.compare([=](const Run& each) {
      Array<T> own(each.executor, {count, modes});
      kifmm::Green<T>(each.executor, {modes}).evaluate(each.random<T>({count, 4}, 0, 1), own);
      return results_of(own);
    });
  });
}

/// Every M2L into one column, for 8 modes.
void add_translations(Index points) {
  add_kernfold<double>("translate", std::to_string(points), [=](const Run& run) {
    constexpr Index modes = 8;
    std::vector<kifmm::Translation> all;
    for (Index dr = -3; dr <= 3; ++dr) {
      for (Index dz = -3; dz <= 3; ++dz) {
        if (dr * dr > 1 || dz * dz > 1) all.push_back({kifmm::Kind::m2l, 5, dr, dz});
      }
    }
    kifmm::Translations<double> plan(run.executor, all, {modes, points});
    Array<double> matrices(run.executor, {std::ssize(all), modes, points, points});
    run.measure(std::ssize(all) * modes, [&] { plan.compute(matrices); });
  });
}

/// `count` rings evenly round the section of a torus of radii 2 and 1, or at random in it.
std::vector<double> torus(Index count, bool solid) {
  std::mt19937_64 engine(1);
  std::vector<double> rings;
  for (Index i = 0; i < count; ++i) {
    const double angle = 2 * std::numbers::pi * static_cast<double>(i) / static_cast<double>(count);
    const double radius = solid ? std::sqrt(std::uniform_real_distribution<double>()(engine)) : 1;
    rings.insert(rings.end(), {2 + radius * std::cos(angle), radius * std::sin(angle)});
  }
  return rings;
}

void count_operators(const Run& run, const kifmm::SumReport& report, std::size_t bytes) {
  for (const auto& [name, value] : {std::pair{"modes", report.modes},
                                    {"order", report.order},
                                    {"leaf", report.leaf_size},
                                    {"built", report.operators_built},
                                    {"used", report.operators_used},
                                    {"evaluated", report.translations_evaluated},
                                    {"bytes", static_cast<Index>(bytes)}}) {
    run.count(name, value);
  }
}

/// The potentials at the first angles of the first ring, by the sum over points.
Results first_points(const std::vector<double>& section, const Results& q, Index angles) {
  Results u(8);
  for (Index k = 0; k < 8; ++k) {
    for (Index j = 0; j < std::ssize(q); ++j) {
      const double* const y = &section[j / angles * 2];
      const double sine = std::sin(std::numbers::pi * static_cast<double>(j % angles - k) /
                                   static_cast<double>(angles));
      const double distance =
          std::hypot(y[0] - section[0], y[1] - section[1], 2 * std::sqrt(y[0] * section[0]) * sine);
      if (j != k) u[k] += q[j] / (4 * std::numbers::pi * distance);
    }
  }
  return u;
}

/// Points on the torus, set-up included. bench/solvers.py gives FMM3D the same ones.
void add_torus_points(Index rings, Index angles) {
  add_kernfold<double>("K3", std::to_string(rings), [=](const Run& run) {
    const std::vector<double> section = torus(rings, false);
    const Array<double> q = run.random<double>({rings, angles});
    Array<double> u(run.executor, q.shape());
    run.measure(q.size(), [&] {
      kifmm::RevolvedSum<double> sum(run.executor, host_view(section.data(), rings, 2),
                                     {.angles = angles, .tolerance = 1e-8});
      sum.apply(q, u);
      count_operators(run, sum.report(), sum.bytes());
    });
    run.compare([&] { return results_of(u); },
                [&] { return first_points(section, results_of(q), angles); });
  });
}

/// Eight modes at 1e-9. The direct sum has a hundredth of the targets, in runs of 16, and counts
/// only those.
void add_ring_sum(const std::string& which, Index rings) {
  add_kernfold<double>("K4", which + "/" + std::to_string(rings), [=](const Run& run) {
    const std::vector<double> all = torus(rings, which.starts_with("solid"));
    std::vector<double> few;
    for (Index i = 0; i < rings; i += 1600) few.insert(few.end(), &all[2 * i], &all[2 * i + 32]);
    const std::vector<double>& targets = which == "direct" ? few : all;
    const Index count = std::ssize(targets) / 2;
    const auto plan = [&] {
      return kifmm::Sum<double>(run.executor, host_view(all.data(), rings, 2),
                                host_view(targets.data(), count, 2),
                                {.modes = 8, .tolerance = 1e-9, .direct = which == "direct"});
    };
    const Array<double> q = run.random<double>({rings, 8});
    Array<double> u(run.executor, {count, 8});
    std::optional<kifmm::Sum<double>> sum;
    run.measure(count, [&] {
      if (!which.ends_with("apply")) sum.reset();
      if (!sum) sum = plan();
      sum->apply(q, u);
    });
    count_operators(run, sum->report(), sum->bytes());
    run.compare([&] { return results_of(u); },
                [&] {
                  Array<double> exact(run.executor, {64, 8});
                  kifmm::Sum<double>(run.executor, host_view(all.data(), rings, 2),
                                     host_view(targets.data(), 64, 2), {.modes = 8, .direct = true})
                      .apply(q, exact);
                  return results_of(exact);
                });
  });
}

/// Eight modes at 1e-6, on a sphere that is some wavelengths across. The direct sum has 64 targets.
void add_wave_sum(const std::string& which, Index wavelengths) {
  using Wave = std::complex<double>;
  add_kernfold<double>("K7", which + "/" + std::to_string(wavelengths), [=](const Run& run) {
    constexpr Index rings = 16'000;
    std::vector<double> all;
    for (Index i = 0; i < rings; ++i) {
      const double angle = std::numbers::pi * (static_cast<double>(i) + 0.5) / rings;
      all.insert(all.end(), {std::sin(angle), std::cos(angle)});
    }
    std::vector<double> few;
    for (Index i = 0; i < rings; i += rings / 4)
      few.insert(few.end(), &all[2 * i + rings / 4], &all[2 * i + rings / 4 + 32]);
    const Array<Wave> q = run.random<Wave>({rings, 8});
    const auto sum = [&](const std::vector<double>& targets, bool direct) {
      Array<Wave> u(run.executor, {std::ssize(targets) / 2, 8});
      kifmm::Sum<Wave> plan(run.executor, host_view(all.data(), rings, 2),
                            host_view(targets.data(), u.shape()[0], 2),
                            {.modes = 8,
                             .direct = direct,
                             .kernel = {std::numbers::pi * static_cast<double>(wavelengths)}});
      plan.apply(q, u);
      count_operators(run, plan.report(), plan.bytes());
    };
    const bool direct = which == "direct";
    run.measure(direct ? 64 : rings, [&] { sum(direct ? few : all, direct); });
  });
}

/// A plane wave on a sphere or a torus, to 1e-10 and 1e-6. `again` leaves out the set-up.
void add_sound_soft(const std::string& which) {
  add_kernfold<double>("K8", which, [=](const Run& run) {
    using std::numbers::pi;
    const bool sphere = which.starts_with("sphere");
    const kifmm::SoundSoftOptions options{sphere ? 30 : 18, sphere ? 1e-10 : 1e-6};
    const std::array arcs{sphere ? kifmm::circular_arc({}, 1, -pi / 2, pi / 2)
                                 : kifmm::circular_arc({9, 0}, 1, 0, 2 * pi)};
    std::optional<kifmm::SoundSoft> body;
    const auto solve = [&] {
      if (!which.ends_with("again") || !body) body.emplace(run.executor, arcs, options);
      body->solve(kifmm::plane_wave(options.wavenumber, {4, 0, 1}));
    };
    if (which.ends_with("again")) solve();
    run.measure(1, solve);
    run.count("nodes", body->report().nodes);
    run.count("modes", body->report().modes);
    run.count("steps", body->report().iterations);
    run.count("bytes", static_cast<Index>(body->bytes()));
  });
}

}  // namespace

void add_kifmm() {
  add_torus_points(700, 1440);
  add_torus_points(2200, 4608);
  add_ring_sum("direct", 100'000);
  for (const Index rings : {100'000, 1'000'000}) {
    for (const char* which : {"curve", "solid", "curve_apply"}) add_ring_sum(which, rings);
  }
  for (const Index modes : {1, 32}) {
    add_green<double>(modes);
    add_green<float>(modes);
  }
  add_translations(32);
  for (const Index wavelengths : {3, 30, 100}) {
    for (const char* which : {"fmm", "direct"}) add_wave_sum(which, wavelengths);
  }
  for (const char* which : {"sphere", "sphere_again", "torus", "torus_again"})
    add_sound_soft(which);
}

}  // namespace kernfold::bench
