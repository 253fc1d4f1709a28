// AxisFft on the host. A few columns at a time are turned into padded rows in the L1 or L2 cache,
// so the zeros never exist in memory, and a filter's spectra never leave the cache.
#include <algorithm>

#include "kernels/core/axis_fft.hpp"
#include "kernels/core/fftw_plans.hpp"
#include "kernels/core/parallel.hpp"

namespace kernfold::kernels {
namespace {

template <class T>
class FftwAxis final : public AxisFft<T> {
  using Spectrum = typename AxisFft<T>::Spectrum;

 public:
  FftwAxis(const Context& context, const AxisShape& shape)
      : context_(context),
        shape_(shape),
        frequencies_(AxisFft<T>::frequencies(shape.length)),
        width_(std::min<Index>({128 / sizeof(T), shape.rest, 1 + 16384 / shape.length})),
        // Rows a power of two apart would share cache sets.
        stride_(round_up(shape.length, 16) + 64 / Index{sizeof(T)}),
        signal_size_(round_up(width_ * stride_, 16)),
        spectrum_size_(round_up(width_ * frequencies_, 16)),
        plans_(shape.length, width_, stride_, frequencies_) {}

  [[nodiscard]] Index work_bytes() const override {
    return std::min<Index>(context_.threads, shape_.columns()) * worker_bytes();
  }
  [[nodiscard]] bool pads_in_memory() const override { return false; }

  void forward(T* signals, Index rows, Spectrum* spectra, void* work) const override {
    for_tiles(1, shape_.columns(), work, [&](const Tile& tile) {
      gather(signals + tile.column, rows, tile, tile.spectra);
      std::copy_n(tile.spectra, tile.width * frequencies_, spectra + tile.column * frequencies_);
    });
  }

  void inverse(Spectrum* spectra, T* signals, Index rows, void* work) const override {
    for_tiles(1, shape_.columns(), work, [&](const Tile& tile) {
      std::copy_n(spectra + tile.column * frequencies_, tile.width * frequencies_, tile.spectra);
      std::fill(tile.spectra + tile.width * frequencies_, tile.spectra + width_ * frequencies_,
                Spectrum{});
      scatter(tile.spectra, tile, signals + tile.column, rows);
    });
  }

  void filter(T* signals, Index rows_in, Index rows_out,
              const typename AxisFft<T>::Multiply& multiply, Spectrum* /*spectra*/,
              void* work) const override {
    for_tiles(shape_.batch, shape_.rest, work, [&](const Tile& tile) {
      const auto columns = [&](Index c) {
        return signals + (tile.group * shape_.components + c) * shape_.rest + tile.column;
      };
      for (Index c = 0; c < shape_.components; ++c)
        gather(columns(c), rows_in, tile, tile.spectra + c * spectrum_size_);
      multiply(
          {tile.spectra, 1, spectrum_size_, tile.column * frequencies_, tile.width * frequencies_});
      for (Index c = 0; c < shape_.components; ++c)
        scatter(tile.spectra + c * spectrum_size_, tile, columns(c), rows_out);
    });
  }

 private:
  struct Tile {
    Index group;
    Index column;
    Index width;
    T* signals;
    Spectrum* spectra;
  };

  [[nodiscard]] Index worker_bytes() const {
    return signal_size_ * Index{sizeof(T)} +
           shape_.components * spectrum_size_ * Index{sizeof(Spectrum)};
  }

  template <class Body>
  void for_tiles(Index groups, Index columns, void* work, const Body& body) const {
    const Index tiles = ceil_div(columns, width_);
    parallel_for(context_, groups * tiles, 8 * width_ * shape_.length, [&](Share share) {
      T* const signals =
          reinterpret_cast<T*>(static_cast<std::byte*>(work) + share.worker * worker_bytes());
      for (Index i = share.begin; i < share.end; ++i) {
        const Index column = i % tiles * width_;
        body({i / tiles, column, std::min(width_, columns - column), signals,
              reinterpret_cast<Spectrum*>(signals + signal_size_)});
      }
    });
  }

  /// Calls move(the entry in memory, its place in the tile). The next tile's part of each row is
  /// asked for too, since the rows are too many and too far apart for the hardware to follow.
  template <class Move>
  void for_entries(T* columns, Index rows, const Tile& tile, const Move& move) const {
    const Index apart = shape_.columns();
    const Index stride = stride_;
    const Index width = tile.width;
    const Index ahead = std::min(width_, apart - 1);
    for (Index row = 0; row < rows; ++row, columns += apart) {
      __builtin_prefetch(columns + ahead, 0, 2);
      __builtin_prefetch(columns + ahead + ahead / 2, 0, 2);
      T* const place = tile.signals + row;
      for (Index c = 0; c < width; ++c) move(columns[c], place[c * stride]);
    }
  }

  void gather(T* columns, Index rows, const Tile& tile, Spectrum* spectra) const {
    for (Index c = 0; c < width_; ++c) {
      T* const row = tile.signals + c * stride_;
      std::fill(row + (c < tile.width ? rows : 0), row + shape_.length, T{});
    }
    for_entries(columns, rows, tile, [](const T& entry, T& place) { place = entry; });
    plans_.forward(tile.signals, spectra);
  }

  void scatter(Spectrum* spectra, const Tile& tile, T* columns, Index rows) const {
    plans_.inverse(spectra, tile.signals);
    for_entries(columns, rows, tile, [](T& entry, const T& place) { entry = place; });
  }

  Context context_;
  AxisShape shape_;
  Index frequencies_;
  Index width_;  ///< Columns in a tile.
  Index stride_;
  Index signal_size_;
  Index spectrum_size_;
  FftwPlans<T> plans_;
};

}  // namespace

template <class T>
std::unique_ptr<AxisFft<T>> AxisFft<T>::fftw(const Context& context, const AxisShape& shape) {
  return std::make_unique<FftwAxis<T>>(context, shape);
}

template auto AxisFft<float>::fftw(const Context&, const AxisShape&) -> std::unique_ptr<AxisFft>;
template auto AxisFft<double>::fftw(const Context&, const AxisShape&) -> std::unique_ptr<AxisFft>;
template auto AxisFft<std::complex<float>>::fftw(const Context&, const AxisShape&)
    -> std::unique_ptr<AxisFft>;
template auto AxisFft<std::complex<double>>::fftw(const Context&, const AxisShape&)
    -> std::unique_ptr<AxisFft>;

}  // namespace kernfold::kernels
