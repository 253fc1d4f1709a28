// A pulse meets a Drude-Lorentz metal film on a Cole-Cole layer, in one dimension. One kernel of
// the application's own takes a whole FDTD step, with the materials' memory inside it. The
// reflection coefficient is then compared with the exact one. The speed of light is 1.
#include <cuda_runtime.h>

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstdio>
#include <cstdlib>
#include <kernfold/device.cuh>
#include <kernfold/soe.hpp>
#include <utility>
#include <vector>

namespace kf = kernfold;

namespace {

using Complex = std::complex<double>;

constexpr int cells = 160;
constexpr int film_begin = 8, film_end = 48, layer_end = 148;
constexpr int steps = 3000;
constexpr double dt = 0.01;          // And the size of a cell, so that waves in vacuum are exact.
constexpr double instantaneous = 2;  // The permittivity of both media at infinite frequency.

void check(cudaError_t status) {
  if (status == cudaSuccess) return;
  std::fprintf(stderr, "CUDA: %s\n", cudaGetErrorString(status));
  std::exit(1);
}

__host__ __device__ double pulse(int step) {
  const double x = (step * dt - 1.5) / 0.25;
  return x * exp(-x * x);
}

/// E and D in a cell, and H on its right.
struct Cell {
  double e;
  double d;
  double h;
};

__global__ void update(kf::soe::DeviceStep<double> step, int number, const Cell* old, Cell* next,
                       double* reflected) {
  const int i = static_cast<int>(blockIdx.x * blockDim.x + threadIdx.x);
  const auto magnetic = [&](int k) { return old[k].h - (old[k + 1].e - old[k].e); };
  if (i == 0) {  // The pulse enters, and what comes back leaves.
    reflected[number] = old[1].e - pulse(number - 2);
    next[0] = {reflected[number] + pulse(number), 0, magnetic(0)};
  } else if (i == cells - 1) {
    next[i] = {old[i - 1].e, 0, 0};
  } else if (i < cells) {
    const double permittivity = i >= film_begin && i < layer_end ? instantaneous : 1;
    const double d = old[i].d - (magnetic(i) - magnetic(i - 1));
    // [channel]
    // D = permittivity E + history + coefficient E. In vacuum the last two are 0.
    const kf::soe::Channel<double> memory(step, i);
    const double e = (d - memory.history()) / (permittivity + memory.coefficient());
    memory.commit(e);
    // [channel]
    next[i] = {e, d, magnetic(i)};
  }
}

std::vector<double> simulate(cudaStream_t stream, Cell* old, Cell* next, double* reflected) {
  const std::vector<kf::soe::Kernel> media{
      kf::soe::terms({}, {}),
      kf::soe::drude({.frequency = 6, .damping = 1}) +
          1.5 * kf::soe::lorentz({.frequency = 5, .damping = 1.2}),
      4 * kf::soe::havriliak_negami({.alpha = 0.8, .tau = 0.5})};
  std::vector<kf::Index> medium_of(cells, 0);
  std::fill(&medium_of[film_begin], &medium_of[film_end], 1);
  std::fill(&medium_of[film_end], &medium_of[layer_end], 2);
  const auto gpu = kf::Executor::cuda({.stream = stream});
  kf::soe::Convolution<double> polarisation(gpu, media, medium_of,
                                            {.dt = dt, .t_max = steps * dt, .tolerance = 1e-4});

  for (int number = 1; number < steps; ++number) {
    // [launch]
    const kf::soe::DeviceStep<double> step = polarisation.device_step();
    update<<<(cells + 31) / 32, 32, 0, stream>>>(step, number, old, next, reflected);
    // [launch]
    std::swap(old, next);
  }
  check(cudaGetLastError());
  std::vector<double> record(steps);
  kf::copy(gpu, kf::device_view(reflected, steps), kf::host_view(record));
  gpu.synchronize();
  return record;
}

/// At the film's face, for exp(i omega t). Each layer transforms the admittance behind it.
Complex exact_reflection(double omega) {
  const Complex s(0, omega);
  const Complex metal = instantaneous + 36.0 / (s * s + s) + 1.5 * 25 / (s * s + 1.2 * s + 25.0);
  const Complex cole_cole = instantaneous + 4.0 / (1.0 + std::pow(0.5 * s, 0.8));
  Complex admittance = 1;
  for (const auto& [permittivity, width] :
       {std::pair(cole_cole, layer_end - film_end), std::pair(metal, film_end - film_begin)}) {
    const Complex n = std::sqrt(permittivity);
    const Complex turn = std::tanh(s * n * (width * dt));
    admittance = n * (admittance + n * turn) / (n + admittance * turn);
  }
  return (1.0 - admittance) / (1.0 + admittance);
}

Complex simulated_reflection(const std::vector<double>& record, double omega) {
  Complex reflected = 0;
  Complex incident = 0;
  for (int k = 0; k < steps; ++k) {
    reflected += record[k] * std::polar(1.0, -omega * k * dt);
    incident += pulse(k) * std::polar(1.0, -omega * k * dt);
  }
  return reflected / incident * std::polar(1.0, 2 * omega * (film_begin - 0.5) * dt);
}

}  // namespace

int main() {
  if (!kf::cuda_status().usable) {
    std::puts("no CUDA device");
    return 77;
  }
  cudaStream_t stream = nullptr;
  Cell* fields = nullptr;
  double* reflected = nullptr;
  check(cudaStreamCreateWithFlags(&stream, cudaStreamNonBlocking));
  check(cudaMalloc(&fields, 2 * cells * sizeof(Cell)));
  check(cudaMalloc(&reflected, steps * sizeof(double)));
  check(cudaMemsetAsync(fields, 0, cells * sizeof(Cell), stream));
  check(cudaMemsetAsync(reflected, 0, sizeof(double), stream));
  const std::vector<double> record = simulate(stream, fields, fields + cells, reflected);
  check(cudaFree(fields));
  check(cudaFree(reflected));
  check(cudaStreamDestroy(stream));

  // The grid errs by about (k dx)^2 / 4, and k dx is up to 0.15 in these media.
  double worst = 0;
  std::puts("omega  |R| simulated  |R| exact  |difference|");
  for (int omega = 1; omega <= 8; ++omega) {
    const Complex found = simulated_reflection(record, omega);
    const Complex exact = exact_reflection(omega);
    std::printf("%5d  %13.5f  %9.5f  %12.1e\n", omega, std::abs(found), std::abs(exact),
                std::abs(found - exact));
    if (!(std::abs(found - exact) <= worst)) worst = std::abs(found - exact);
  }
  return worst < 0.15 * 0.15 / 4 ? 0 : 1;
}
