// The stress in a viscoelastic solid with the modulus 2 + 3 exp(-t / 4), strained at a unit rate.
#include <cmath>
#include <cstdio>
#include <kernfold/soe.hpp>
#include <vector>

namespace kf = kernfold;

int main() {
  const std::vector<double> rates{0, 0.25};
  const std::vector<double> weights{2, 3};
  kf::soe::Convolution<double> memory(kf::Executor::cpu(), kf::soe::terms(rates, weights),
                                      {.dt = 0.01});

  const double strain_rate = 1;
  double stress = 0;
  memory.start(kf::host_view(&strain_rate));
  for (int k = 0; k < 1000; ++k) memory.step(kf::host_view(&strain_rate), kf::host_view(&stress));

  const double exact = 20 - 12 * std::expm1(-2.5);
  std::printf("stress at t = 10: %.14f, exact %.14f\n", stress, exact);
  return std::abs(stress - exact) < 1e-12 ? 0 : 1;
}
