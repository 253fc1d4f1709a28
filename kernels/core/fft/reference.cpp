// Cooley and Tukey's recursion on the least prime factor, in double precision.
#include <vector>

#include "kernels/core/fft/interface.hpp"
#include "kernels/core/fft/tree.hpp"

namespace kernfold::kernels::fft {
namespace {

template <class T>
class Recursive final : public AxisFft<T> {
  using Spectrum = typename AxisFft<T>::Spectrum;
  using Value = std::complex<double>;

 public:
  explicit Recursive(const AxisShape& shape)
      : n_(shape.length), columns_(shape.columns), frequencies_(this->frequencies(n_)) {
    for (Index k = 0; k < n_; ++k) roots_.push_back(unit_root(k, n_));
  }

  [[nodiscard]] Index work_bytes() const override { return 3 * n_ * Index{sizeof(Value)}; }

  void forward(const T* signals, Spectrum* spectra, void* work) const override {
    auto* const x = static_cast<Value*>(work);
    for (Index c = 0; c < columns_; ++c) {
      for (Index j = 0; j < n_; ++j) x[j] = signals[j * columns_ + c];
      transform(x, 1, x + n_, x + 2 * n_);
      for (Index k = 0; k < frequencies_; ++k) spectra[c * frequencies_ + k] = Spectrum(x[n_ + k]);
    }
  }

  void inverse(Spectrum* spectra, T* signals, void* work) const override {
    auto* const x = static_cast<Value*>(work);
    for (Index c = 0; c < columns_; ++c) {
      const Spectrum* const own = spectra + c * frequencies_;
      for (Index k = 0; k < n_; ++k) x[k] = k < frequencies_ ? std::conj(own[k]) : own[n_ - k];
      transform(x, 1, x + n_, x + 2 * n_);
      for (Index j = 0; j < n_; ++j) signals[j * columns_ + c] = narrow<T>(std::conj(x[n_ + j]));
    }
  }

 private:
  /// Sets y to the transform of every `step`-th entry of x. `parts` has room for as many.
  void transform(const Value* x, Index step, Value* y, Value* parts) const {
    const Index n = n_ / step;
    Index prime = std::min<Index>(n, 2);
    while (n % prime != 0) ++prime;
    const Index size = n / prime;
    for (Index q = 0; q < prime; ++q) {
      if (size == 1) {
        parts[q] = x[q * step];
      } else {
        transform(x + q * step, prime * step, parts + q * size, y);
      }
    }
    for (Index first = 0; first < n; first += size) {
      for (Index j = 0; j < size; ++j) {
        Value sum = parts[j];
        for (Index q = 1, k = first + j, power = k; q < prime; ++q) {
          sum += parts[q * size + j] * roots_[power * step];
          power += power + k < n ? k : k - n;
        }
        y[first + j] = sum;
      }
    }
  }

  Index n_;
  Index columns_;
  Index frequencies_;
  std::vector<Value> roots_;
};

template <class T>
class FftReference final : public FftKernels<T> {
 public:
  /// A large prime takes n^2 operations.
  [[nodiscard]] bool suits(const AxisShape& shape) const override {
    return shape.length < 256 || is_smooth(shape.length);
  }

  [[nodiscard]] std::unique_ptr<AxisFft<T>> plan(const Context&,
                                                 const AxisShape& shape) const override {
    return std::make_unique<Recursive<T>>(shape);
  }
};

}  // namespace
}  // namespace kernfold::kernels::fft

KERNFOLD_REGISTER(reference, fft, FftReference)
