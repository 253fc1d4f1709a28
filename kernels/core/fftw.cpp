// Fft on the host.
#include <bit>

#include "kernels/core/fft.hpp"
#include "kernels/core/fftw_plans.hpp"
#include "kernels/core/parallel.hpp"

namespace kernfold::kernels {
namespace {

template <class T>
class Fftw final : public Fft<T> {
  using Spectrum = typename Fft<T>::Spectrum;

 public:
  Fftw(const Context& context, Index length, Index batch)
      : context_(context), length_(length), batch_(batch), plans_(length, 1, 0, 0) {}

  [[nodiscard]] Index work_bytes() const override { return 0; }

  void forward(T* signals, Spectrum* spectra, void* /*work*/) const override {
    for_each_row(signals, spectra,
                 [&](T* signal, Spectrum* spectrum) { plans_.forward(signal, spectrum); });
  }

  void inverse(Spectrum* spectra, T* signals, void* /*work*/) const override {
    for_each_row(signals, spectra,
                 [&](T* signal, Spectrum* spectrum) { plans_.inverse(spectrum, signal); });
  }

 private:
  template <class Transform>
  void for_each_row(T* signals, Spectrum* spectra, const Transform& transform) const {
    parallel_for(context_, batch_, 8 * length_, [&](Share share) {
      for (Index row = share.begin; row < share.end; ++row)
        transform(signals + row * length_, spectra + row * spectrum_stride<T>(length_));
    });
  }

  Context context_;
  Index length_;
  Index batch_;
  FftwPlans<T> plans_;
};

}  // namespace

Index fast_fft_size(Index least) {
  Index best =
      4 * static_cast<Index>(std::bit_ceil(static_cast<std::uint64_t>(ceil_div(least, 4))));
  for (Index sevens = 4; sevens < best; sevens *= 7) {
    for (Index fives = sevens; fives < best; fives *= 5) {
      for (Index threes = fives; threes < best; threes *= 3) {
        Index size = threes;
        while (size < least) size *= 2;
        best = std::min(best, size);
      }
    }
  }
  return best;
}

template <class T>
std::unique_ptr<Fft<T>> Fft<T>::fftw(const Context& context, Index length, Index batch) {
  return std::make_unique<Fftw<T>>(context, length, batch);
}

template auto Fft<float>::fftw(const Context&, Index, Index) -> std::unique_ptr<Fft>;
template auto Fft<double>::fftw(const Context&, Index, Index) -> std::unique_ptr<Fft>;
template auto Fft<std::complex<float>>::fftw(const Context&, Index, Index) -> std::unique_ptr<Fft>;
template auto Fft<std::complex<double>>::fftw(const Context&, Index, Index) -> std::unique_ptr<Fft>;

}  // namespace kernfold::kernels
