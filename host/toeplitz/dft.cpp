// Bluestein's chirp transform, for the shapes that a host's own FFT does badly. Since 2 j k = j^2 +
// k^2 - (k - j)^2, a DFT is a Toeplitz matrix between two diagonal ones, and its inverse is the
// adjoint. A Toeplitz product can be padded to any convenient length.
#include "host/toeplitz/dft.hpp"

#include <algorithm>

#include "host/toeplitz/convolver.hpp"
#include "kernels/core/fft/tree.hpp"
#include "kernels/core/parallel.hpp"

namespace kernfold::toeplitz {
namespace {

template <class T>
class Chirp final : public kernels::AxisFft<T> {
  using R = kernels::Real<T>;
  using Spectrum = std::complex<R>;

 public:
  Chirp(detail::PlanBase& plan, const kernels::AxisShape& shape)
      : context_(plan.context),
        n_(shape.length),
        columns_(shape.columns),
        frequencies_(this->frequencies(n_)),
        together_(std::clamp<Index>(context_.threads * (Index{1} << 15) / n_, 1, columns_)),
        chirp_(plan.allocate<Spectrum>(n_)),
        convolver_(
            make_convolver<Spectrum>(plan, {.levels = {{frequencies_, n_}}, .batch = together_})) {
    std::vector<Spectrum> symbol(n_);
    for (Index j = 0; j < n_; ++j) {
      chirp_[j] = Spectrum(kernels::unit_root(j * j, 2 * n_));
      symbol[j] = std::conj(chirp_[j]);
    }
    detail::PlanBase temporary(plan.executor);
    convolver_->loader(memory_of(temporary))(
        0, {symbol.data(), {{{0, frequencies_, 1, n_ - 1, 1, 1}}}});
  }

  [[nodiscard]] Index work_bytes() const override {
    return together_ * n_ * Index{sizeof(Spectrum)};
  }

  void forward(const T* signals, Spectrum* spectra, void* work) const override {
    auto* const lines = static_cast<Spectrum*>(work);
    for (Index first = 0; first < columns_; first += together_) {
      const Index count = std::min(together_, columns_ - first);
      Spectrum* const own = spectra + first * frequencies_;
      for_entries(count, n_, [=, this](Index c, Index j) {
        lines[c * n_ + j] = signals[j * columns_ + first + c] * chirp_[j];
      });
      convolver_->apply(lines, own, count, Apply::plain);
      for_entries(count, frequencies_,
                  [=, this](Index c, Index k) { own[c * frequencies_ + k] *= chirp_[k]; });
    }
  }

  void inverse(Spectrum* spectra, T* signals, void* work) const override {
    auto* const lines = static_cast<Spectrum*>(work);
    for (Index first = 0; first < columns_; first += together_) {
      const Index count = std::min(together_, columns_ - first);
      Spectrum* const own = spectra + first * frequencies_;
      for_entries(count, frequencies_, [=, this](Index c, Index k) {
        // In a real signal, a frequency also stands for its opposite.
        const R weight = kernels::is_complex<T> || k == 0 || 2 * k == n_ ? 1 : 2;
        own[c * frequencies_ + k] *= weight * std::conj(chirp_[k]);
      });
      convolver_->apply(own, lines, count, Apply::adjoint);
      for_entries(count, n_, [=, this](Index c, Index j) {
        signals[j * columns_ + first + c] =
            kernels::narrow<T>(lines[c * n_ + j] * std::conj(chirp_[j]));
      });
    }
  }

 private:
  /// In tiles, since one side of the copy has its columns next to each other.
  template <class Body>
  void for_entries(Index columns, Index rows, const Body& body) const {
    constexpr Index tile = 32;
    kernels::parallel_for(
        context_, kernels::ceil_div(rows, tile), 3 * tile * columns, [&](kernels::Share share) {
          for (Index first = share.begin * tile; first < share.end * tile; first += tile) {
            for (Index c = 0; c < columns; ++c) {
              for (Index j = first; j < std::min(first + tile, rows); ++j) body(c, j);
            }
          }
        });
  }

  const kernels::Context& context_;
  Index n_;
  Index columns_;
  Index frequencies_;
  Index together_;
  Spectrum* chirp_;
  std::unique_ptr<Convolver<Spectrum>> convolver_;
};

}  // namespace

template <class T>
std::unique_ptr<kernels::AxisFft<T>> plan_dft(detail::PlanBase& plan,
                                              const kernels::AxisShape& shape) {
  const auto& kernels = kernels::kernels_for<kernels::FftKernels<T>>(plan.context);
  if (kernels.suits(shape)) return kernels.plan(plan.context, shape);
  return std::make_unique<Chirp<T>>(plan, shape);
}

// NOLINTBEGIN(bugprone-macro-parentheses): the argument is a type.
#define KERNFOLD_INSTANTIATE(T)                                             \
  template std::unique_ptr<kernels::AxisFft<T>> plan_dft(detail::PlanBase&, \
                                                         const kernels::AxisShape&);
// NOLINTEND(bugprone-macro-parentheses)

KERNFOLD_FOR_SCALARS(KERNFOLD_INSTANTIATE)
#undef KERNFOLD_INSTANTIATE

}  // namespace kernfold::toeplitz
