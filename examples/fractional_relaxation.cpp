// The fractional relaxation equation D^alpha y = -y, y(0) = 1, whose solution is the Mittag-Leffler
// function E_alpha(-t^alpha). That starts as t^alpha, so the implicit steps start short and grow.
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <kernfold/soe.hpp>
#include <vector>

namespace {

namespace kf = kernfold;

constexpr double alpha = 0.3;

double mittag_leffler(double z) {
  double sum = 0;
  for (int k = 0; k < 100; ++k) sum += std::pow(z, k) / std::tgamma(alpha * k + 1);
  return sum;
}

double largest_error(const std::vector<double>& lengths) {
  kf::soe::Convolution<double> derivative(kf::Executor::cpu(), kf::soe::caputo(alpha),
                                          {.dt = lengths[0], .t_max = 1, .tolerance = 1e-7});
  double y = 1;
  derivative.start(kf::host_view(&y));
  double error = 0;
  for (const double length : lengths) {
    double history = 0;
    const double coefficient = derivative.history(kf::host_view(&history), length);
    y = -history / (coefficient + 1);  // history + coefficient y = -y
    derivative.commit(kf::host_view(&y), length);
    error = std::max(error, std::abs(y - mittag_leffler(-std::pow(derivative.time(), alpha))));
  }
  return error;
}

}  // namespace

int main() {
  const double even = largest_error(std::vector(1024, 1.0 / 1024));
  const double graded =
      largest_error(kf::soe::graded_steps({.alpha = alpha, .t_max = 1, .steps = 1024}));
  std::printf("largest error in 1024 steps: %.1e if they are even, and %.1e if graded\n", even,
              graded);
  return graded < 1e-5 ? 0 : 1;
}
