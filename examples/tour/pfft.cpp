#include "tour.hpp"

double tour::panels(const kf::Executor& executor) {
  const std::vector<double> charges{1, 0};
  std::vector<double> potentials(2);
  // [operator]
  const std::array elements{kf::pfft::quadrilateral({0, 0, 0}, {1, 0, 0}, {1, 1, 0}, {0, 1, 0}),
                            kf::pfft::triangle({0, 0, 2}, {1, 0, 2}, {0, 1, 2})};
  kf::pfft::Operator<double> matrix(executor, kf::pfft::laplace(), elements, {.tolerance = 1e-5});
  matrix.apply(kf::host_view(charges), kf::host_view(potentials));  // (count, matrix.size()) each
  // [operator]
  return std::abs(potentials[0] * pi / std::asinh(1) - 1) / 1e-5;
}
