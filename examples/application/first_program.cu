// The half-integral of 1000 signals, on an application's own stream and memory.
#include <cuda_runtime.h>

#include <cmath>
#include <cstdio>
#include <kernfold/soe.hpp>

namespace kf = kernfold;

__global__ void sample(double* signal, double t) { signal[threadIdx.x] = t; }

constexpr int n = 1000;

double half_integral(cudaStream_t stream, double* signal, double* result) {
  const auto gpu = kf::Executor::cuda({.stream = stream});
  kf::soe::Convolution<double> integral(gpu, kf::soe::power(0.5),
                                        {.dt = 0.01, .t_max = 1, .channels = n});
  for (int k = 1; k <= 100; ++k) {  // Both calls only queue their work on the stream.
    sample<<<1, n, 0, stream>>>(signal, 0.01 * k);
    integral.step(kf::device_view(signal, n), kf::device_view(result, n));
  }
  gpu.synchronize();
  return result[0];
}

int main() {
  if (const kf::CudaStatus cuda = kf::cuda_status(); !cuda.usable) {
    std::puts(cuda.reason.c_str());
    return 77;
  }
  cudaStream_t stream = nullptr;
  double* memory = nullptr;
  if (cudaStreamCreate(&stream) || cudaMallocManaged(&memory, 2 * n * sizeof(double))) return 1;
  const double error = std::abs(half_integral(stream, memory, memory + n) * std::tgamma(2.5) - 1);
  std::printf("relative error at t = 1: %.1e\n", error);
  cudaFree(memory);
  cudaStreamDestroy(stream);
  return error < 1e-9 ? 0 : 1;
}
