// Discrete Fourier transforms of an array's first axis, with their frequencies in order.
#pragma once

#include <complex>
#include <memory>

#include "kernels/core/math.hpp"
#include "kernels/core/registry.hpp"

namespace kernfold::kernels {

/// Signals are (length, columns), and their spectra are (columns, frequencies). Since the axis ends
/// up last, a pass over each axis in turn gives a transform of any rank.
struct AxisShape {
  Index length;
  Index columns;
};

/// T is real or complex. Neither direction is normalised, and the forward sign is -1.
template <class T>
class AxisFft {
 public:
  using Spectrum = std::complex<Real<T>>;

  static constexpr Index frequencies(Index length) {
    return is_complex<T> ? length : length / 2 + 1;
  }

  virtual ~AxisFft() = default;

  /// The size of the `work` area that a transform needs.
  [[nodiscard]] virtual Index work_bytes() const = 0;
  /// Leaves the signals as they were.
  virtual void forward(const T* signals, Spectrum* spectra, void* work) const = 0;
  /// May overwrite the spectra.
  virtual void inverse(Spectrum* spectra, T* signals, void* work) const = 0;
};

template <class T>
class FftKernels {
 public:
  using Set = KernelSet<FftKernels, float, double, std::complex<float>, std::complex<double>>;

  /// Whether `plan` does this shape well. It does every smooth length correctly.
  [[nodiscard]] virtual bool suits(const AxisShape& shape) const = 0;
  [[nodiscard]] virtual std::unique_ptr<AxisFft<T>> plan(const Context& context,
                                                         const AxisShape& shape) const = 0;

 protected:
  ~FftKernels() = default;
};

}  // namespace kernfold::kernels
