#include "tour.hpp"

double tour::implicit_step(const kf::Executor& executor) {
  // [implicit]
  kf::soe::Convolution<double> derivative(executor, kf::soe::caputo(0.5), {.dt = 1e-3, .t_max = 1});
  double y = 1;
  derivative.start(kf::host_view(&y));
  for (int k = 0; k < 1000; ++k) {
    double history = 0;
    const double coefficient = derivative.history(kf::host_view(&history));
    y = -history / (coefficient + 1);  // Solves D^(1/2) y = -y.
    derivative.commit(kf::host_view(&y));
  }
  // [implicit]
  return std::abs(y - std::exp(1) * std::erfc(1)) / 1e-3;  // First order, as y has a root at 0.
}
