#include <algorithm>
#include <complex>
#include <numeric>

#include "tour.hpp"

double tour::modal_kernel(const kf::Executor& executor) {
  const std::vector<double> pairs{0, 4, 3, 0};
  std::vector<double> values(32);
  // [green]
  kf::kifmm::Green<double> green(executor, {.modes = 32});
  green.evaluate(kf::host_view(pairs), kf::host_view(values));  // (count, 4) to (count, modes)
  // [green]
  std::vector<std::complex<double>> modes(32);
  std::vector<std::complex<double>> gradients(64);
  // [waves]
  kf::kifmm::Green<std::complex<double>> waves(
      executor, {.modes = 32, .kernel = {.wavenumber = 7}, .gradients = true});
  waves.evaluate(kf::host_view(pairs), kf::host_view(modes),
                 kf::host_view(gradients.data(), 32, 2));
  // [waves]
  return std::max(std::abs(values[0] * 20 * pi - 1) / 1e-14,
                  std::abs(modes[0] * 20.0 * pi - std::polar(1.0, 35.0)) / 1e-12);
}

double tour::translation(const kf::Executor& executor) {
  // [translations]
  const std::array list{kf::kifmm::Translation{.kind = kf::kifmm::Kind::m2m, .column = 0, .dr = 1}};
  kf::kifmm::Translations<double> plan(executor, list, {.modes = 2, .points = 48});
  kf::Array<double> matrices(executor, {1, 2, 48, 48});
  plan.compute(matrices);
  // [translations]
  double charge = 0;  // What one of the child's rings becomes is still one charge.
  for (kf::Index row = 0; row < 48; ++row) charge += matrices.data()[48 * row];
  return std::abs(charge - 1) / 1e-7;
}

double tour::revolved(const kf::Executor& executor) {
  const std::vector<double> ring{1, 0};
  std::vector<double> charges(1440);
  std::vector<double> potentials(1440);
  charges[0] = 1;
  // [revolved]
  kf::kifmm::RevolvedSum<double> sum(executor, kf::host_view(ring),
                                     {.angles = 1440, .tolerance = 1e-8});
  sum.apply(kf::host_view(charges), kf::host_view(potentials));  // (rings, angles)
  // [revolved]
  return std::abs(potentials[720] * 8 * pi - 1) / 1e-8;
}

double tour::disc(const kf::Executor& executor) {
  // [disc]
  const kf::kifmm::Curve curve(std::array{kf::kifmm::segment({0, 0}, {1, 0})});
  kf::kifmm::SingleLayer<double> layer(executor, curve, {.modes = 1, .tolerance = 1e-12});
  const std::vector<double> volts(curve.nodes().size(), 1.0);
  std::vector<double> density(volts.size());
  layer.solve(kf::host_view(volts), kf::host_view(density));  // (nodes, modes)
  const double capacitance =
      std::inner_product(density.begin(), density.end(), curve.areas().begin(), 0.0);  // 8 eps0
  // [disc]
  return std::abs(capacitance / 8 - 1) / 1e-10;
}
