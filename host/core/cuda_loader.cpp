// Defines each function of the CUDA runtime and cuFFT that the library calls, as a call to the real
// one. So neither is needed to load kernfold, and cuFFT is not mapped until a device is used.
//
// A function that this list lacks, as another toolkit's headers may call, is linked as usual.
#include "host/core/cuda_loader.hpp"

#define CUFFTAPI  // By default it would export the definitions below.
#include <cuda_runtime_api.h>
#include <cufft.h>
#include <dlfcn.h>
#include <fmt/core.h>

#include <array>
#include <cstdio>
#include <tuple>
#include <type_traits>

#include "kernfold/error.hpp"

extern "C" {
// Its own header would bring overloads of the functions below.
cufftResult cufftXtExec(cufftHandle, void*, void*, int);
// nvcc's code calls these, and only its private headers declare them.
void** __cudaRegisterFatBinary(void*);
void __cudaRegisterFatBinaryEnd(void**);
void __cudaUnregisterFatBinary(void**);
void __cudaRegisterFunction(void**, const char*, char*, const char*, int, uint3*, uint3*, dim3*,
                            dim3*, int*);
void __cudaRegisterVar(void**, char*, char*, const char*, int, std::size_t, int, int);
unsigned __cudaPushCallConfiguration(dim3, dim3, std::size_t, cudaStream_t);
cudaError_t __cudaPopCallConfiguration(dim3*, dim3*, std::size_t*, void*);
cudaError_t __cudaGetKernel(void**, const void*);
cudaError_t __cudaLaunchKernel(void*, dim3, dim3, void**, std::size_t, cudaStream_t);
}

namespace kernfold::detail {
namespace {

/// It has no destructor, since kernels are unregistered as the process exits.
class SharedLibrary {
 public:
  /// A copy that the process already has comes first, if its major version is right. So the
  /// application and kernfold share one runtime, and a preloaded tool takes its place. The library
  /// is opened even then, because programs may count on kernfold to have brought it in.
  SharedLibrary(const char* stem, int major, const char* version_function) noexcept {
    const auto get_version = reinterpret_cast<int (*)(int*)>(dlsym(RTLD_DEFAULT, version_function));
    int version = 0;
    const bool present = get_version && get_version(&version) == 0 && version / 1000 == major;
    std::array<char, 32> name{};
    static_cast<void>(std::snprintf(name.data(), name.size(), "%s.so.%d", stem, major));
    void* const own = dlopen(name.data(), RTLD_NOW);
    if (present) return;
    handle_ = own;
    if (handle_ == nullptr)
      static_cast<void>(std::snprintf(fault_.data(), fault_.size(), "%s", dlerror()));
  }

  [[nodiscard]] bool is_open() const { return fault_[0] == 0; }
  [[nodiscard]] const char* fault() const { return fault_.data(); }
  [[nodiscard]] void* find(const char* name) const {
    return is_open() ? dlsym(handle_, name) : nullptr;
  }

 private:
  void* handle_ = RTLD_DEFAULT;
  std::array<char, 256> fault_{};
};

const SharedLibrary& opened(CudaLibrary library) {
  if (library == CudaLibrary::runtime) {
    static const SharedLibrary runtime("libcudart", CUDART_VERSION / 1000, "cudaRuntimeGetVersion");
    return runtime;
  }
  static const SharedLibrary fft("libcufft", CUFFT_VER_MAJOR, "cufftGetVersion");
  return fft;
}

template <class Function>
struct Signature;
template <class Returned, class... Parameters>
struct Signature<Returned(Parameters...)> {
  using Result = Returned;
  template <int i>
  using Parameter = std::tuple_element_t<i, std::tuple<Parameters...>>;
};

/// Calls the real function of this name. If there is none, it returns a failure.
template <auto* own, class... Arguments>
auto call_real(const char* name, Arguments... arguments) {
  using Result = decltype(own(arguments...));
  constexpr bool is_fft = std::is_same_v<Result, cufftResult>;
  static const auto real = reinterpret_cast<decltype(own)>(
      opened(is_fft ? CudaLibrary::fft : CudaLibrary::runtime).find(name));
  if (real != nullptr) return real(arguments...);
  if constexpr (is_fft) {
    return CUFFT_SETUP_FAILED;
  } else if constexpr (std::is_same_v<Result, cudaError_t>) {
    return cudaErrorSharedObjectSymbolNotFound;
  } else if constexpr (std::is_same_v<Result, const char*>) {
    return "the CUDA runtime lacks a function";
  } else {
    return Result();
  }
}

}  // namespace

void require_library(CudaLibrary library) {
  if (opened(library).is_open()) return;
  throw DeviceError(fmt::format(
      "a library of CUDA {} was not found ({}); install that toolkit, or for a wheel, run pip "
      "install 'kernfold[cuda]'",
      CUDART_VERSION / 1000, opened(library).fault()));
}

bool has_driver_library() { return dlopen("libcuda.so.1", RTLD_LAZY) != nullptr; }

}  // namespace kernfold::detail

// KERNFOLD_LIST_n(X, f) is X(f, 0), .., X(f, n - 1).
#define KERNFOLD_LIST_0(X, f)
#define KERNFOLD_LIST_1(X, f) X(f, 0)
#define KERNFOLD_LIST_2(X, f) KERNFOLD_LIST_1(X, f), X(f, 1)
#define KERNFOLD_LIST_3(X, f) KERNFOLD_LIST_2(X, f), X(f, 2)
#define KERNFOLD_LIST_4(X, f) KERNFOLD_LIST_3(X, f), X(f, 3)
#define KERNFOLD_LIST_5(X, f) KERNFOLD_LIST_4(X, f), X(f, 4)
#define KERNFOLD_LIST_6(X, f) KERNFOLD_LIST_5(X, f), X(f, 5)
#define KERNFOLD_LIST_8(X, f) KERNFOLD_LIST_6(X, f), X(f, 6), X(f, 7)
#define KERNFOLD_LIST_10(X, f) KERNFOLD_LIST_8(X, f), X(f, 8), X(f, 9)
#define KERNFOLD_LIST_12(X, f) KERNFOLD_LIST_10(X, f), X(f, 10), X(f, 11)
#define KERNFOLD_PARAMETER(f, i) kernfold::detail::Signature<decltype(f)>::Parameter<i> a##i
#define KERNFOLD_ARGUMENT(f, i) a##i
#define KERNFOLD_QUOTED(f) #f  // After the toolkit's own macros have renamed it.
#define KERNFOLD_CALL(f, ...) \
  kernfold::detail::call_real<f>(KERNFOLD_QUOTED(f) __VA_OPT__(, ) __VA_ARGS__)
/// Defines f, which has n parameters, with the types that its declaration gives.
#define KERNFOLD_FORWARD(n, f)                                                                   \
  kernfold::detail::Signature<decltype(f)>::Result f(KERNFOLD_LIST_##n(KERNFOLD_PARAMETER, f)) { \
    return KERNFOLD_CALL(f, KERNFOLD_LIST_##n(KERNFOLD_ARGUMENT, f));                            \
  }

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
KERNFOLD_FORWARD(2, __cudaGetKernel)
KERNFOLD_FORWARD(6, __cudaLaunchKernel)
KERNFOLD_FORWARD(4, __cudaPopCallConfiguration)
KERNFOLD_FORWARD(4, __cudaPushCallConfiguration)
KERNFOLD_FORWARD(1, __cudaRegisterFatBinary)
KERNFOLD_FORWARD(1, __cudaRegisterFatBinaryEnd)
KERNFOLD_FORWARD(10, __cudaRegisterFunction)
KERNFOLD_FORWARD(8, __cudaRegisterVar)
KERNFOLD_FORWARD(1, __cudaUnregisterFatBinary)
KERNFOLD_FORWARD(3, cudaDeviceGetAttribute)
KERNFOLD_FORWARD(0, cudaDeviceSynchronize)
KERNFOLD_FORWARD(1, cudaDriverGetVersion)
KERNFOLD_FORWARD(2, cudaEventCreateWithFlags)
KERNFOLD_FORWARD(1, cudaEventDestroy)
KERNFOLD_FORWARD(1, cudaEventQuery)
KERNFOLD_FORWARD(2, cudaEventRecord)
KERNFOLD_FORWARD(1, cudaEventSynchronize)
KERNFOLD_FORWARD(1, cudaFree)
KERNFOLD_FORWARD(2, cudaFreeAsync)
KERNFOLD_FORWARD(1, cudaFreeHost)
KERNFOLD_FORWARD(2, cudaFuncGetAttributes)
KERNFOLD_FORWARD(3, cudaFuncSetAttribute)
KERNFOLD_FORWARD(1, cudaGetDevice)
KERNFOLD_FORWARD(1, cudaGetDeviceCount)
KERNFOLD_FORWARD(2, cudaGetDeviceProperties)
KERNFOLD_FORWARD(1, cudaGetErrorName)
KERNFOLD_FORWARD(1, cudaGetErrorString)
KERNFOLD_FORWARD(0, cudaGetLastError)
KERNFOLD_FORWARD(3, cudaLaunchKernelExC)
KERNFOLD_FORWARD(2, cudaMalloc)
KERNFOLD_FORWARD(4, cudaMallocFromPoolAsync)
KERNFOLD_FORWARD(2, cudaMallocHost)
KERNFOLD_FORWARD(2, cudaMemPoolCreate)
KERNFOLD_FORWARD(1, cudaMemPoolDestroy)
KERNFOLD_FORWARD(3, cudaMemPoolSetAttribute)
KERNFOLD_FORWARD(8, cudaMemcpy2DAsync)
KERNFOLD_FORWARD(5, cudaMemcpyAsync)
KERNFOLD_FORWARD(4, cudaMemsetAsync)
KERNFOLD_FORWARD(5, cudaOccupancyMaxActiveBlocksPerMultiprocessorWithFlags)
KERNFOLD_FORWARD(0, cudaPeekAtLastError)
KERNFOLD_FORWARD(2, cudaPointerGetAttributes)
KERNFOLD_FORWARD(1, cudaSetDevice)
KERNFOLD_FORWARD(2, cudaStreamIsCapturing)
KERNFOLD_FORWARD(1, cudaStreamSynchronize)
KERNFOLD_FORWARD(1, cufftCreate)
KERNFOLD_FORWARD(1, cufftDestroy)
KERNFOLD_FORWARD(12, cufftMakePlanMany64)
KERNFOLD_FORWARD(2, cufftSetAutoAllocation)
KERNFOLD_FORWARD(2, cufftSetStream)
KERNFOLD_FORWARD(2, cufftSetWorkArea)
KERNFOLD_FORWARD(4, cufftXtExec)
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
