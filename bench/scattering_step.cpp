// Prints the seconds that one iteration of vie::Scatterer takes on one thread, and the number of
// iterations to a residual of 1e-5. The arguments are the cells across a cube, its index, and k D.
// scripts/bench-scattering builds this against the first release, whose steps cost what ADDA's do.
#include <algorithm>
#include <chrono>
#include <cstdio>
#include <kernfold/vie.hpp>
#include <numbers>
#include <string>
#include <vector>

namespace kf = kernfold;

int main(int argc, char** argv) {
  if (argc != 4) return 2;
  const kf::Index n = std::stol(argv[1]);
  const double index = std::stod(argv[2]);
  const double side = std::stod(argv[3]) / static_cast<double>(n);
  const std::vector<kf::vie::Complex> permittivity(static_cast<std::size_t>(n * n * n),
                                                   index * index);

  std::vector<std::chrono::steady_clock::time_point> times;
  kf::vie::Scatterer cube(kf::Executor::cpu({.threads = 1}),
                          kf::host_view(permittivity.data(), n, n, n),
                          {.cells = {n, n, n},
                           .sides = {side, side, side},
                           .wavelength = 2 * std::numbers::pi,
                           .tolerance = 1e-5,
                           .progress = [&](double) {
                             return times.push_back(std::chrono::steady_clock::now()), true;
                           }});
  times.clear();
  const kf::Index iterations = cube.solve(kf::vie::PlaneWave{}).iterations;
  double least = 1e9;
  for (std::size_t i = 1; i < times.size(); ++i)
    least = std::min(least, std::chrono::duration<double>(times[i] - times[i - 1]).count());
  std::printf("%.6g %ld\n", least, iterations);
}
