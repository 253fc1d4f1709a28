// The fractional relaxation equation D^alpha y = -y, y(0) = 1, whose solution is the Mittag-Leffler
// function E_alpha(-t^alpha). That is singular at 0, so the implicit steps start short and grow.
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <kernfold/kernfold.hpp>

namespace {

namespace kf = kernfold;

constexpr double alpha = 0.7;
constexpr double end = 5;

double mittag_leffler(double z) {
  double sum = 0;
  for (int k = 0; k < 80; ++k) sum += std::pow(z, k) / std::tgamma(alpha * k + 1);
  return sum;
}

double largest_error(int steps) {
  const auto time = [=](int k) { return end * std::pow(static_cast<double>(k) / steps, 2); };
  kf::soe::Convolution<double> derivative(kf::Executor::cpu(), kf::soe::caputo(alpha),
                                          {.dt = time(1), .t_max = end});
  double y = 1;
  derivative.start(kf::host_view(&y));
  double error = 0;
  for (int k = 1; k <= steps; ++k) {
    const double length = time(k) - time(k - 1);
    double history = 0;
    const double coefficient = derivative.history(kf::host_view(&history), length);
    y = -history / (coefficient + 1);  // history + coefficient y = -y
    derivative.commit(kf::host_view(&y), length);
    error = std::max(error, std::abs(y - mittag_leffler(-std::pow(time(k), alpha))));
  }
  std::printf("%5d steps, %ld exponentials: largest error %.2e\n", steps, derivative.terms(),
              error);
  return error;
}

}  // namespace

int main() {
  const double coarse = largest_error(1000);
  const double order = std::log2(coarse / largest_error(4000)) / 2;
  std::printf("order %.2f, against 2 - alpha = %.2f\n", order, 2 - alpha);
  return std::abs(order - (2 - alpha)) < 0.1 ? 0 : 1;
}
