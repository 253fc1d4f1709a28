// The magnetic field of a coil of 20,000 turns, against the formula for its axis.
//
// A turn of radius a with current I has the vector potential A = 2 pi mu0 I a g_1, round the axis.
// Then B_r = -dA/dz and B_z = A / r + dA/dr, which on the axis is 2 dA/dr.
#include <cmath>
#include <cstdio>
#include <kernfold/kernfold.hpp>
#include <numbers>
#include <vector>

namespace kf = kernfold;

int main() {
  constexpr double mu0 = 4e-7 * std::numbers::pi;
  constexpr double current = 0.5;
  constexpr double pitch = 2e-4;
  std::vector<double> turns;
  std::vector<double> strengths;
  for (int layer = 0; layer < 40; ++layer) {
    for (int turn = 0; turn < 500; ++turn) {
      const double radius = 0.01 + pitch * layer;
      turns.insert(turns.end(), {radius, pitch * (turn - 249.5)});
      strengths.insert(strengths.end(), {0, 2 * std::numbers::pi * mu0 * current * radius});
    }
  }
  // A map of the bore and beyond its ends. Each row of 20 points begins on the axis.
  std::vector<double> probes;
  for (int row = -200; row <= 200; ++row) {
    for (int i = 0; i < 20; ++i) probes.insert(probes.end(), {4.5e-4 * i, 5e-4 * row});
  }
  const kf::Index count = std::ssize(probes) / 2;

  const kf::Executor executor = kf::Executor::cpu();
  kf::kifmm::Sum<double> sum(executor, kf::host_view(turns.data(), std::ssize(turns) / 2, 2),
                             kf::host_view(probes.data(), count, 2),
                             {.modes = 2, .tolerance = 1e-10, .gradients = true});
  std::vector<double> potentials(2 * count);
  std::vector<double> gradients(4 * count);
  sum.apply(kf::host_view(strengths.data(), std::ssize(turns) / 2, 2),
            kf::host_view(potentials.data(), count, 2),
            kf::host_view(gradients.data(), count, 2, 2));

  std::printf("   z (mm)   B_z on the axis (mT)   formula (mT)   B_r at r = 8.55 mm (mT)\n");
  double worst = 0;
  for (kf::Index i = 0; i < count; i += 20) {
    const double z = probes[2 * i + 1];
    double formula = 0;
    for (std::size_t j = 0; j < turns.size(); j += 2) {
      const double a = turns[j];
      formula += mu0 * current * a * a / 2 / std::pow(std::hypot(a, z - turns[j + 1]), 3);
    }
    const double field = 2 * gradients[4 * i + 2];
    worst = std::max(worst, std::abs(field / formula - 1));
    if (i % 1000 == 0) {
      std::printf("%9.1f %22.9f %14.9f %25.9f\n", 1e3 * z, 1e3 * field, 1e3 * formula,
                  -1e3 * gradients[4 * (i + 19) + 3]);
    }
  }
  std::printf("Largest relative error on the axis: %.1e, with order %lld\n", worst,
              static_cast<long long>(sum.report().order));
  // The tolerance is of the fields' magnitudes, which 10 cm away are under 20 times their axial
  // sum.
  return worst < 2e-9 ? 0 : 1;
}
