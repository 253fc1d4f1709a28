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

/// The same transforms with no copy before or after. Signals are (used, columns), and stand for
/// `length` rows with zeros after those. Their spectra are a row for each frequency.
template <class T>
class RowFft {
 public:
  using Spectrum = std::complex<Real<T>>;

  virtual ~RowFft() = default;

  [[nodiscard]] virtual Index work_bytes() const = 0;
  /// The spectra's rows are `stride` apart.
  virtual void forward(const T* signals, Index used, Spectrum* spectra, Index stride,
                       void* work) const = 0;
  virtual void inverse(const Spectrum* spectra, Index stride, T* signals, Index used,
                       void* work) const = 0;
};

template <class T>
class FftKernels {
 public:
  using Set = KernelSet<FftKernels, float, double, std::complex<float>, std::complex<double>>;

  /// Whether `plan` does this shape well. It does every smooth length correctly.
  [[nodiscard]] virtual bool suits(const AxisShape& shape) const = 0;
  [[nodiscard]] virtual std::unique_ptr<AxisFft<T>> plan(const Context& context,
                                                         const AxisShape& shape) const = 0;
  /// Null, unless that is quicker than `plan` and the copies.
  [[nodiscard]] virtual std::unique_ptr<RowFft<T>> plan_rows(const Context& /*context*/,
                                                             const AxisShape& /*shape*/) const {
    return nullptr;
  }

 protected:
  ~FftKernels() = default;
};

}  // namespace kernfold::kernels
