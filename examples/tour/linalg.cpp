#include "tour.hpp"

double tour::tikhonov(const kf::Executor& executor) {
  const std::vector<double> b{1, 0, 1, 1, 1, 2};
  const std::vector<double> a{1, 3, 5};
  std::vector<double> x(2);
  const auto matrices = kf::host_view(b.data(), 1, 3, 2);
  const auto rhs = kf::host_view(a.data(), 1, 3, 1);
  const auto solutions = kf::host_view(x.data(), 1, 2, 1);
  // [tikhonov]
  kf::linalg::Tikhonov<double> solver(executor, {.rows = 3, .columns = 2, .capacity = 1});
  solver.solve(matrices, rhs, solutions);  // (batch, 3, 2), (batch, 3, k), (batch, 2, k)

  solver.factor(matrices);       // Or keep the factors of up to `capacity` matrices,
  solver.apply(rhs, solutions);  // and apply them later, with the same bits.
  // [tikhonov]
  return std::hypot(x[0] - 1, x[1] - 2) / 1e-14;
}

double tour::krylov(const kf::Executor& executor) {
  const std::vector<double> symbol{0, 1, 4, 1, 0};
  kf::toeplitz::Operator<double> a(executor, {.levels = {{3}}}, kf::host_view(symbol));
  const std::vector<double> b{5, 6, 5};
  std::vector<double> x(3);
  // [gmres]
  const auto product = [&](const auto& in, const auto& out) { a.apply(in, out); };
  const auto [iterations, residual] = kf::linalg::gmres<double>(
      executor, product, kf::host_view(b), kf::host_view(x), {.size = 3, .tolerance = 1e-10});
  // [gmres]
  return iterations <= 3 ? std::max(std::abs(x[1] - 1), residual) / 1e-9 : 1;
}
