// The program of docs/tutorial.md: the three core kernels on an application's stream and memory.
// [setup]
#include <cuda_runtime.h>

#include <array>
#include <cmath>
#include <cstdio>
#include <kernfold/kernfold.hpp>
#include <memory>
#include <stdexcept>
#include <vector>

namespace kf = kernfold;

void check(cudaError_t status) {
  if (status != cudaSuccess) throw std::runtime_error(cudaGetErrorString(status));
}

/// Device memory that the application owns. kernfold only ever sees views of it.
std::shared_ptr<double> device_doubles(std::size_t count) {
  double* memory = nullptr;
  check(cudaMalloc(&memory, count * sizeof(double)));
  return {memory, [](double* block) { cudaFree(block); }};
}

/// Copies values to the host, after the work that is queued on the executor's stream.
std::vector<double> fetch(const kf::Executor& gpu, const double* values, std::size_t count) {
  std::vector<double> copy(count);
  kf::copy(gpu, kf::device_view(values, count), kf::host_view(copy));
  gpu.synchronize();
  return copy;
}
// [setup]

// [form]
constexpr int n = 16;         // The number of cells along each side of the unit cube.
constexpr int m = 2 * n - 1;  // The number of differences i - j along each side.

__global__ void fill_squared_distances(double* symbol) {
  const dim3 k(blockIdx.x, blockIdx.y, threadIdx.x);
  const double x = k.x - (n - 1.0), y = k.y - (n - 1.0), z = k.z - (n - 1.0);
  symbol[(k.x * m + k.y) * m + k.z] = (x * x + y * y + z * z) / (n * n);
}

double mean_squared_distance(const kf::Executor& gpu, cudaStream_t stream) {
  const auto symbol = device_doubles(m * m * m);
  const auto value = device_doubles(1);
  fill_squared_distances<<<dim3(m, m), m, 0, stream>>>(symbol.get());

  const std::vector<double> equal_shares(n, 1.0 / n);
  const kf::Array<double> weights(gpu, kf::host_view(equal_shares));
  kf::toeplitz::Form<double> form(gpu, {.levels = {{n}, {n}, {n}}});
  for (const int level : {0, 1, 2}) form.set_vectors(level, weights, weights);
  form.evaluate(kf::device_view(symbol.get(), m, m, m), kf::device_view(value.get(), 1));
  return fetch(gpu, value.get(), 1)[0];
}
// [form]

// [convolution]
constexpr int channels = 256;

__global__ void sample_signals(double* signals, double t) { signals[threadIdx.x] = t; }

double half_integral(const kf::Executor& gpu, cudaStream_t stream) {
  const auto signals = device_doubles(channels);
  const auto results = device_doubles(channels);
  kf::soe::Convolution<double> memory(
      gpu, kf::soe::power(0.5), {.dt = 0.01, .t_max = 1, .channels = channels, .tolerance = 1e-9});
  for (int k = 1; k <= 100; ++k) {
    sample_signals<<<1, channels, 0, stream>>>(signals.get(), 0.01 * k);
    memory.step(kf::device_view(signals.get(), channels), kf::device_view(results.get(), channels));
  }
  return fetch(gpu, results.get(), channels)[0];
}
// [convolution]

// [translation]
constexpr int points = 48;  // The number of rings on each surface.

double translated_charge(const kf::Executor& gpu) {
  const auto matrix = device_doubles(points * points);
  const std::array wanted{
      kf::kifmm::Translation{.kind = kf::kifmm::Kind::m2m, .column = 0, .dr = 1}};
  kf::kifmm::Translations<double> translations(gpu, wanted, {.modes = 1, .points = points});
  translations.compute(kf::device_view(matrix.get(), points, points));

  const std::vector<double> entries = fetch(gpu, matrix.get(), points * points);
  double charge = 0;
  for (int row = 0; row < points; ++row) charge += entries[row * points];
  return charge;
}
// [translation]

// [main]
bool agrees(const char* what, double found, double exact, double tolerance) {
  std::printf("%-22s %.12f, exact %.12f\n", what, found, exact);
  return std::abs(found / exact - 1) < tolerance;
}

int main() {
  if (const kf::CudaStatus cuda = kf::cuda_status(); !cuda.usable) {
    std::puts(cuda.reason.c_str());
    return 77;
  }
  cudaStream_t stream = nullptr;
  check(cudaStreamCreateWithFlags(&stream, cudaStreamNonBlocking));
  bool right = true;
  {
    // The stream must outlive the executor and its plans.
    const auto gpu = kf::Executor::cuda({.stream = stream});
    right &= agrees("mean squared distance", mean_squared_distance(gpu, stream),
                    (1 - 1.0 / (n * n)) / 2, 1e-13);
    right &= agrees("half-integral", half_integral(gpu, stream), 1 / std::tgamma(2.5), 1e-9);
    right &= agrees("translated charge", translated_charge(gpu), 1, 1e-7);
  }
  check(cudaStreamDestroy(stream));
  return right ? 0 : 1;
}
// [main]
