// Timing on a device, and the peers there: a copy, cuFFT, cuBLAS and cuSOLVER.
//
// The FFT peers are timed by their transforms alone, and the others leave out their last small
// steps, so each is a lower bound on what that route costs.
#include <cublas_v2.h>
#include <cuda_runtime_api.h>
#include <cufftXt.h>
#include <cusolverDn.h>

#include <memory>

#include "bench/bench.hpp"

namespace kernfold::bench {
namespace {

/// Every status of these libraries is 0 for success.
template <class Status>
void check(Status status, const char* call) {
  if (status != Status{})
    throw DeviceError(call + (" failed with status " + std::to_string(status)));
}

template <class Handle, class Status>
auto own(Status (*create)(Handle**), Status (*destroy)(Handle*), const char* call) {
  Handle* handle = nullptr;
  check(create(&handle), call);
  return std::unique_ptr<Handle, decltype(destroy)>(handle, destroy);
}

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
void add_fft_route(const std::string& name, const std::vector<long long>& n, Index batch,
                   int forwards) {
  add_on_device(name, [=](const Run& run) {
    Index size = batch;
    for (const long long extent : n) size *= extent;
    Array<double> signal = run.random<double>({size});
    Array<double> spectrum(run.executor, {size / n.back() * (n.back() + 2)});
    Array<double> result(run.executor, {size});
    const RealFft forward(n, batch, CUFFT_D2Z);
    const RealFft inverse(n, batch, CUFFT_Z2D);
    run.measure(1, [&] {
      for (int i = 0; i < forwards; ++i) forward.run(signal.data(), spectrum.data(), CUFFT_FORWARD);
      inverse.run(spectrum.data(), result.data(), CUFFT_INVERSE);
    });
  });
}

/// The last level of a three-level form, as a matrix product.
void add_product(const std::string& name, int n, int pairs) {
  add_on_device(name, [=](const Run& run) {
    const int extent = 2 * n - 1;
    const int rows = extent * extent;
    const auto handle = blas();
    const Array<double> symbol = run.random<double>({rows, extent});
    const Array<double> beta = run.random<double>({pairs, extent});
    Array<double> out(run.executor, {pairs, rows});
    const double one = 1;
    const double zero = 0;
    run.measure(1, [&] {
      check(pairs == 1
                ? cublasDgemv(handle.get(), CUBLAS_OP_T, extent, rows, &one, symbol.data(), extent,
                              beta.data(), 1, &zero, out.data(), 1)
                : cublasDgemm(handle.get(), CUBLAS_OP_T, CUBLAS_OP_N, rows, pairs, extent, &one,
                              symbol.data(), extent, beta.data(), extent, &zero, out.data(), rows),
            "a cuBLAS product");
    });
  });
}

constexpr int problems = 4096;

/// Both solvers overwrite their input, so each run begins with a copy of it.
void add_batched_qr(int p) {
  add_on_device("K2/cublas/" + std::to_string(p), [=](const Run& run) {
    const auto handle = blas();
    const Array<double> given = run.random<double>({2, problems, p, 2 * p});
    Array<double> stacked(run.executor, given.shape());
    std::vector<double*> starts(2 * problems);
    for (Index i = 0; i < 2 * problems; ++i) starts[i] = stacked.data() + i * 2 * p * p;
    const Array<double*> pointers(run.executor, host_view(starts));
    Array<int> statuses(run.executor, {problems});
    int status = 0;
    run.measure(problems, [&] {
      copy(run.executor, given, stacked.view());
      check(
          cublasDgelsBatched(handle.get(), CUBLAS_OP_N, 2 * p, p, p, pointers.data(), 2 * p,
                             pointers.data() + problems, 2 * p, &status, statuses.data(), problems),
          "cublasDgelsBatched");
    });
  });
}

/// cuSOLVER batches this only up to 32 x 32.
void add_batched_svd() {
  add_on_device("K2/cusolver/32", [](const Run& run) {
    constexpr int p = 32;
    const auto handle = own(cusolverDnCreate, cusolverDnDestroy, "cusolverDnCreate");
    const auto options =
        own(cusolverDnCreateGesvdjInfo, cusolverDnDestroyGesvdjInfo, "cusolverDnCreateGesvdjInfo");
    const Array<double> given = run.random<double>({problems, p, p});
    Array<double> b(run.executor, given.shape());
    Array<double> u(run.executor, given.shape());
    Array<double> v(run.executor, given.shape());
    Array<double> s(run.executor, {problems, p});
    Array<int> statuses(run.executor, {problems});
    int size = 0;
    check(cusolverDnDgesvdjBatched_bufferSize(handle.get(), CUSOLVER_EIG_MODE_VECTOR, p, p,
                                              b.data(), p, s.data(), u.data(), p, v.data(), p,
                                              &size, options.get(), problems),
          "cusolverDnDgesvdjBatched_bufferSize");
    Array<double> work(run.executor, {size});
    run.measure(problems, [&] {
      copy(run.executor, given, b.view());
      check(cusolverDnDgesvdjBatched(handle.get(), CUSOLVER_EIG_MODE_VECTOR, p, p, b.data(), p,
                                     s.data(), u.data(), p, v.data(), p, work.data(), size,
                                     statuses.data(), options.get(), problems),
            "cusolverDnDgesvdjBatched");
    });
  });
}

}  // namespace

double device_seconds(const std::function<void()>& work) {
  const auto start = own(cudaEventCreate, cudaEventDestroy, "cudaEventCreate");
  const auto stop = own(cudaEventCreate, cudaEventDestroy, "cudaEventCreate");
  check(cudaEventRecord(start.get()), "cudaEventRecord");
  work();
  check(cudaEventRecord(stop.get()), "cudaEventRecord");
  check(cudaEventSynchronize(stop.get()), "cudaEventSynchronize");
  float milliseconds = 0;
  check(cudaEventElapsedTime(&milliseconds, start.get(), stop.get()), "cudaEventElapsedTime");
  return 1e-3 * milliseconds;
}

void add_cuda_peers() {
  // Items are the bytes copied, each of which is read and written.
  add_on_device("machine/copy", [](const Run& run) {
    const Array<double> from = run.random<double>({32'000'000});
    Array<double> to(run.executor, from.shape());
    run.measure(from.size() * Index{sizeof(double)}, [&] { copy(run.executor, from, to.view()); });
  });
  for (const int n : {10, 32})
    add_fft_route("T1/cufft/" + std::to_string(n), {2 * n, 2 * n, 2 * n}, 1, 2);
  add_product("T2/cublas/200", 200, 1);
  add_product("T3/cublas/16", 16, 1024);
  for (const int n : {64, 100})
    add_fft_route("T4/cufft/" + std::to_string(n), {2 * n, 2 * n, 2 * n}, 1, 1);
  add_fft_route("S1/cufft", {40'000}, 64, 1);
  for (const int p : {32, 64}) add_batched_qr(p);
  add_batched_svd();
}

}  // namespace kernfold::bench
