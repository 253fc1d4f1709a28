#pragma once

#include <complex>
#include <memory>

#include "kernels/core/context.hpp"
#include "kernels/core/math.hpp"

namespace kernfold::kernels {

/// The least multiple of 4, from `least` up, whose prime factors are 2, 3, 5 and 7.
Index fast_fft_size(Index least);

/// The distance between the spectra of rows of `length` values of T. A real row has length / 2 + 1
/// frequencies, and one more entry keeps every row aligned.
template <class T>
constexpr Index spectrum_stride(Index length) {
  return is_complex<T> ? length : length / 2 + 2;
}

/// Planned, unnormalised, out-of-place transforms of a batch of rows of T, real or complex.
/// Signals are (batch, length) and spectra (batch, spectrum_stride); both are aligned to 16 bytes,
/// and the length is a fast_fft_size.
template <class T>
class Fft {
 public:
  using Spectrum = std::complex<Real<T>>;

  static std::unique_ptr<Fft> plan(const Context& context, Index length, Index batch) {
    if constexpr (with_cuda) {
      if (context.backend == Backend::cuda) return cufft(context, length, batch);
    }
    return fftw(context, length, batch);
  }

  virtual ~Fft() = default;

  /// The size of the `work` area that a transform needs.
  [[nodiscard]] virtual Index work_bytes() const = 0;
  /// Either transform may overwrite its input.
  virtual void forward(T* signals, Spectrum* spectra, void* work) const = 0;
  virtual void inverse(Spectrum* spectra, T* signals, void* work) const = 0;

 private:
  static std::unique_ptr<Fft> fftw(const Context& context, Index length, Index batch);
  static std::unique_ptr<Fft> cufft(const Context& context, Index length, Index batch);
};

}  // namespace kernfold::kernels
