#include "tour.hpp"

double tour::implicit_step(const kf::Executor& executor) {
  // [implicit]
  kf::soe::Convolution<double> derivative(executor, kf::soe::caputo(0.5), {.dt = 1e-3, .t_max = 1});
  double y = 1;
  derivative.start(kf::host_view(&y));
  for (int k = 0; k < 1000; ++k) {
    double history = 0;
    const double coefficient = derivative.history(kf::host_view(&history));
    y = -history / (coefficient + 1);  // Solves D^(1/2) y = -y.
    derivative.commit(kf::host_view(&y));
  }
  // [implicit]
  return std::abs(y - std::exp(1) * std::erfc(1)) / 1e-3;  // First order, as y has a root at 0.
}

double tour::materials(const kf::Executor& executor) {
  // [materials]
  const std::vector<kf::soe::Kernel> kernels{kf::soe::terms({}, {}),  // Vacuum.
                                             kf::soe::drude({.frequency = 2, .damping = 0.1}),
                                             3 * kf::soe::lorentz({.frequency = 5, .damping = 1})};
  const std::vector<kf::Index> material_of_cell{0, 0, 1, 1, 2, 0};
  kf::soe::Convolution<double> polarisation(executor, kernels, material_of_cell, {.dt = 0.01});
  // [materials]
  const std::vector<double> field(6, 1);
  std::vector<double> settled(6);
  polarisation.start(kf::host_view(field));
  polarisation.step(kf::host_view(field), kf::host_view(settled), 100);
  return (std::abs(settled[4] - 3) + std::abs(settled[5])) / 1e-13;
}

double tour::spectrum(const kf::Executor& executor) {
  std::vector<double> omegas;
  std::vector<std::complex<double>> measured;
  for (int k = 1; k <= 40; ++k) {
    const double omega = omegas.emplace_back(k / 4.0);
    measured.push_back(2.0 + 75.0 / std::complex(25 - omega * omega, -omega));
  }
  // [spectrum]
  const kf::soe::ComplexFit fit = kf::soe::fit_permittivity(omegas, measured, {.tolerance = 1e-6});
  const double eps_infinity = fit.instantaneous;
  kf::soe::Convolution<double> polarisation(
      executor, kf::soe::complex_terms(fit.rates, fit.weights), {.dt = 0.01});
  // [spectrum]
  return polarisation.terms() == 1 ? std::abs(eps_infinity - 2) / 1e-5 : 1;
}
