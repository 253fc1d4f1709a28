// Fft and AxisFft on a device.
#include <cufft.h>
#include <cufftXt.h>
#include <fmt/core.h>

#include <algorithm>

#include "kernels/core/axis_fft.hpp"
#include "kernels/core/cuda_status.hpp"
#include "kernels/core/fft.hpp"
#include "kernfold/error.hpp"

namespace kernfold::kernels {
namespace {

void check(cufftResult status, const char* action) {
  if (status == CUFFT_SUCCESS) return;
  if (status == CUFFT_ALLOC_FAILED) throw OutOfMemory(fmt::format("{} ran out of memory", action));
  throw DeviceError(fmt::format("{} failed with status {}", action, static_cast<int>(status)));
}

class Handle {
 public:
  Handle() { check(cufftCreate(&handle_), "cufftCreate"); }
  Handle(const Handle&) = delete;
  Handle& operator=(const Handle&) = delete;
  ~Handle() { cufftDestroy(handle_); }

  operator cufftHandle() const { return handle_; }

 private:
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
            Strides out) {
    check(cufftSetAutoAllocation(handle_, 0), "cufftSetAutoAllocation");
    check(cufftMakePlanMany64(handle_, 1, &length, &length, in.entry, in.transform, &length,
                              out.entry, out.transform, type, batch, &work_bytes_),
          "cufftMakePlanMany64");
    check(cufftSetStream(handle_, context.stream), "cufftSetStream");
  }

  [[nodiscard]] Index work_bytes() const { return static_cast<Index>(work_bytes_); }

  void run(void* in, void* out, int direction, void* work) const {
    if (work_bytes_ > 0) check(cufftSetWorkArea(handle_, work), "cufftSetWorkArea");
    check(cufftXtExec(handle_, in, out, direction), "cufftXtExec");
  }

 private:
  Handle handle_;
  std::size_t work_bytes_ = 0;
};

template <class T>
struct Transforms {
  static constexpr bool single = std::is_same_v<Real<T>, float>;
  static constexpr cufftType c2c = single ? CUFFT_C2C : CUFFT_Z2Z;
  static constexpr cufftType r2c = single ? CUFFT_R2C : CUFFT_D2Z;
  static constexpr cufftType c2r = single ? CUFFT_C2R : CUFFT_Z2D;

  Transforms(const Context& context, Index length, Index batch, Strides signals, Strides spectra)
      : forward(context, is_complex<T> ? c2c : r2c, length, batch, signals, spectra),
        inverse(context, is_complex<T> ? c2c : c2r, length, batch, spectra, signals) {}

  [[nodiscard]] Index work_bytes() const {
    return std::max(forward.work_bytes(), inverse.work_bytes());
  }

  Transform forward;
  Transform inverse;
};

template <class T>
class Cufft final : public Fft<T> {
  using Spectrum = typename Fft<T>::Spectrum;

 public:
  Cufft(const Context& context, Index length, Index batch)
      : plans_(context, length, batch, {1, length}, {1, spectrum_stride<T>(length)}) {}

  [[nodiscard]] Index work_bytes() const override { return plans_.work_bytes(); }
  void forward(T* signals, Spectrum* spectra, void* work) const override {
    plans_.forward.run(signals, spectra, CUFFT_FORWARD, work);
  }
  void inverse(Spectrum* spectra, T* signals, void* work) const override {
    plans_.inverse.run(spectra, signals, CUFFT_INVERSE, work);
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
    plans_.forward.run(signals, spectra, CUFFT_FORWARD, work);
  }

  void inverse(Spectrum* spectra, T* signals, Index /*rows*/, void* work) const override {
    plans_.inverse.run(spectra, signals, CUFFT_INVERSE, work);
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
