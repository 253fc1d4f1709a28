// Light that scatters from a lossless cube, which is far smaller than the wavelength.
#include <cmath>
#include <cstdio>
#include <kernfold/vie.hpp>
#include <numbers>
#include <vector>

namespace kf = kernfold;

int main() {
  // The cube has sides of 1, and 10 cells along each. Its permittivity is 4.
  constexpr double wavelength = 1000;
  const std::vector<kf::vie::Complex> permittivity(1000, 4.0);
  kf::vie::Scatterer cube(
      kf::Executor::cpu(), kf::host_view(permittivity.data(), 10, 10, 10),
      {.cells = {10, 10, 10}, .sides = {0.1, 0.1, 0.1}, .wavelength = wavelength});
  cube.solve(kf::vie::PlaneWave{.direction = {0, 0, 1}, .polarization = {1, 0, 0}});
  const kf::vie::CrossSections sections = cube.cross_sections();

  // Rayleigh's law, with the cube's static polarizability. This grid is 0.2% below that, and so its
  // cross section is 0.4% below.
  const double k = 2 * std::numbers::pi / wavelength;
  const double rayleigh = std::pow(k, 4) * std::pow(1.578, 2) / (6 * std::numbers::pi);
  std::printf("scattering cross section %.4e, by Rayleigh's law %.4e\n", sections.scattering,
              rayleigh);
  return std::abs(sections.scattering / rayleigh - 1) < 0.005 ? 0 : 1;
}
