// The potential of a uniformly charged unit square, which is cut into 21 x 21 panels.
#include <cmath>
#include <cstdio>
#include <kernfold/pfft.hpp>
#include <numbers>
#include <vector>

namespace kf = kernfold;

int main() {
  constexpr int n = 21;
  constexpr double h = 1.0 / n;
  std::vector<kf::pfft::Element> panels;
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j < n; ++j) {
      const double x = i * h;
      const double y = j * h;
      panels.push_back(
          kf::pfft::quadrilateral({x, y, 0}, {x + h, y, 0}, {x + h, y + h, 0}, {x, y + h, 0}));
    }
  }
  kf::pfft::Operator<double> matrix(kf::Executor::cpu(), kf::pfft::laplace(), panels,
                                    {.tolerance = 1e-5});

  const std::vector<double> charges(panels.size(), h * h);
  std::vector<double> potentials(panels.size());
  matrix.apply(kf::host_view(charges), kf::host_view(potentials));

  const double centre = potentials[panels.size() / 2];
  const double exact = std::asinh(1.0) / std::numbers::pi;
  std::printf("at the centre %.7f, exact %.7f\n", centre, exact);
  return std::abs(centre / exact - 1) < 1e-5 ? 0 : 1;
}
