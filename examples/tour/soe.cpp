#include "tour.hpp"

double tour::first_steps() {
  // [readme]
  // The half-integral of 1000 signals, in constant time and memory a step.
  const auto executor = kf::Executor::best();  // Or cuda({.stream = stream}), cpu({.threads = 4}).
  const kf::soe::Kernel kernel = kf::soe::power(0.5);
  kf::soe::Convolution<double> memory(executor, kernel, {.dt = 0.01, .t_max = 1, .channels = 1000});
  const std::vector<double> ones(1000, 1.0);
  kf::Array<double> sigma(executor, kf::host_view(ones));  // Or view your own device memory.
  kf::Array<double> out(executor, {1000});
  memory.start(sigma);
  for (int k = 0; k < 100; ++k) memory.step(sigma, out);  // Queued on the executor's stream.
  const double result = out.to_host()[0];                 // 2 / sqrt(pi)
  // [readme]
  return std::abs(result * std::sqrt(pi) / 2 - 1) / 1e-9;
}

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
