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
    run.measure(count, [&] { green.evaluate(pairs, values); });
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

}  // namespace

void add_kifmm() {
  for (const Index modes : {1, 32}) {
    add_green<double>(modes);
    add_green<float>(modes);
  }
  add_translations(32);
}

}  // namespace kernfold::bench
