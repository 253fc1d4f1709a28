// The likelihood of 2000 equally spaced samples under a Gaussian process.
#include <cmath>
#include <cstdio>
#include <kernfold/toeplitz.hpp>
#include <numeric>
#include <vector>

namespace kf = kernfold;

int main() {
  constexpr int n = 2000;
  std::vector<double> covariance;  // At each lag from 1 - n to n - 1.
  for (int k = 1 - n; k < n; ++k) covariance.push_back(std::pow(0.99, std::abs(k)));
  kf::toeplitz::Solver<double> solver(kf::Executor::cpu(), {.levels = {{n}}},
                                      kf::host_view(covariance));

  const std::vector<double> samples(n, 1.0);
  std::vector<double> weights(n);
  const auto accuracy = solver.solve(kf::host_view(samples), kf::host_view(weights));
  const double misfit = std::inner_product(samples.begin(), samples.end(), weights.begin(), 0.0);
  const double deviance = misfit + solver.log_determinant().log;
  std::printf("deviance %.6f, residual %.1e\n", deviance, accuracy.residual);

  const double exact = 1 + (n - 1) * (0.01 / 1.99 + std::log(1 - 0.99 * 0.99));
  return std::abs(deviance / exact - 1) < 1e-10 ? 0 : 1;
}
