// AxisFft and RowFft with a column in each lane. A real signal is transformed as a complex one, and
// does not share a lane with another, whose rounding errors could be far larger than its own
// values.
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

/// The tree of one length, and how a tile's entries come and go.
template <class T>
struct Tiles {
  using R = Real<T>;

  explicit Tiles(Index length)
      : n(length), frequencies(AxisFft<T>::frequencies(n)), fft(n, false), leaf_of(n) {
    for (Index p = 0; p < n; ++p) leaf_of[fft.tree.leaves[p] / 2] = p;
  }

  static Bundle<R> read(const T* row, Index count) {
    if constexpr (is_complex<T>) {
      return load_first(row, count);
    } else {
      return {load_first(row, count), Pack<R>(0)};
    }
  }

  static void write(const Bundle<R>& entry, T* row, Index count) {
    if constexpr (is_complex<T>) {
      store_first(entry, row, count);
    } else {
      store_first(entry.re, row, count);
    }
  }

  /// The leaves of the frequencies that a real signal does not keep are filled in first.
  void inverse(Lines<R> tile) const {
    for (Index k = frequencies; k < n; ++k) {
      const Bundle<R>& opposite = tile[leaf_of[n - k]];
      tile[leaf_of[k]] = {opposite.re, Pack<R>(0) - opposite.im};
    }
    fft.inverse(0, tile, tile, false);
  }

  Index n;
  Index frequencies;
  LineFft<R> fft;
  std::vector<Index> leaf_of;
};

template <class T>
class InLanes final : public AxisFft<T> {
  using R = Real<T>;
  using Spectrum = std::complex<R>;
  static constexpr Index width = lanes<R>;

 public:
  InLanes(const Context& context, const AxisShape& shape)
      : tiles_(shape.length),
        columns_(shape.columns),
        workers_(worker_count(context, ceil_div(columns_, width), 30 * tiles_.n)) {}

  [[nodiscard]] Index work_bytes() const override {
    return workers_ * tiles_.n * Index{sizeof(Bundle<R>)};
  }

  void forward(const T* signals, Spectrum* spectra, void* work) const override {
    const Index n = tiles_.n;
    const Index frequencies = tiles_.frequencies;
    for_tiles(work, [&](Lines<R> tile, Index column, Index count) HWY_ATTR {
      for (Index j = 0; j < n; ++j) {
        const T* const row = signals + j * columns_ + column;
        prefetch(row, 128);
        tile[j] = tiles_.read(row, count);
      }
      tiles_.fft.forward(0, tile, tile);
      for (Index k = 0; k < frequencies; k += width) {
        Bundle<R> square[width];
        for (Index i = 0; i < width; ++i) square[i] = tile[tiles_.leaf_of[std::min(k + i, n - 1)]];
        transpose<R>({square}, {square});
        for (Index i = 0; i < count; ++i)
          store_first(square[i], spectra + (column + i) * frequencies + k, frequencies - k);
      }
    });
  }

  void inverse(Spectrum* spectra, T* signals, void* work) const override {
    const Index frequencies = tiles_.frequencies;
    for_tiles(work, [&](Lines<R> tile, Index column, Index count) HWY_ATTR {
      for (Index k = 0; k < frequencies; k += width) {
        Bundle<R> square[width];
        for (Index i = 0; i < width; ++i) {
          square[i] = load_first(spectra + (column + std::min(i, count - 1)) * frequencies + k,
                                 frequencies - k);
        }
        transpose<R>({square}, {square});
        for (Index i = 0; i < std::min(width, frequencies - k); ++i)
          tile[tiles_.leaf_of[k + i]] = square[i];
      }
      tiles_.inverse(tile);
      for (Index j = 0; j < tiles_.n; ++j) {
        T* const row = signals + j * columns_ + column;
        prefetch(row, 128);
        tiles_.write(tile[j], row, count);
      }
    });
  }

 private:
  /// Calls body(a worker's tile, its first column, its number of columns).
  template <class Body>
  void for_tiles(void* work, const Body& body) const {
    share_out(workers_, ceil_div(columns_, width), [&](Share share) HWY_ATTR {
      const Lines<R> tile{static_cast<Bundle<R>*>(work) + share.worker * tiles_.n};
      for (Index column = share.begin * width; column < share.end * width; column += width)
        body(tile, column, std::min(width, columns_ - column));
    });
  }

  Tiles<T> tiles_;
  Index columns_;
  int workers_;
};

/// The spectra's rows are far apart, so a panel of tiles goes together and touches long runs of
/// them.
template <class T>
class InPanels final : public RowFft<T> {
  using R = Real<T>;
  using Spectrum = std::complex<R>;
  static constexpr Index width = lanes<R>;
  static constexpr Index panel_bytes = 300 << 10;
  static constexpr Index rows_ahead = 4;

 public:
  InPanels(const Context& context, const AxisShape& shape)
      : tiles_(shape.length),
        columns_(shape.columns),
        pitch_(tiles_.n | 1),
        panel_(std::clamp<Index>(panel_bytes / pitch_ / Index{sizeof(Bundle<R>)}, 1, 32)),
        workers_(worker_count(context, ceil_div(columns_, width), 30 * tiles_.n)) {}

  [[nodiscard]] Index work_bytes() const override {
    return workers_ * panel_ * pitch_ * Index{sizeof(Bundle<R>)};
  }

  void forward(const T* signals, Index used, Spectrum* spectra, Index stride,
               void* work) const override {
    for_panels(work, [&](const auto& across) HWY_ATTR {
      for (Index j = 0; j < used; ++j) {
        across([&](Lines<R> tile, Index column, Index count) HWY_ATTR {
          const T* const row = signals + j * columns_ + column;
          fetch(row, columns_);
          tile[j] = tiles_.read(row, count);
        });
      }
      across([&](Lines<R> tile, Index, Index) HWY_ATTR {
        for (Index j = used; j < tiles_.n; ++j) tile[j] = splat(Spectrum());
        tiles_.fft.forward(0, tile, tile);
      });
      for (Index k = 0; k < tiles_.frequencies; ++k) {
        across([&, leaf = tiles_.leaf_of[k]](Lines<R> tile, Index column, Index count) HWY_ATTR {
          fetch(spectra + k * stride + column, stride);
          store_first(tile[leaf], spectra + k * stride + column, count);
        });
      }
    });
  }

  void inverse(const Spectrum* spectra, Index stride, T* signals, Index used,
               void* work) const override {
    for_panels(work, [&](const auto& across) HWY_ATTR {
      for (Index k = 0; k < tiles_.frequencies; ++k) {
        across([&, leaf = tiles_.leaf_of[k]](Lines<R> tile, Index column, Index count) HWY_ATTR {
          fetch(spectra + k * stride + column, stride);
          tile[leaf] = load_first(spectra + k * stride + column, count);
        });
      }
      across([&](Lines<R> tile, Index, Index) HWY_ATTR { tiles_.inverse(tile); });
      for (Index j = 0; j < used; ++j) {
        across([&](Lines<R> tile, Index column, Index count) HWY_ATTR {
          T* const row = signals + j * columns_ + column;
          fetch(row, columns_);
          tiles_.write(tile[j], row, count);
        });
      }
    });
  }

 private:
  /// Asks for the same part of a later row.
  template <class U>
  static void fetch(const U* part, Index stride) {
    for (Index byte = 0; byte < width * Index{sizeof(U)}; byte += 64)
      prefetch(part, rows_ahead * stride * Index{sizeof(U)} + byte);
  }

  /// Calls body(across) for each panel. That calls its own argument as InLanes::for_tiles does.
  template <class Body>
  void for_panels(void* work, const Body& body) const {
    share_out(workers_, ceil_div(columns_, width), [&](Share share) HWY_ATTR {
      Bundle<R>* const own = static_cast<Bundle<R>*>(work) + share.worker * panel_ * pitch_;
      for (Index first = share.begin; first < share.end; first += panel_) {
        body([&](const auto& visit) HWY_ATTR {
          for (Index t = first; t < std::min(first + panel_, share.end); ++t)
            visit(Lines<R>{own + (t - first) * pitch_}, t * width,
                  std::min(width, columns_ - t * width));
        });
      }
    });
  }

  Tiles<T> tiles_;
  Index columns_;
  Index pitch_;
  Index panel_;  ///< In tiles.
  int workers_;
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

  /// Each thread should have a full tile.
  [[nodiscard]] std::unique_ptr<RowFft<T>> plan_rows(const Context& context,
                                                     const AxisShape& shape) const override {
    if (!is_smooth(shape.length) || shape.columns < context.threads * lanes<Real<T>>)
      return nullptr;
    return std::make_unique<InPanels<T>>(context, shape);
  }
};

}  // namespace
}  // namespace kernfold::kernels::fft::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

KERNFOLD_REGISTER_CPU(fft, FftCpu)
