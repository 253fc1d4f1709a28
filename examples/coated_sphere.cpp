// A gold sphere of 80 nm in a shell of glass, in green light.
#include <cmath>
#include <complex>
#include <cstdio>
#include <kernfold/vie.hpp>

namespace kf = kernfold;

int main() {
  const kf::vie::Complex gold(0.47,
                              2.4);  // The refractive index, whose square is the permittivity.
  const kf::vie::Solids body{kf::vie::sphere(110, {1.45 * 1.45}),
                             kf::vie::sphere(80, {gold * gold})};
  const kf::vie::Scattering result =
      kf::vie::scatter(kf::Executor::cpu(), body, 550, {.accuracy = 0.01, .angles = {90}});

  std::printf("extinction %.0f nm^2, to within %.1f%%\n", result.sections.extinction,
              100 * result.error);
  std::printf("absorption %.0f nm^2, S11 at 90 degrees %.4f\n", result.sections.absorption,
              result.mueller[0][0]);
  for (const std::string& warning : result.warnings) std::printf("%s\n", warning.c_str());
  return std::abs(result.sections.extinction / 26552 - 1) < 0.01 ? 0 : 1;  // From Mie's series.
}
