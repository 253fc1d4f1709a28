// A CUDA application with its own stream, memory and kernel. One time step, its kernel and
// kernfold's, is captured in a graph and replayed.
#include <cuda_runtime.h>

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <kernfold/kernfold.hpp>
#include <vector>

namespace kf = kernfold;

namespace {

constexpr int cells = 4096;
constexpr int steps = 50;
constexpr double dt = 0.02;

void check(cudaError_t status) {
  if (status == cudaSuccess) return;
  std::fprintf(stderr, "CUDA: %s\n", cudaGetErrorString(status));
  std::exit(1);
}

/// The field in cell i grows as i t.
__global__ void advance_field(double* field) {
  const unsigned i = blockIdx.x * blockDim.x + threadIdx.x;
  field[i] += i * dt;
}

/// The polarisation of a Debye medium, K(t) = exp(-t), after `steps`.
std::vector<double> simulate(cudaStream_t stream, double* field, double* polarisation) {
  const std::vector<double> one{1};
  const auto gpu = kf::Executor::cuda({.stream = stream});
  kf::soe::Convolution<double> medium(gpu, kf::soe::terms(one, one), {.dt = dt, .channels = cells});

  cudaGraph_t graph = nullptr;
  check(cudaStreamBeginCapture(stream, cudaStreamCaptureModeGlobal));
  advance_field<<<cells / 256, 256, 0, stream>>>(field);
  medium.step(kf::device_view(field, cells), kf::device_view(polarisation, cells));
  check(cudaStreamEndCapture(stream, &graph));

  cudaGraphExec_t step = nullptr;
  check(cudaGraphInstantiate(&step, graph));
  for (int k = 0; k < steps; ++k) check(cudaGraphLaunch(step, stream));

  std::vector<double> result(cells);
  kf::copy(gpu, kf::device_view(polarisation, cells), kf::host_view(result));
  gpu.synchronize();
  check(cudaGraphExecDestroy(step));
  check(cudaGraphDestroy(graph));
  return result;
}

}  // namespace

int main() {
  if (!kf::cuda_status().usable) {
    std::puts("no CUDA device");
    return 77;
  }
  cudaStream_t stream = nullptr;
  double* memory = nullptr;
  check(cudaStreamCreateWithFlags(&stream, cudaStreamNonBlocking));
  check(cudaMalloc(&memory, 2 * cells * sizeof(double)));
  check(cudaMemsetAsync(memory, 0, cells * sizeof(double), stream));
  const std::vector<double> polarisation = simulate(stream, memory, memory + cells);
  check(cudaFree(memory));
  check(cudaStreamDestroy(stream));

  const double t = steps * dt;
  double error = 0;
  for (int i = 1; i < cells; ++i) {
    error = std::max(error, std::abs(polarisation[i] / (i * (t + std::expm1(-t))) - 1));
  }
  std::printf("relative error of the polarisation: %.1e\n", error);
  return error < 1e-13 ? 0 : 1;
}
