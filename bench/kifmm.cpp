#include "bench/bench.hpp"

namespace kernfold::bench {
namespace {

/// Pairs of points uniform in the unit square, few enough that the results stay in cache.
template <class T>
void add_green(Index modes) {
  add("K1/kernfold/" + std::to_string(modes) + type_suffix<T>(), [=](benchmark::State& state) {
    constexpr Index count = 10'000;
    const Executor executor = Executor::cpu(cpu_options());
    kifmm::Green<T> green(executor, {modes});
    const Array<T> pairs = random_array<T>(executor, {count, 4}, 0, 1);
    Array<T> values(executor, {count, modes});
    measure(state, count, [&] { green.evaluate(pairs, values); });
  });
}

/// Every M2L into one column, for 8 modes.
void add_translations(Index points) {
  add("translate/kernfold/" + std::to_string(points), [=](benchmark::State& state) {
    constexpr Index modes = 8;
    std::vector<kifmm::Translation> all;
    for (Index dr = -3; dr <= 3; ++dr) {
      for (Index dz = -3; dz <= 3; ++dz) {
        if (dr * dr > 1 || dz * dz > 1) all.push_back({kifmm::Kind::m2l, 5, dr, dz});
      }
    }
    const Executor executor = Executor::cpu(cpu_options());
    kifmm::Translations<double> plan(executor, all, {modes, points});
    Array<double> matrices(executor, {std::ssize(all), modes, points, points});
    measure(state, std::ssize(all) * modes, [&] { plan.compute(matrices); });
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
