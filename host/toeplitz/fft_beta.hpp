#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>

#include "host/core/plan.hpp"
#include "host/core/validate.hpp"
#include "kernels/core/fft.hpp"
#include "kernels/toeplitz/form/interface.hpp"

namespace kernfold::toeplitz {

/// beta in O(n log n), for the levels of one n: a circular convolution too long to wrap.
template <class T>
class FftBeta {
  using Fft = kernels::Fft<T>;
  using Spectrum = typename Fft::Spectrum;

 public:
  FftBeta(detail::PlanBase& plan, Index n, Index pairs)
      : context_(plan.context),
        length_(kernels::fast_fft_size(2 * n - 1)),
        spectrum_size_(
            detail::checked_size("pairs x n", {pairs, kernels::spectrum_stride<T>(length_)})),
        signals_(plan.allocate<T>(2 * pairs * length_)),
        spectra_(plan.allocate<Spectrum>(2 * spectrum_size_)),
        both_(Fft::plan(context_, length_, 2 * pairs)),
        product_(Fft::plan(context_, length_, pairs)),
        work_(plan.allocate<std::byte>(std::max(both_->work_bytes(), product_->work_bytes()))) {
    // `multiply` also passes over the entries that pad each spectrum.
    plan.executor.state().zero(spectra_,
                               2 * static_cast<std::size_t>(spectrum_size_) * sizeof(Spectrum));
  }

  void compute(const kernels::toeplitz::Kernels<T>& kernels,
               const kernels::toeplitz::Level<T>& level) const {
    const Index n = level.n;
    const Index pairs = level.pairs;
    T* const v = signals_ + pairs * length_;
    kernels.copy_rows(context_, {pairs, n, false, level.u, n, signals_, length_});
    kernels.copy_rows(context_, {pairs, n, !level.hankel, level.v, n, v, length_});
    both_->forward(signals_, spectra_, work_);
    kernels.multiply(context_, spectra_, spectra_ + spectrum_size_, spectrum_size_,
                     1 / static_cast<kernels::Real<T>>(length_));
    product_->inverse(spectra_, signals_, work_);
    kernels.copy_rows(context_,
                      {pairs, 2 * n - 1, false, signals_, length_, level.beta, 2 * n - 1});
  }

 private:
  const kernels::Context& context_;
  Index length_;
  Index spectrum_size_;  ///< Of all the u, or of all the v.
  T* signals_;
  Spectrum* spectra_;
  std::unique_ptr<Fft> both_;
  std::unique_ptr<Fft> product_;
  std::byte* work_;
};

}  // namespace kernfold::toeplitz
