#include "tour.hpp"

double tour::integrals(const kf::Executor& executor) {
  // [integrals]
  const std::vector<kf::vie::Point> offsets{{0, 0, 0}, {1, 0, 0}, {20, 3, 5}};
  std::vector<kf::vie::Weight> weights(2);
  weights[1].f[0].polynomial = {0, 1};  // The first weight is 1, and the second is linear in x.
  std::vector<double> values(6);
  kf::vie::cell_integrals(executor, {.wavenumber = 0}, offsets, weights,
                          kf::host_view(values.data(), 3, 2), {.tolerance = 1e-10});
  // [integrals]
  return std::abs(4 * pi * values[0] - 1.8823126443896601) / 1e-10;
}
