// A pulse in vacuum reflects off muscle tissue, in 1D FDTD. The reflection coefficient from its
// spectrum is compared with the exact one. With an argument, it also writes that file for
// scripts/plots.py.
#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <cstdio>
#include <fstream>
#include <kernfold/kernfold.hpp>
#include <numbers>
#include <vector>

namespace {

namespace kf = kernfold;
using Complex = std::complex<double>;
using std::numbers::pi;

// Gabriel, Lau and Gabriel's model (1996): four Cole-Cole terms and a conductivity.
struct ColeCole {
  double strength;
  double tau;
  double alpha;
};
constexpr std::array<ColeCole, 4> relaxations{
    {{50, 7.23e-12, 0.9}, {7000, 353.68e-9, 0.9}, {1.2e6, 318.31e-6, 0.9}, {2.5e7, 2.274e-3, 1}}};
constexpr double eps_infinity = 4;
constexpr double conduction = 0.2 / 8.8541878128e-12;  // sigma / eps0

constexpr double dx = 1e-4;
constexpr double dt = dx / 299'792'458.0;  // At this step, waves in the vacuum are exact.
constexpr int vacuum_cells = 20;
constexpr int tissue_cells = 1200;  // So deep that no echo returns in time.
constexpr int steps = 15'000;

Complex exact_reflection(double frequency) {
  const Complex s(0, 2 * pi * frequency);
  Complex eps = eps_infinity + conduction / s;
  for (const auto& [strength, tau, alpha] : relaxations)
    eps += strength / (1.0 + std::pow(s * tau, alpha));
  return (1.0 - std::sqrt(eps)) / (1.0 + std::sqrt(eps));
}

/// D / eps0 = eps_infinity E + K * E
kf::soe::Kernel susceptibility() {
  kf::soe::Kernel kernel = conduction * kf::soe::power(1);
  for (const auto& [strength, tau, alpha] : relaxations) {
    kernel = kernel + strength * kf::soe::havriliak_negami({.alpha = alpha, .tau = tau});
  }
  return kernel;
}

double incident(int step) {
  const double x = step * dt / 60e-12 - 6;
  return -x * std::exp(-x * x);
}

/// The reflected field at the first cell, after each step.
std::vector<double> simulate() {
  kf::soe::Convolution<double> polarisation(
      kf::Executor::cpu(), susceptibility(),
      {.dt = dt, .t_max = steps * dt, .channels = tissue_cells, .tolerance = 1e-6});
  std::printf("%d cells of muscle, %d steps, %ld exponentials\n", tissue_cells, steps,
              polarisation.terms());
  std::vector<double> e(vacuum_cells + tissue_cells + 1);
  std::vector<double> d(e.size());
  std::vector<double> h(e.size() - 1);
  std::vector<double> history(tissue_cells);
  std::vector<double> reflected;
  for (int step = 1; step <= steps; ++step) {
    for (std::size_t i = 0; i < h.size(); ++i) h[i] -= e[i + 1] - e[i];
    // What was reflected at cell 1 leaves through cell 0, where the pulse comes in.
    reflected.push_back(e[1] - incident(step - 2));
    e[0] = incident(step) + reflected.back();
    for (std::size_t i = 1; i < h.size(); ++i) d[i] -= h[i] - h[i - 1];
    std::copy_n(&d[1], vacuum_cells - 1, &e[1]);

    const double coefficient = polarisation.history(kf::host_view(history));
    for (int i = 0; i < tissue_cells; ++i)
      e[vacuum_cells + i] = (d[vacuum_cells + i] - history[i]) / (eps_infinity + coefficient);
    polarisation.commit(kf::host_view(&e[vacuum_cells], tissue_cells));
  }
  return reflected;
}

/// The surface is half a cell before the first cell of tissue, so the round trip takes 2
/// vacuum_cells - 1 steps.
Complex measured_reflection(const std::vector<double>& reflected, double frequency) {
  Complex in;
  Complex out;
  for (int step = 1; step <= steps; ++step) {
    const Complex phase = std::polar(1.0, -2 * pi * frequency * step * dt);
    in += incident(step - (2 * vacuum_cells - 1)) * phase;
    out += reflected[step - 1] * phase;
  }
  return out / in;
}

}  // namespace

int main(int argc, char** argv) {
  const std::vector<double> reflected = simulate();
  std::ofstream file(argc > 1 ? argv[1] : "/dev/null");
  file.precision(12);
  double worst = 0;
  for (int i = 2; i <= 24; ++i) {
    const double frequency = i * 0.25e9;
    const Complex measured = measured_reflection(reflected, frequency);
    const Complex exact = exact_reflection(frequency);
    file << frequency << ',' << abs(measured) << ',' << abs(exact) << ',' << abs(measured - exact)
         << '\n';
    worst = std::max(worst, abs(measured - exact));
  }
  std::printf("largest error in the reflection coefficient, 0.5 to 6 GHz: %.1e\n", worst);
  // The grid shifts the tissue's impedance by (k dx)^2 / 8 = 1e-3 at 6 GHz, and the coefficient by
  // 0.22 of that. The tail that the record cuts off costs about as much at 0.5 GHz.
  return worst < 3e-4 ? 0 : 1;
}
