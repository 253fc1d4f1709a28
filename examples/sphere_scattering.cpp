// A plane wave exp(i k z) meets a sound-soft unit sphere. Sources on the surface that cancel the
// wave there radiate the scattered field, whose far pattern is compared with the partial-wave
// series.
//
// This single-layer equation fails at the sphere's interior resonances, the first of which is k =
// pi.
#include <algorithm>
#include <cmath>
#include <complex>
#include <cstdio>
#include <exception>
#include <kernfold/kernfold.hpp>
#include <numbers>
#include <vector>

namespace {

using namespace kernfold;
using Complex = std::complex<double>;
constexpr double pi = std::numbers::pi;
constexpr double k = 2;
constexpr int rings = 40;

/// In triangles between lines of latitude and longitude.
std::vector<pfft::Element> unit_sphere() {
  const auto at = [](int i, int j) {
    const double polar = pi * i / rings;
    const double azimuth = pi * j / rings;
    return pfft::Vector{std::sin(polar) * std::cos(azimuth), std::sin(polar) * std::sin(azimuth),
                        std::cos(polar)};
  };
  std::vector<pfft::Element> panels;
  for (int j = 0; j < 2 * rings; ++j) {
    panels.push_back(pfft::triangle(at(0, 0), at(1, j), at(1, j + 1)));
    panels.push_back(pfft::triangle(at(rings, 0), at(rings - 1, j + 1), at(rings - 1, j)));
    for (int i = 1; i + 1 < rings; ++i) {
      panels.push_back(pfft::triangle(at(i, j), at(i + 1, j), at(i + 1, j + 1)));
      panels.push_back(pfft::triangle(at(i, j), at(i + 1, j + 1), at(i, j + 1)));
    }
  }
  return panels;
}

/// exp(i k d . x) at a triangle's centroid, with d at this angle from the z axis.
Complex wave(const pfft::Element& triangle, double angle) {
  double phase = 0;
  for (int c = 0; c < 3; ++c)
    phase += triangle.corners[c][0] * std::sin(angle) + triangle.corners[c][2] * std::cos(angle);
  return std::polar(1.0, k * phase / 3);
}

Complex series(double angle) {
  Complex sum = 0;
  for (unsigned n = 0; n < 20; ++n) {
    const double j = std::sph_bessel(n, k);
    sum +=
        (2.0 * n + 1) * j / Complex(j, std::sph_neumann(n, k)) * std::legendre(n, std::cos(angle));
  }
  return Complex(0, 1 / k) * sum;
}

}  // namespace

int main() try {
  const Executor executor = Executor::cpu();
  const std::vector<pfft::Element> panels = unit_sphere();
  pfft::Operator<Complex> matrix(executor, pfft::helmholtz(k), panels,
                                 {.tolerance = 1e-4, .preconditioner = true});

  std::vector<Complex> field(panels.size());
  std::vector<Complex> sources(panels.size());
  std::ranges::transform(panels, field.begin(), [](const auto& panel) { return -wave(panel, 0); });
  const linalg::Convergence result =
      linalg::gmres(executor, matrix, host_view(field), host_view(sources), {.tolerance = 1e-5},
                    matrix.preconditioner());

  std::printf("%zu panels, %d iterations\nangle  |far field|  series\n", panels.size(),
              static_cast<int>(result.iterations));
  double worst = 0;
  for (int degrees = 0; degrees <= 180; degrees += 30) {
    const double angle = pi * degrees / 180;
    Complex far = 0;
    for (Index i = 0; i < matrix.size(); ++i)
      far += sources[i] * std::conj(wave(panels[i], angle)) / (4 * pi);
    std::printf("%5d  %11.5f  %.5f\n", degrees, std::abs(far), std::abs(series(angle)));
    worst = std::max(worst, std::abs(far / series(angle) - 1.0));
  }
  // Panels of side h lie up to h^2 / 4 inside the sphere, and a reflected wave goes that way twice.
  const double allowed = 2 * k * std::pow(pi / rings, 2) / 4;
  std::printf("largest relative error %.1e; the mesh allows %.1e\n", worst, allowed);
  return worst <= allowed ? 0 : 1;
} catch (const std::exception& error) {
  std::puts(error.what());
  return 1;
}
