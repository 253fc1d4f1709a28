// Sums of a kernel over a grid of 3 x 3 points: first at every point, and then in total.
#include <cmath>
#include <cstdio>
#include <kernfold/toeplitz.hpp>
#include <numeric>
#include <vector>

namespace kf = kernfold;

int main() {
  // The symbol holds the kernel 1 / (1 + |k|^2) at each difference k = i - j, from -2 to 2.
  std::vector<double> entries;
  for (int k1 = -2; k1 <= 2; ++k1) {
    for (int k2 = -2; k2 <= 2; ++k2) entries.push_back(1.0 / (1 + k1 * k1 + k2 * k2));
  }
  const auto symbol = kf::host_view(entries.data(), 5, 5);
  const kf::Executor executor = kf::Executor::cpu();

  // The product y = A x, where x is 1 everywhere.
  kf::toeplitz::Operator<double> matrix(executor, {.levels = {{3}, {3}}}, symbol);
  const std::vector<double> x(9, 1.0);
  std::vector<double> y(9);
  matrix.apply(kf::host_view(x.data(), 3, 3), kf::host_view(y.data(), 3, 3));

  // The form x' A x, from the factors of x along each level.
  kf::toeplitz::Form<double> form(executor, {.levels = {{3}, {3}}});
  const std::vector<double> ones(3, 1.0);
  for (const int level : {0, 1}) form.set_vectors(level, kf::host_view(ones), kf::host_view(ones));
  double total = 0;
  form.evaluate(symbol, kf::host_view(&total));

  std::printf("at the centre %.6f, in total %.6f\n", y[4], total);
  const double sum = std::accumulate(y.begin(), y.end(), 0.0);
  return std::abs(y[4] - 13.0 / 3) < 1e-13 && std::abs(total - sum) < 1e-12 ? 0 : 1;
}
