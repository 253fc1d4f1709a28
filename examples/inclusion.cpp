// A lossy block over a conducting plane, driven by a magnetic dipole between the two: the setting
// of Tyrtyshnikov (2005). Lengths are in wavelengths. With a file's name, it writes a slice of the
// field.
#include <cmath>
#include <cstdio>
#include <fstream>
#include <kernfold/kernfold.hpp>
#include <numbers>
#include <vector>

namespace kf = kernfold;
using kf::vie::Complex;

namespace {

/// |E| at each point.
std::vector<double> strengths(kf::vie::Scatterer& body, const kf::Executor& executor,
                              const std::vector<kf::vie::Point>& points, kf::vie::Part part) {
  kf::Array<Complex> field(executor, {std::ssize(points), 3});
  body.field_at(points, field, part);
  const std::vector<Complex> e = field.to_host();
  std::vector<double> result(points.size());
  for (std::size_t i = 0; i < points.size(); ++i)
    result[i] = std::hypot(std::abs(e[3 * i]), std::abs(e[3 * i + 1]), std::abs(e[3 * i + 2]));
  return result;
}

}  // namespace

int main(int argc, char** argv) {
  const kf::Executor executor = kf::Executor::cpu();
  const std::vector<Complex> permittivity(24UL * 12 * 24, Complex(6, 2));
  kf::vie::Scatterer body(executor, kf::host_view(permittivity.data(), 24, 12, 24),
                          {.cells = {24, 12, 24},
                           .sides = {1.0 / 60, 1.0 / 60, 1.0 / 60},
                           .corner = {-0.2, 0.15, -0.2},
                           .wavelength = 1,
                           .conducting_plane = true});
  const auto convergence = body.solve(kf::vie::MagneticDipole{{0, 0.075, 0}, {0, 0, 1}});
  const auto [extinction, absorption, scattering] = body.cross_sections();

  std::printf(
      "%lld iterations. Of the power taken from the dipole's field, %.1f%% is absorbed and %.1f%% "
      "scattered.\n",
      static_cast<long long>(convergence.iterations), 100 * absorption / extinction,
      100 * scattering / extinction);

  // The loss again, as k Im(eps) |E|^2 summed over the cells' mean fields.
  std::vector<Complex> field(3 * permittivity.size());
  body.field(kf::host_view(field.data(), 24, 12, 24, 3));
  double loss = 0;
  for (const Complex& value : field)
    loss += 2 * std::numbers::pi * 2 * std::norm(value) / std::pow(60, 3);
  const double imbalance = std::abs(loss / absorption - 1);
  std::printf("The cells' mean fields account for the absorption to %.1e.\n", imbalance);

  if (argc > 1) {
    std::vector<kf::vie::Point> points;
    for (int row = 0; row < 80; ++row) {
      for (int i = 0; i < 120; ++i) points.push_back({(i - 59.5) / 120, (row + 0.5) / 120, 0});
    }
    const std::vector<double> total = strengths(body, executor, points, kf::vie::Part::total);
    const std::vector<double> scattered =
        strengths(body, executor, points, kf::vie::Part::scattered);
    std::ofstream table(argv[1]);
    for (std::size_t i = 0; i < points.size(); ++i)
      table << points[i][0] << ',' << points[i][1] << ',' << total[i] << ',' << scattered[i]
            << '\n';
  }
  return imbalance < 0.006 ? 0 : 1;  // Means leave out (index k side)^2 / 12.
}
