#pragma once

#include <algorithm>
#include <array>
#include <complex>
#include <functional>
#include <memory>

#include "kernels/core/context.hpp"
#include "kernels/core/fft.hpp"
#include "kernels/core/math.hpp"

namespace kernfold::kernels {

/// The length to pad an axis of R's precision to. In double, FFTW 3.3's estimated plans for some
/// lengths take two to three times as long a point as for one at most a ninth longer.
template <class R>
Index padded_length(Backend backend, Index least) {
  constexpr std::array slow{108, 144, 180, 192, 196, 216, 252, 300,
                            384, 392, 420, 432, 480, 500, 504};
  Index length = fast_fft_size(least);
  if (backend == Backend::cuda || !std::is_same_v<R, double>) return length;
  while (std::ranges::binary_search(slow, length)) length = fast_fft_size(length + 1);
  return length;
}

/// Transforms of an array's first axis that leave that axis last. Passing over each axis in turn
/// gives a transform of any rank, in which a pass skips the rows that later axes pad with zeros.
struct AxisShape {
  Index length;
  /// The columns are (batch, components, rest).
  Index rest;
  Index components = 1;
  Index batch = 1;

  [[nodiscard]] Index columns() const { return batch * components * rest; }
};

/// Spectra that are ready to be multiplied: (batch, components, stride), of which the first `count`
/// of each row are entries `first` onwards of (rest, frequencies).
template <class Spectrum>
struct SpectralTile {
  Spectrum* values;
  Index batch;
  Index stride;
  Index first;
  Index count;
};

/// Unnormalised. Signals are (rows, columns) with rows <= length, the others being zero or not
/// wanted, and spectra are (columns, frequencies). Every call may overwrite its input.
template <class T>
class AxisFft {
 public:
  using Spectrum = std::complex<Real<T>>;
  /// On the host it is called from several threads, for different tiles.
  using Multiply = std::function<void(const SpectralTile<Spectrum>&)>;

  static std::unique_ptr<AxisFft> plan(const Context& context, const AxisShape& shape) {
    if constexpr (with_cuda) {
      if (context.backend == Backend::cuda) return cufft(context, shape);
    }
    return fftw(context, shape);
  }

  static constexpr Index frequencies(Index length) {
    return is_complex<T> ? length : length / 2 + 1;
  }

  virtual ~AxisFft() = default;

  [[nodiscard]] virtual Index work_bytes() const = 0;
  /// Whether signals need room for all `length` rows, and `filter` room for all the spectra.
  [[nodiscard]] virtual bool pads_in_memory() const = 0;

  virtual void forward(T* signals, Index rows, Spectrum* spectra, void* work) const = 0;
  virtual void inverse(Spectrum* spectra, T* signals, Index rows, void* work) const = 0;
  /// Forward, `multiply` and inverse, in place.
  virtual void filter(T* signals, Index rows_in, Index rows_out, const Multiply& multiply,
                      Spectrum* spectra, void* work) const = 0;

 private:
  static std::unique_ptr<AxisFft> fftw(const Context& context, const AxisShape& shape);
  static std::unique_ptr<AxisFft> cufft(const Context& context, const AxisShape& shape);
};

}  // namespace kernfold::kernels
