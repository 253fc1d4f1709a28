// A plane wave strikes a sound-soft cylinder aslant. This prints the wave that comes back.
#include <cmath>
#include <cstdio>
#include <kernfold/kifmm.hpp>
#include <vector>

namespace kf = kernfold;
using kf::kifmm::segment;

int main() {
  // The outline runs from the axis to the axis, with an arc for each side.
  const std::vector outline{segment({0, -1}, {0.5, -1}), segment({0.5, -1}, {0.5, 1}),
                            segment({0.5, 1}, {0, 1})};
  constexpr double k = 6;
  kf::kifmm::SoundSoft body(kf::Executor::cpu(), outline, {.wavenumber = k, .accuracy = 1e-6});
  const kf::kifmm::SoundSoftReport report = body.solve(kf::kifmm::plane_wave(k, {1, 0, 1}));

  const std::vector<kf::kifmm::Position> behind{{-1e4, 0, -1e4}};
  const double far = std::abs(body.far_field(behind)[0]);
  const double near = std::abs(body.scattered(behind)[0]) * std::hypot(1e4, 1e4);
  std::printf("%.6f, with an error of %.0e, on %td nodes\n", far, report.error, report.nodes);
  return std::abs(near - far) < 1e-3 ? 0 : 1;
}
