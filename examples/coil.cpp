// The field, the inductances and the force of a thick solenoid and a loop above it.
#include <array>
#include <cmath>
#include <cstdio>
#include <kernfold/kifmm.hpp>
#include <vector>

namespace kf = kernfold;

int main() {
  const std::array<kf::kifmm::Coil, 2> coils{
      {{.r = 0.015, .z = 0, .amperes = 0.5, .width = 0.01, .height = 0.1, .turns = 20'000},
       {.r = 0.02, .z = 0.07, .amperes = 0.001}}};
  const kf::Executor executor = kf::Executor::cpu();

  const std::vector<double> targets{0, 0, 0.015, 0.02};  // The centre, and a point in the winding.
  std::vector<double> field(6);
  kf::kifmm::coil_field(executor, coils, kf::host_view(targets.data(), 2, 2),
                        kf::host_view(field.data(), 2, 3));
  const std::vector<double> henries =
      kf::kifmm::inductances(executor, coils, {.wire_radius = 5e-4});
  const std::vector<double> newtons = kf::kifmm::axial_forces(executor, coils);

  std::printf("B_z is %.6f T at the centre, and %.6f T in the winding\n", field[1], field[4]);
  std::printf("L = %.6f H, M = %.4e H, and the loop feels %.4e N\n", henries[0], henries[1],
              newtons[1]);
  // The centre of a thick solenoid has a closed form, to which the loop adds 6e-9 of it.
  const double ends = (0.02 + std::hypot(0.02, 0.05)) / (0.01 + std::hypot(0.01, 0.05));
  return std::abs(field[1] / (1.25663706127e-6 * 1e7 * 0.05 * std::log(ends)) - 1) < 1e-8 ? 0 : 1;
}
