// Times one of the core kernels' jobs by way of cuFFT, cuBLAS or cuSOLVER.
//
// The FFT peers are timed by their transforms alone, and the others leave out their last small
// steps, so each is a lower bound on what that route costs.
#include <cublas_v2.h>
#include <cufftXt.h>
#include <cusolverDn.h>

#include "bench/gpu/timing.hpp"
#include "tests/cuda/jobs.hpp"

namespace kernfold::bench {
namespace {

using test::random_array;

auto blas() { return own(cublasCreate, cublasDestroy, "cublasCreate"); }

class RealFft {
 public:
  RealFft(std::vector<long long> n, long long batch, cufftType type) {
    std::size_t work = 0;
    check(cufftCreate(&plan_), "cufftCreate");
    check(cufftMakePlanMany64(plan_, static_cast<int>(n.size()), n.data(), nullptr, 1, 0, nullptr,
                              1, 0, type, batch, &work),
          "cufftMakePlanMany64");
  }
  RealFft(const RealFft&) = delete;
  RealFft& operator=(const RealFft&) = delete;
  ~RealFft() { cufftDestroy(plan_); }

  void run(double* in, double* out, int direction) const {
    check(cufftXtExec(plan_, in, out, direction), "cufftXtExec");
  }

 private:
  cufftHandle plan_ = 0;
};

/// `forwards` forward transforms and one inverse.
Json by_fft(const Executor& gpu, const std::vector<long long>& n, Index batch, int forwards) {
  Index size = batch;
  for (const long long extent : n) size *= extent;
  const auto signal = random_array(gpu, {size});
  Array<double> spectrum(gpu, {size / n.back() * (n.back() + 2)});
  Array<double> result(gpu, {size});
  const RealFft forward(n, batch, CUFFT_D2Z);
  const RealFft inverse(n, batch, CUFFT_Z2D);
  return time_cold(gpu, [&] {
    for (int i = 0; i < forwards; ++i) forward.run(signal->data(), spectrum.data(), CUFFT_FORWARD);
    inverse.run(spectrum.data(), result.data(), CUFFT_INVERSE);
  });
}

/// The last level of a three-level form, as a matrix product.
Json by_matrix_product(const Executor& gpu, int n, int pairs) {
  const int extent = 2 * n - 1;
  const int rows = extent * extent;
  const auto handle = blas();
  const auto symbol = random_array(gpu, {rows, extent});
  const auto beta = random_array(gpu, {pairs, extent});
  Array<double> out(gpu, {pairs, rows});
  const double one = 1;
  const double zero = 0;
  return time_cold(gpu, [&] {
    check(pairs == 1
              ? cublasDgemv(handle.get(), CUBLAS_OP_T, extent, rows, &one, symbol->data(), extent,
                            beta->data(), 1, &zero, out.data(), 1)
              : cublasDgemm(handle.get(), CUBLAS_OP_T, CUBLAS_OP_N, rows, pairs, extent, &one,
                            symbol->data(), extent, beta->data(), extent, &zero, out.data(), rows),
          "a cuBLAS product");
  });
}

// Both solvers overwrite their input. It is put back before each run, outside the time.

Json by_qr(const Executor& gpu, int p, int problems) {
  const auto handle = blas();
  const auto given = random_array(gpu, {2, problems, p, 2 * p});
  Array<double> stacked(gpu, given->shape());
  std::vector<double*> starts(2 * problems);
  for (Index i = 0; i < 2 * problems; ++i) starts[i] = stacked.data() + i * 2 * p * p;
  const Array<double*> pointers(gpu, host_view(starts));
  Array<int> statuses(gpu, {problems});
  int status = 0;
  return time_cold(
      gpu,
      [&] {
        check(cublasDgelsBatched(handle.get(), CUBLAS_OP_N, 2 * p, p, p, pointers.data(), 2 * p,
                                 pointers.data() + problems, 2 * p, &status, statuses.data(),
                                 problems),
              "cublasDgelsBatched");
      },
      [&] { copy(gpu, *given, stacked.view()); });
}

/// cuSOLVER batches this only up to 32 x 32.
Json by_svd(const Executor& gpu, int p, int problems) {
  const auto handle = own(cusolverDnCreate, cusolverDnDestroy, "cusolverDnCreate");
  const auto options =
      own(cusolverDnCreateGesvdjInfo, cusolverDnDestroyGesvdjInfo, "cusolverDnCreateGesvdjInfo");
  const auto given = random_array(gpu, {problems, p, p});
  Array<double> b(gpu, given->shape());
  Array<double> u(gpu, given->shape());
  Array<double> v(gpu, given->shape());
  Array<double> s(gpu, {problems, p});
  Array<int> statuses(gpu, {problems});
  int size = 0;
  check(cusolverDnDgesvdjBatched_bufferSize(handle.get(), CUSOLVER_EIG_MODE_VECTOR, p, p, b.data(),
                                            p, s.data(), u.data(), p, v.data(), p, &size,
                                            options.get(), problems),
        "cusolverDnDgesvdjBatched_bufferSize");
  Array<double> work(gpu, {size});
  return time_cold(
      gpu,
      [&] {
        check(cusolverDnDgesvdjBatched(handle.get(), CUSOLVER_EIG_MODE_VECTOR, p, p, b.data(), p,
                                       s.data(), u.data(), p, v.data(), p, work.data(), size,
                                       statuses.data(), options.get(), problems),
              "cusolverDnDgesvdjBatched");
      },
      [&] { copy(gpu, *given, b.view()); });
}

/// kernfold's own product, with cuFFT's transforms in place of its fused ones.
Json by_cufft_method(const Executor& gpu, Index n, int levels) {
  const test::Job job =
      test::product_job({.levels = std::vector<toeplitz::OperatorLevel>(levels, {n}),
                         .method = toeplitz::ProductMethod::cufft})(gpu);
  return time_cold(gpu, job.execute);
}

Json run(const Executor& gpu, const Words& words) {
  if (words.size() == 4) {
    const std::string route = words[0] + ' ' + words[1];
    const int size = std::stoi(words[2]);
    const int count = std::stoi(words[3]);
    if (route == "cuBLAS form") return by_matrix_product(gpu, size, count);
    if (route == "cuFFT form") return by_fft(gpu, std::vector(3, 2LL * size), count, 2);
    if (route == "cuFFT product") return by_fft(gpu, std::vector(count, 2LL * size), 1, 1);
    if (route == "method=cufft product") return by_cufft_method(gpu, size, count);
    if (route == "cuFFT convolution") return by_fft(gpu, {2LL * count}, size, 1);
    if (route == "cuBLAS tikhonov") return by_qr(gpu, size, count);
    if (route == "cuSOLVER tikhonov") return by_svd(gpu, size, count);
  }
  throw InvalidArgument(
      "usage: kernfold_gpu_peers cuFFT|cuBLAS|cuSOLVER|method=cufft, and then a job of "
      "kernfold_gpu_bench");
}

}  // namespace
}  // namespace kernfold::bench

int main(int argc, char** argv) {
  return kernfold::bench::print_json(argc, argv, kernfold::bench::run);
}
