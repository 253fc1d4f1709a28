// The potential of 2000 charged rings that form a sphere, at two points inside it.
#include <cmath>
#include <cstdio>
#include <kernfold/kifmm.hpp>
#include <numbers>
#include <vector>

namespace kf = kernfold;

int main() {
  // Rings at equal steps of z have equal areas, and so carry equal charges.
  constexpr int count = 2000;
  std::vector<double> rings;
  for (int i = 0; i < count; ++i) {
    const double z = (2 * i + 1.0) / count - 1;
    rings.insert(rings.end(), {std::sqrt(1 - z * z), z});
  }
  const std::vector<double> charges(count, 1.0 / count);
  const std::vector<double> targets{0, 0, 0.3, 0.2};  // Each row is (r, z).

  kf::kifmm::Sum<double> sum(kf::Executor::cpu(), kf::host_view(rings.data(), count, 2),
                             kf::host_view(targets.data(), 2, 2), {.modes = 1, .tolerance = 1e-9});
  std::vector<double> potentials(2);
  sum.apply(kf::host_view(charges), kf::host_view(potentials));

  // Inside a sphere the potential is the same everywhere, but for the gaps between the rings.
  const double exact = 1 / (4 * std::numbers::pi);
  std::printf("%.10f and %.10f, against %.10f\n", potentials[0], potentials[1], exact);
  return std::abs(potentials[0] / exact - 1) < 1e-9 &&
                 std::abs(potentials[1] / exact - 1) < 1.0 / count / count
             ? 0
             : 1;
}
