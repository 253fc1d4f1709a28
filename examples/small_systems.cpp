// A straight line fitted to three points, and a Toeplitz system solved by iteration.
#include <cmath>
#include <cstdio>
#include <kernfold/linalg.hpp>
#include <kernfold/toeplitz.hpp>
#include <vector>

namespace kf = kernfold;

int main() {
  const kf::Executor executor = kf::Executor::cpu();

  // Each row of B is (1, t), and A holds the values at those times. The batch has one problem.
  const std::vector<double> b{1, 0, 1, 1, 1, 2};
  const std::vector<double> a{1, 3, 5};
  std::vector<double> line(2);
  kf::linalg::Tikhonov<double> solver(executor, {.rows = 3, .columns = 2});
  solver.solve(kf::host_view(b.data(), 1, 3, 2), kf::host_view(a.data(), 1, 3, 1),
               kf::host_view(line.data(), 1, 2, 1));
  std::printf("the line is %g + %g t\n", line[0], line[1]);

  // The matrix has 4 on its diagonal and 1 beside it. The solver starts from the x that it is
  // given.
  const std::vector<double> symbol{0, 1, 4, 1, 0};
  kf::toeplitz::Operator<double> matrix(executor, {.levels = {{3}}}, kf::host_view(symbol));
  const std::vector<double> rhs{5, 6, 5};
  std::vector<double> x(3);
  const kf::linalg::Convergence result = kf::linalg::gmres(executor, matrix, kf::host_view(rhs),
                                                           kf::host_view(x), {.tolerance = 1e-10});
  std::printf("x = (%g, %g, %g), with a residual of %.0e\n", x[0], x[1], x[2], result.residual);

  return std::hypot(line[0] - 1, line[1] - 2) < 1e-14 && std::abs(x[1] - 1) < 1e-9 ? 0 : 1;
}
