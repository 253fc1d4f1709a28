#include <cmath>
#include <numbers>

#include "bench/bench.hpp"

namespace kernfold::bench {
namespace {

using vie::Complex;

/// A staircase sphere of index 1.5 and size parameter 1 that fills n^3 cells.
vie::Scatterer sphere(const Executor& executor, Index n, bool single) {
  const auto place = [=](Index i) {
    return static_cast<double>(2 * (i % n) + 1 - n) / static_cast<double>(n);
  };
  std::vector<Complex> permittivity(static_cast<std::size_t>(n * n * n));
  for (Index i = 0; i < n * n * n; ++i)
    permittivity[i] =
        std::pow(place(i), 2) + std::pow(place(i / n), 2) + std::pow(place(i / n / n), 2) < 1 ? 2.25
                                                                                              : 1;
  const double side = std::cbrt(4 * std::numbers::pi / 3 /
                                static_cast<double>(std::ranges::count(permittivity, 2.25)));
  return {executor,
          host_view(permittivity.data(), n, n, n),
          {.cells = {n, n, n},
           .sides = {side, side, side},
           .wavelength = 2 * std::numbers::pi,
           .tolerance = single ? 1e-5 : 1e-6,
           .single_precision = single,
           .corrected = false}};
}

template <class R>
void add_scattering(Index n) {
  constexpr bool single = std::is_same_v<R, float>;
  const std::string size = std::to_string(n);
  add_kernfold<R>("V1", "setup/" + size, [=](const Run& run) {
    run.measure(1, [&] { sphere(run.executor, n, single); });
  });
  add_kernfold<R>("V1", "product/" + size, [=](const Run& run) {
    vie::Scatterer body = sphere(run.executor, n, single);
    const Array<Complex> currents = run.random<Complex>({n, n, n, 3, 2});
    Array<Complex> moments(run.executor, currents.shape());
    run.measure(1, [&] { body.radiate(currents, moments); });
  });
  // Items are products: one a step, and one for the residual at each end.
  add_kernfold<R>("V1", "solve/" + size, [=](const Run& run) {
    vie::Scatterer body = sphere(run.executor, n, single);
    Index steps = 0;
    run.measure(1, [&] { steps = body.solve(vie::PlaneWave{}).iterations; });
    run.state.SetItemsProcessed(run.state.iterations() * (steps + 2));
    run.count("bytes", peak_bytes());
    constexpr double mie = 0.215097596042885306 * std::numbers::pi;
    run.compare([&] { return Results{body.cross_sections().extinction}; },
                [] { return Results{mie}; });
  });
}

}  // namespace

void add_vie() {
  for (const Index n : {64, 128, 138}) add_scattering<double>(n);
  add_scattering<float>(64);
  // The transforms of a step, with little else: a scalar product for each of a cell's six unknowns.
  add("V1/transforms/64", [](const Run& run) {
    toeplitz::Operator<Complex> plan(run.executor, {{{64}, {64}, {64}}},
                                     run.random<Complex>({127, 127, 127}));
    const Array<Complex> x = run.random<Complex>({6, 64, 64, 64});
    Array<Complex> y(run.executor, x.shape());
    run.measure(1, [&] { plan.apply(x, y); });
  });
}

}  // namespace kernfold::bench
