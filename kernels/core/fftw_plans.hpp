#pragma once

#include <fftw3.h>

#include <array>
#include <complex>
#include <memory>
#include <mutex>

#include "kernels/core/math.hpp"
#include "kernfold/error.hpp"

namespace kernfold::kernels {

template <class R>
struct FftwApi;

template <>
struct FftwApi<double> {
  using Plan = fftw_plan_s;
  using Pair = fftw_complex;
  static constexpr auto plan_c2c = fftw_plan_guru64_dft;
  static constexpr auto plan_r2c = fftw_plan_guru64_dft_r2c;
  static constexpr auto plan_c2r = fftw_plan_guru64_dft_c2r;
  static constexpr auto c2c = fftw_execute_dft;
  static constexpr auto r2c = fftw_execute_dft_r2c;
  static constexpr auto c2r = fftw_execute_dft_c2r;
  static constexpr auto destroy = fftw_destroy_plan;
  static constexpr auto make_planner_thread_safe = fftw_make_planner_thread_safe;
};

template <>
struct FftwApi<float> {
  using Plan = fftwf_plan_s;
  using Pair = fftwf_complex;
  static constexpr auto plan_c2c = fftwf_plan_guru64_dft;
  static constexpr auto plan_r2c = fftwf_plan_guru64_dft_r2c;
  static constexpr auto plan_c2r = fftwf_plan_guru64_dft_c2r;
  static constexpr auto c2c = fftwf_execute_dft;
  static constexpr auto r2c = fftwf_execute_dft_r2c;
  static constexpr auto c2r = fftwf_execute_dft_c2r;
  static constexpr auto destroy = fftwf_destroy_plan;
  static constexpr auto make_planner_thread_safe = fftwf_make_planner_thread_safe;
};

/// FFTW's transforms, both ways and out of place, of `rows` contiguous rows of T that begin on 16
/// bytes. Either may overwrite its input.
template <class T>
class FftwPlans {
  using Api = FftwApi<Real<T>>;
  using Spectrum = std::complex<Real<T>>;

 public:
  FftwPlans(Index length, Index rows, Index signal_stride, Index spectrum_stride) {
    // The application may plan too, so the lock has to be FFTW's own.
    static std::once_flag once;
    std::call_once(once, Api::make_planner_thread_safe);
    // FFTW_ESTIMATE picks the same plan on every run, which keeps results reproducible, and looks
    // only at the arrays' alignment and at whether they are distinct.
    constexpr unsigned flags = FFTW_ESTIMATE | FFTW_DESTROY_INPUT;
    alignas(64) std::array<T, 1> signal{};
    alignas(64) std::array<Spectrum, 1> spectrum{};
    const fftw_iodim64 axis{length, 1, 1};
    const fftw_iodim64 there{rows, signal_stride, spectrum_stride};
    const fftw_iodim64 back{rows, spectrum_stride, signal_stride};
    const auto x = raw(signal.data());
    const auto y = raw(spectrum.data());
    if constexpr (is_complex<T>) {
      forward_.reset(Api::plan_c2c(1, &axis, 1, &there, x, y, FFTW_FORWARD, flags));
      inverse_.reset(Api::plan_c2c(1, &axis, 1, &back, y, x, FFTW_BACKWARD, flags));
    } else {
      forward_.reset(Api::plan_r2c(1, &axis, 1, &there, x, y, flags));
      inverse_.reset(Api::plan_c2r(1, &axis, 1, &back, y, x, flags));
    }
    if (!forward_ || !inverse_) throw Error("FFTW has no plan for this transform");
  }

  void forward(T* signals, Spectrum* spectra) const {
    if constexpr (is_complex<T>) {
      Api::c2c(forward_.get(), raw(signals), raw(spectra));
    } else {
      Api::r2c(forward_.get(), signals, raw(spectra));
    }
  }

  void inverse(Spectrum* spectra, T* signals) const {
    if constexpr (is_complex<T>) {
      Api::c2c(inverse_.get(), raw(spectra), raw(signals));
    } else {
      Api::c2r(inverse_.get(), raw(spectra), signals);
    }
  }

 private:
  struct Destroy {
    void operator()(typename Api::Plan* plan) const { Api::destroy(plan); }
  };

  static Real<T>* raw(Real<T>* values) { return values; }
  static typename Api::Pair* raw(Spectrum* values) {
    return reinterpret_cast<typename Api::Pair*>(values);
  }

  std::unique_ptr<typename Api::Plan, Destroy> forward_;
  std::unique_ptr<typename Api::Plan, Destroy> inverse_;
};

}  // namespace kernfold::kernels
