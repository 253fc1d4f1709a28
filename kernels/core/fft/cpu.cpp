// AxisFft with a column in each lane. A real signal is transformed as a complex one, and does not
// share a lane with another, whose rounding errors could be far larger than its own values.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/core/fft/cpu.cpp"
#include <hwy/foreach_target.h>

#include <algorithm>
#include <vector>

#include "kernels/core/fft/butterfly.hpp"
#include "kernels/core/fft/interface.hpp"
#include "kernels/core/fft/stages-inl.hpp"
#include "kernels/core/parallel.hpp"
#include "kernels/core/registry-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::fft::HWY_NAMESPACE {
namespace {

using namespace kernels::HWY_NAMESPACE;

template <class T>
class InLanes final : public AxisFft<T> {
  using R = Real<T>;
  using Spectrum = std::complex<R>;
  static constexpr Index width = lanes<R>;

 public:
  InLanes(const Context& context, const AxisShape& shape)
      : n_(shape.length),
        columns_(shape.columns),
        frequencies_(this->frequencies(n_)),
        workers_(worker_count(context, ceil_div(columns_, width), 30 * n_)),
        fft_(n_, false),
        leaf_of_(n_) {
    for (Index p = 0; p < n_; ++p) leaf_of_[fft_.tree.leaves[p] / 2] = p;
  }

  [[nodiscard]] Index work_bytes() const override {
    return workers_ * n_ * Index{sizeof(Bundle<R>)};
  }

  void forward(const T* signals, Spectrum* spectra, void* work) const override {
    for_tiles(work, [&](Lines<R> tile, Index column, Index count) HWY_ATTR {
      for (Index j = 0; j < n_; ++j) {
        const T* const row = signals + j * columns_ + column;
        prefetch(row, 128);
        if constexpr (is_complex<T>) {
          tile[j] = load_first(row, count);
        } else {
          tile[j] = {load_first(row, count), Pack<R>(0)};
        }
      }
      fft_.forward(0, tile, tile);
      for (Index k = 0; k < frequencies_; k += width) {
        Bundle<R> square[width];
        for (Index i = 0; i < width; ++i) square[i] = tile[leaf_of_[std::min(k + i, n_ - 1)]];
        transpose<R>({square}, {square});
        for (Index i = 0; i < count; ++i)
          store_first(square[i], spectra + (column + i) * frequencies_ + k, frequencies_ - k);
      }
    });
  }

  void inverse(Spectrum* spectra, T* signals, void* work) const override {
    for_tiles(work, [&](Lines<R> tile, Index column, Index count) HWY_ATTR {
      for (Index k = 0; k < frequencies_; k += width) {
        Bundle<R> square[width];
        for (Index i = 0; i < width; ++i) {
          square[i] = load_first(spectra + (column + std::min(i, count - 1)) * frequencies_ + k,
                                 frequencies_ - k);
        }
        transpose<R>({square}, {square});
        for (Index i = 0; i < std::min(width, frequencies_ - k); ++i)
          tile[leaf_of_[k + i]] = square[i];
      }
      for (Index k = frequencies_; k < n_; ++k) {
        const Bundle<R>& opposite = tile[leaf_of_[n_ - k]];
        tile[leaf_of_[k]] = {opposite.re, Pack<R>(0) - opposite.im};
      }
      fft_.inverse(0, tile, tile, false);
      for (Index j = 0; j < n_; ++j) {
        T* const row = signals + j * columns_ + column;
        prefetch(row, 128);
        if constexpr (is_complex<T>) {
          store_first(tile[j], row, count);
        } else {
          store_first(tile[j].re, row, count);
        }
      }
    });
  }

 private:
  /// Calls body(a worker's tile, its first column, its number of columns).
  template <class Body>
  void for_tiles(void* work, const Body& body) const {
    share_out(workers_, ceil_div(columns_, width), [&](Share share) HWY_ATTR {
      const Lines<R> tile{static_cast<Bundle<R>*>(work) + share.worker * n_};
      for (Index column = share.begin * width; column < share.end * width; column += width)
        body(tile, column, std::min(width, columns_ - column));
    });
  }

  Index n_;
  Index columns_;
  Index frequencies_;
  int workers_;
  LineFft<R> fft_;
  std::vector<Index> leaf_of_;
};

template <class T>
class FftCpu final : public FftKernels<T> {
 public:
  /// A few long columns would leave most of a large tile empty.
  [[nodiscard]] bool suits(const AxisShape& shape) const override {
    return is_smooth(shape.length) && (shape.length <= 16384 || shape.columns >= lanes<Real<T>>);
  }

  [[nodiscard]] std::unique_ptr<AxisFft<T>> plan(const Context& context,
                                                 const AxisShape& shape) const override {
    return std::make_unique<InLanes<T>>(context, shape);
  }
};

}  // namespace
}  // namespace kernfold::kernels::fft::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

KERNFOLD_REGISTER_CPU(fft, FftCpu)
