// Values at equal angles of rings, to their spectra and back.
#pragma once

#include <complex>
#include <memory>

#include "host/core/plan.hpp"
#include "host/toeplitz/dft.hpp"
#include "kernels/core/each.hpp"
#include "kernels/kifmm/passes/azimuth.hpp"

namespace kernfold::kifmm {

inline constexpr Index max_angles = 65536;

class Azimuth {
 public:
  using Complex = kernels::Complex<double>;

  /// The memory is `plan`'s. There is at least one ring.
  Azimuth(detail::PlanBase& plan, Index ring_count, Index angle_count, int part_count)
      : rings(ring_count),
        angles(angle_count),
        frequencies(angles / 2 + 1),
        parts(part_count),
        signals(plan.allocate<double>(angles * rings * parts)),
        spectra(plan.allocate<Complex>(rings * parts * frequencies)),
        context_(plan.context),
        fft_(toeplitz::plan_dft<double>(plan, {angles, rings * parts})),
        work_(plan.allocate<std::byte>(fft_->work_bytes())) {}

  /// From `signals` to `spectra`.
  void forward() const {
    fft_->forward(signals, reinterpret_cast<std::complex<double>*>(spectra), work_);
  }

  /// values: (rings, angles, parts).
  template <class R>
  void forward(const R* values) const {
    for_each_entry(context_, kernels::kifmm::Restride<R, double>{angles,
                                                                 rings,
                                                                 parts,
                                                                 values,
                                                                 {parts, angles * parts},
                                                                 signals,
                                                                 {rings * parts, parts}});
    forward();
  }

  template <class R>
  void inverse(R* values) const {
    fft_->inverse(reinterpret_cast<std::complex<double>*>(spectra), signals, work_);
    for_each_entry(context_, kernels::kifmm::Restride<double, R>{rings,
                                                                 angles,
                                                                 parts,
                                                                 signals,
                                                                 {parts, rings * parts},
                                                                 values,
                                                                 {angles * parts, parts}});
  }

  /// modes: (rings, count, parts). An interpolant has only half of its highest frequency in each
  /// of two modes.
  void spread(Index count, double scale, bool interpolant, Complex* modes) const {
    for_each_entry(context_,
                   kernels::kifmm::Spread{rings, count, angles, parts, scale,
                                          interpolant ? scale / 2 : scale, spectra, modes});
  }

  void fold(Index count, const Complex* modes, const kernels::kifmm::ModalSparse& corrections = {},
            const Complex* sources = nullptr) const {
    for_each_entry(context_, kernels::kifmm::Fold{rings, frequencies, angles, parts, count, modes,
                                                  spectra, corrections, sources});
  }

  const Index rings;
  const Index angles;
  const Index frequencies;
  const int parts;
  double* const signals;   ///< (angles, rings, parts)
  Complex* const spectra;  ///< (rings, parts, frequencies)

 private:
  const kernels::Context& context_;
  std::unique_ptr<kernels::AxisFft<double>> fft_;
  void* work_;
};

}  // namespace kernfold::kifmm
