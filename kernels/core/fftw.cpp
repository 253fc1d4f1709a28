// Fft on the host.
#include <fftw3.h>

#include <array>
#include <bit>
#include <mutex>

#include "kernels/core/fft.hpp"
#include "kernels/core/parallel.hpp"
#include "kernfold/error.hpp"

namespace kernfold::kernels {
namespace {

template <class R>
struct Api;

template <>
struct Api<double> {
  using Plan = fftw_plan_s;
  using Pair = fftw_complex;
  static constexpr auto plan_c2c = fftw_plan_guru64_dft;
  static constexpr auto plan_r2c = fftw_plan_guru64_dft_r2c;
  static constexpr auto plan_c2r = fftw_plan_guru64_dft_c2r;
  static constexpr auto c2c = fftw_execute_dft;
  static constexpr auto r2c = fftw_execute_dft_r2c;
  static constexpr auto c2r = fftw_execute_dft_c2r;
  static constexpr auto destroy = fftw_destroy_plan;
};

template <>
struct Api<float> {
  using Plan = fftwf_plan_s;
  using Pair = fftwf_complex;
  static constexpr auto plan_c2c = fftwf_plan_guru64_dft;
  static constexpr auto plan_r2c = fftwf_plan_guru64_dft_r2c;
  static constexpr auto plan_c2r = fftwf_plan_guru64_dft_c2r;
  static constexpr auto c2c = fftwf_execute_dft;
  static constexpr auto r2c = fftwf_execute_dft_r2c;
  static constexpr auto c2r = fftwf_execute_dft_c2r;
  static constexpr auto destroy = fftwf_destroy_plan;
};

/// The application may plan too, so the lock has to be FFTW's own.
void make_planner_thread_safe() {
  static std::once_flag once;
  std::call_once(once, [] {
    fftw_make_planner_thread_safe();
    fftwf_make_planner_thread_safe();
  });
}

template <class T>
class Fftw final : public Fft<T> {
  using Fn = Api<Real<T>>;
  using Spectrum = typename Fft<T>::Spectrum;

 public:
  Fftw(const Context& context, Index length, Index batch)
      : context_(context), length_(length), batch_(batch) {
    make_planner_thread_safe();
    // FFTW_ESTIMATE picks the same plan on every run, which keeps results reproducible, and looks
    // only at the arrays' alignment and at whether they are distinct.
    constexpr unsigned flags = FFTW_ESTIMATE | FFTW_DESTROY_INPUT;
    alignas(64) std::array<T, 1> signal{};
    alignas(64) std::array<Spectrum, 1> spectrum{};
    const fftw_iodim64 axis{length, 1, 1};
    const auto x = raw(signal.data());
    const auto y = raw(spectrum.data());
    if constexpr (is_complex<T>) {
      forward_.reset(Fn::plan_c2c(1, &axis, 0, nullptr, x, y, FFTW_FORWARD, flags));
      inverse_.reset(Fn::plan_c2c(1, &axis, 0, nullptr, y, x, FFTW_BACKWARD, flags));
    } else {
      forward_.reset(Fn::plan_r2c(1, &axis, 0, nullptr, x, y, flags));
      inverse_.reset(Fn::plan_c2r(1, &axis, 0, nullptr, y, x, flags));
    }
    if (!forward_ || !inverse_) throw Error("FFTW has no plan for this transform");
  }

  [[nodiscard]] Index work_bytes() const override { return 0; }

  void forward(T* signals, Spectrum* spectra, void* /*work*/) const override {
    for_each_row(signals, spectra, [&](auto signal, auto spectrum) {
      if constexpr (is_complex<T>) {
        Fn::c2c(forward_.get(), signal, spectrum);
      } else {
        Fn::r2c(forward_.get(), signal, spectrum);
      }
    });
  }

  void inverse(Spectrum* spectra, T* signals, void* /*work*/) const override {
    for_each_row(signals, spectra, [&](auto signal, auto spectrum) {
      if constexpr (is_complex<T>) {
        Fn::c2c(inverse_.get(), spectrum, signal);
      } else {
        Fn::c2r(inverse_.get(), spectrum, signal);
      }
    });
  }

 private:
  struct Destroy {
    void operator()(typename Fn::Plan* plan) const { Fn::destroy(plan); }
  };

  static Real<T>* raw(Real<T>* values) { return values; }
  static typename Fn::Pair* raw(Spectrum* values) {
    return reinterpret_cast<typename Fn::Pair*>(values);
  }

  template <class Transform>
  void for_each_row(T* signals, Spectrum* spectra, const Transform& transform) const {
    parallel_for(context_, batch_, 8 * length_, [&](Share share) {
      for (Index row = share.begin; row < share.end; ++row) {
        transform(raw(signals + row * length_), raw(spectra + row * spectrum_stride<T>(length_)));
      }
    });
  }

  Context context_;
  Index length_;
  Index batch_;
  std::unique_ptr<typename Fn::Plan, Destroy> forward_;
  std::unique_ptr<typename Fn::Plan, Destroy> inverse_;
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
