// Fft and AxisFft on a device.
#include <cufft.h>
#include <cufftXt.h>
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <optional>
#include <string>

#include "kernels/core/axis_fft.hpp"
#include "kernels/core/cuda_status.hpp"
#include "kernels/core/fft.hpp"
#include "kernfold/error.hpp"

namespace kernfold::kernels {
namespace {

/// By number, since each release of cuFFT declares only some of them.
std::string name_of(cufftResult status) {
  constexpr std::array names{"SUCCESS",
                             "INVALID_PLAN",
                             "ALLOC_FAILED",
                             "INVALID_TYPE",
                             "INVALID_VALUE",
                             "INTERNAL_ERROR",
                             "EXEC_FAILED",
                             "SETUP_FAILED",
                             "INVALID_SIZE",
                             "UNALIGNED_DATA",
                             "INCOMPLETE_PARAMETER_LIST",
                             "INVALID_DEVICE",
                             "PARSE_ERROR",
                             "NO_WORKSPACE",
                             "NOT_IMPLEMENTED",
                             "LICENSE_ERROR",
                             "NOT_SUPPORTED",
                             "MISSING_DEPENDENCY",
                             "NVRTC_FAILURE",
                             "NVJITLINK_FAILURE",
                             "NVSHMEM_FAILURE"};
  const auto number = static_cast<std::size_t>(status);
  return number < names.size() ? fmt::format("CUFFT_{}", names[number])
                               : fmt::format("cuFFT status {}", number);
}

void check(cufftResult status, const char* action) {
  if (status == CUFFT_SUCCESS) return;
  const std::string message = fmt::format("{} failed: {}", action, name_of(status));
  if (status == CUFFT_ALLOC_FAILED) throw OutOfMemory(message);
  throw DeviceError(message);
}

class Handle {
 public:
  explicit Handle(int device) : device_(device) { check(cufftCreate(&handle_), "cufftCreate"); }
  Handle(const Handle&) = delete;
  Handle& operator=(const Handle&) = delete;
  ~Handle() {
    const CurrentDevice current(device_);
    cufftDestroy(handle_);
  }

  operator cufftHandle() const { return handle_; }

 private:
  int device_;
  cufftHandle handle_ = 0;
};

/// Where one side's entries are.
struct Strides {
  long long entry;
  long long transform;
};

/// One direction of a batch, with the work area left to the caller.
class Transform {
 public:
  Transform(const Context& context, cufftType type, long long length, long long batch, Strides in,
            Strides out)
      : handle_(context.device) {
    check(cufftSetAutoAllocation(handle_, 0), "cufftSetAutoAllocation");
    check(cufftMakePlanMany64(handle_, 1, &length, &length, in.entry, in.transform, &length,
                              out.entry, out.transform, type, batch, &work_bytes_),
          "cufftMakePlanMany64");
    check(cufftSetStream(handle_, context.stream), "cufftSetStream");
  }

  /// Never 0: cuFFT wants an area to be set even for a plan that uses none of it.
  [[nodiscard]] Index work_bytes() const {
    return std::max<Index>(static_cast<Index>(work_bytes_), 256);
  }

  void run(void* in, void* out, int direction, void* work) const {
    check(cufftSetWorkArea(handle_, work), "cufftSetWorkArea");
    check(cufftXtExec(handle_, in, out, direction), "cufftXtExec");
  }

 private:
  Handle handle_;
  std::size_t work_bytes_ = 0;
};

/// Both directions of a batch. A transform of length 1, which cuFFT may refuse, is a copy.
template <class T>
class Transforms {
  using Spectrum = std::complex<Real<T>>;
  static constexpr bool single = std::is_same_v<Real<T>, float>;
  static constexpr cufftType c2c = single ? CUFFT_C2C : CUFFT_Z2Z;
  static constexpr cufftType r2c = single ? CUFFT_R2C : CUFFT_D2Z;
  static constexpr cufftType c2r = single ? CUFFT_C2R : CUFFT_Z2D;

 public:
  Transforms(const Context& context, Index length, Index batch, Strides signals, Strides spectra)
      : stream_(context.stream),
        batch_(batch),
        signal_pitch_(signals.transform * sizeof(T)),
        spectrum_pitch_(spectra.transform * sizeof(Spectrum)) {
    if (length == 1) return;
    forward_.emplace(context, is_complex<T> ? c2c : r2c, length, batch, signals, spectra);
    inverse_.emplace(context, is_complex<T> ? c2c : c2r, length, batch, spectra, signals);
  }

  [[nodiscard]] Index work_bytes() const {
    return forward_ ? std::max(forward_->work_bytes(), inverse_->work_bytes()) : 0;
  }

  void forward(T* signals, Spectrum* spectra, void* work) const {
    if (forward_) return forward_->run(signals, spectra, CUFFT_FORWARD, work);
    kernels::check(cudaMemsetAsync(spectra, 0, batch_ * spectrum_pitch_, stream_),
                   "cudaMemsetAsync");
    copy(signals, signal_pitch_, spectra, spectrum_pitch_);
  }

  void inverse(Spectrum* spectra, T* signals, void* work) const {
    if (inverse_) return inverse_->run(spectra, signals, CUFFT_INVERSE, work);
    copy(spectra, spectrum_pitch_, signals, signal_pitch_);
  }

 private:
  void copy(const void* from, std::size_t from_pitch, void* to, std::size_t to_pitch) const {
    kernels::check(cudaMemcpy2DAsync(to, to_pitch, from, from_pitch, sizeof(T), batch_,
                                     cudaMemcpyDefault, stream_),
                   "cudaMemcpy2DAsync");
  }

  cudaStream_t stream_;
  std::size_t batch_;
  std::size_t signal_pitch_;
  std::size_t spectrum_pitch_;
  std::optional<Transform> forward_;
  std::optional<Transform> inverse_;
};

template <class T>
class Cufft final : public Fft<T> {
  using Spectrum = typename Fft<T>::Spectrum;

 public:
  Cufft(const Context& context, Index length, Index batch)
      : plans_(context, length, batch, {1, length}, {1, spectrum_stride<T>(length)}) {}

  [[nodiscard]] Index work_bytes() const override { return plans_.work_bytes(); }
  void forward(T* signals, Spectrum* spectra, void* work) const override {
    plans_.forward(signals, spectra, work);
  }
  void inverse(Spectrum* spectra, T* signals, void* work) const override {
    plans_.inverse(spectra, signals, work);
  }

 private:
  Transforms<T> plans_;
};

template <class T>
class CufftAxis final : public AxisFft<T> {
  using Spectrum = typename AxisFft<T>::Spectrum;

 public:
  CufftAxis(const Context& context, const AxisShape& shape)
      : stream_(context.stream),
        shape_(shape),
        plans_(context, shape.length, shape.columns(), {shape.columns(), 1},
               {1, AxisFft<T>::frequencies(shape.length)}) {}

  [[nodiscard]] Index work_bytes() const override { return plans_.work_bytes(); }
  [[nodiscard]] bool pads_in_memory() const override { return true; }

  void forward(T* signals, Index rows, Spectrum* spectra, void* work) const override {
    const auto padding =
        static_cast<std::size_t>((shape_.length - rows) * shape_.columns()) * sizeof(T);
    if (padding > 0)
      kernels::check(cudaMemsetAsync(signals + rows * shape_.columns(), 0, padding, stream_),
                     "cudaMemsetAsync");
    plans_.forward(signals, spectra, work);
  }

  void inverse(Spectrum* spectra, T* signals, Index /*rows*/, void* work) const override {
    plans_.inverse(spectra, signals, work);
  }

  void filter(T* signals, Index rows_in, Index rows_out,
              const typename AxisFft<T>::Multiply& multiply, Spectrum* spectra,
              void* work) const override {
    const Index size = shape_.rest * AxisFft<T>::frequencies(shape_.length);
    forward(signals, rows_in, spectra, work);
    multiply({spectra, shape_.batch, size, 0, size});
    inverse(spectra, signals, rows_out, work);
  }

 private:
  cudaStream_t stream_;
  AxisShape shape_;
  Transforms<T> plans_;
};

}  // namespace

template <class T>
std::unique_ptr<Fft<T>> Fft<T>::cufft(const Context& context, Index length, Index batch) {
  return std::make_unique<Cufft<T>>(context, length, batch);
}

template auto Fft<float>::cufft(const Context&, Index, Index) -> std::unique_ptr<Fft>;
template auto Fft<double>::cufft(const Context&, Index, Index) -> std::unique_ptr<Fft>;
template auto Fft<std::complex<float>>::cufft(const Context&, Index, Index) -> std::unique_ptr<Fft>;
template auto Fft<std::complex<double>>::cufft(const Context&, Index, Index)
    -> std::unique_ptr<Fft>;

template <class T>
std::unique_ptr<AxisFft<T>> AxisFft<T>::cufft(const Context& context, const AxisShape& shape) {
  return std::make_unique<CufftAxis<T>>(context, shape);
}

template auto AxisFft<float>::cufft(const Context&, const AxisShape&) -> std::unique_ptr<AxisFft>;
template auto AxisFft<double>::cufft(const Context&, const AxisShape&) -> std::unique_ptr<AxisFft>;
template auto AxisFft<std::complex<float>>::cufft(const Context&, const AxisShape&)
    -> std::unique_ptr<AxisFft>;
template auto AxisFft<std::complex<double>>::cufft(const Context&, const AxisShape&)
    -> std::unique_ptr<AxisFft>;

}  // namespace kernfold::kernels
