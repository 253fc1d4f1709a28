#include "tour.hpp"

double tour::form(const kf::Executor& executor) {
  const std::vector<double> u{1, 2, 3};
  const std::vector<double> symbol(25, 1.0);
  // [form]
  kf::toeplitz::Form<double> form(executor, {.levels = {{3}, {3}}});
  for (const int level : {0, 1}) form.set_vectors(level, kf::host_view(u), kf::host_view(u));
  double value = 0;
  form.evaluate(kf::host_view(symbol.data(), 5, 5), kf::host_view(&value));
  // [form]
  return std::abs(value - 6 * 6 * 6 * 6) / 1e-12;
}

double tour::product(const kf::Executor& executor) {
  const std::vector<double> symbol(30, 1.0);
  std::vector<double> x(6, 1.0);
  std::vector<double> y(15);
  // [product]
  // A square level of 3, and one of 5 rows and 2 columns.
  kf::toeplitz::Operator<double> a(executor, {.levels = {{3}, {5, 2}}},
                                   kf::host_view(symbol.data(), 5, 6));
  a.apply(kf::host_view(x.data(), 3, 2), kf::host_view(y.data(), 3, 5));
  a.apply(kf::host_view(y.data(), 3, 5), kf::host_view(x.data(), 3, 2),
          kf::toeplitz::Apply::adjoint);
  // [product]
  return std::abs(x[0] - 6 * 15) / 1e-12;
}
