#include <cmath>
#include <numbers>

#include "bench/bench.hpp"

namespace kernfold::bench {
namespace {

using vie::Complex;

/// A sphere of index 1.5 and size parameter 5 that fills n^3 cells.
vie::Scatterer sphere(const Executor& executor, Index n, bool single) {
  const auto place = [=](Index i) {
    return static_cast<double>(2 * (i % n) + 1 - n) / static_cast<double>(n);
  };
  std::vector<Complex> permittivity(static_cast<std::size_t>(n * n * n));
  for (Index i = 0; i < n * n * n; ++i)
    permittivity[i] = std::hypot(place(i), place(i / n), place(i / n / n)) < 1 ? 2.25 : 1;
  return {executor,
          host_view(permittivity.data(), n, n, n),
          {.cells = {n, n, n},
           .wavelength = 0.2 * std::numbers::pi * static_cast<double>(n),
           .tolerance = single ? 1e-5 : 1e-6,
           .single_precision = single}};
}

template <class R>
void add_scattering(Index n) {
  constexpr bool single = std::is_same_v<R, float>;
  const std::string size = std::to_string(n);
  add_kernfold<R>("V1", "setup/" + size, [=](const Run& run) {
    run.measure(1, [&] {
      run.state.counters["bytes"] = static_cast<double>(sphere(run.executor, n, single).bytes());
    });
  });
  add_kernfold<R>("V1", "product/" + size, [=](const Run& run) {
    vie::Scatterer body = sphere(run.executor, n, single);
    const Array<Complex> currents = run.random<Complex>({n, n, n, 3, 2});
    Array<Complex> moments(run.executor, currents.shape());
    run.measure(1, [&] { body.radiate(currents, moments); });
  });
  add_kernfold<R>("V1", "solve/" + size, [=](const Run& run) {
    vie::Scatterer body = sphere(run.executor, n, single);
    run.measure(1, [&] {
      run.state.counters["steps"] = static_cast<double>(body.solve(vie::PlaneWave{}).iterations);
    });
  });
}

}  // namespace

void add_vie() {
  for (const Index n : {64, 128}) add_scattering<double>(n);
  add_scattering<float>(64);
}

}  // namespace kernfold::bench
