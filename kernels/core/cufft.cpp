// Fft on a device.
#include <cufft.h>
#include <cufftXt.h>
#include <fmt/core.h>

#include <algorithm>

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

/// One direction of a batch, with the work area left to the caller.
class Transform {
 public:
  Transform(const Context& context, cufftType type, long long length, long long batch,
            long long in_stride, long long out_stride) {
    check(cufftSetAutoAllocation(handle_, 0), "cufftSetAutoAllocation");
    check(cufftMakePlanMany64(handle_, 1, &length, &in_stride, 1, in_stride, &out_stride, 1,
                              out_stride, type, batch, &work_bytes_),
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
class Cufft final : public Fft<T> {
  using Spectrum = typename Fft<T>::Spectrum;
  static constexpr bool single = std::is_same_v<Real<T>, float>;
  static constexpr cufftType c2c = single ? CUFFT_C2C : CUFFT_Z2Z;
  static constexpr cufftType r2c = single ? CUFFT_R2C : CUFFT_D2Z;
  static constexpr cufftType c2r = single ? CUFFT_C2R : CUFFT_Z2D;

 public:
  Cufft(const Context& context, Index length, Index batch)
      : forward_(context, is_complex<T> ? c2c : r2c, length, batch, length,
                 spectrum_stride<T>(length)),
        inverse_(context, is_complex<T> ? c2c : c2r, length, batch, spectrum_stride<T>(length),
                 length) {}

  [[nodiscard]] Index work_bytes() const override {
    return std::max(forward_.work_bytes(), inverse_.work_bytes());
  }
  void forward(T* signals, Spectrum* spectra, void* work) const override {
    forward_.run(signals, spectra, CUFFT_FORWARD, work);
  }
  void inverse(Spectrum* spectra, T* signals, void* work) const override {
    inverse_.run(spectra, signals, CUFFT_INVERSE, work);
  }

 private:
  Transform forward_;
  Transform inverse_;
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

}  // namespace kernfold::kernels
