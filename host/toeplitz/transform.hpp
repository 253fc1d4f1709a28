#pragma once

#include <algorithm>
#include <array>
#include <memory>
#include <utility>
#include <vector>

#include "host/core/plan.hpp"
#include "host/core/validate.hpp"
#include "kernels/core/axis_fft.hpp"

namespace kernfold::toeplitz {

/// One level of a circular convolution.
struct PaddedLevel {
  Index length;
  Index used;  ///< The entries that are not padding.
};

/// A multilevel FFT as one pass a level. The data begins as (each level's used entries.., batch,
/// components), and every pass moves the first axis to the end as its frequencies.
template <class T>
class Transform {
  using Spectrum = std::complex<kernels::Real<T>>;

 public:
  Transform(detail::PlanBase& plan, const std::vector<PaddedLevel>& levels, Index batch,
            Index components) {
    Index bytes = 0;
    Index work = 0;
    Index rest = 1;
    for (const PaddedLevel& level : levels) rest *= level.used;
    const auto add_pass = [&]<class U>(std::unique_ptr<kernels::AxisFft<U>>& pass,
                                       const PaddedLevel& level) {
      rest /= level.used;
      const bool last = &level == &levels.back();
      const kernels::AxisShape shape =
          last ? kernels::AxisShape{level.length, rest, components, batch}
               : kernels::AxisShape{level.length, rest * components * batch};
      detail::checked_size("the padded array", {level.length, shape.columns(), 16});
      pass = kernels::AxisFft<U>::plan(plan.context, shape);
      const Index frequencies = pass->frequencies(level.length);
      const bool padded = pass->pads_in_memory();
      bytes = std::max({bytes,
                        (padded ? level.length : level.used) * shape.columns() * Index{sizeof(U)},
                        padded ? frequencies * shape.columns() * Index{sizeof(Spectrum)} : 0});
      work = std::max(work, pass->work_bytes());
      rest *= frequencies;
    };
    add_pass(first_, levels[0]);
    for (std::size_t l = 1; l < levels.size(); ++l) add_pass(others_.emplace_back(), levels[l]);
    spectrum_size_ = rest;
    for (Spectrum*& buffer : buffers_)
      buffer = reinterpret_cast<Spectrum*>(plan.allocate<std::byte>(bytes));
    work_ = plan.allocate<std::byte>(work);
    for (const PaddedLevel& level : levels) used_.push_back(level.used);
  }

  /// Where the data is put, and is found after `filter`.
  [[nodiscard]] T* data() const { return reinterpret_cast<T*>(buffers_[0]); }
  /// Of one component of one vector.
  [[nodiscard]] Index spectrum_size() const { return spectrum_size_; }

  void forward(Spectrum* spectra) const {
    if (others_.empty()) return first_->forward(data(), used_[0], spectra, work_);
    others_.back()->forward(all_but_last(used_[0]), used_.back(), spectra, work_);
  }

  /// The data has `first_in` rows on its first level, and the result `first_out`. On the others it
  /// has all that are used.
  void filter(Index first_in, Index first_out,
              const typename kernels::AxisFft<T>::Multiply& multiply) const {
    if (others_.empty())
      return first_->filter(data(), first_in, first_out, multiply, buffers_[1], work_);
    const std::size_t last = others_.size();
    others_.back()->filter(all_but_last(first_in), used_[last], used_[last], multiply,
                           buffers_[(last + 1) % 2], work_);
    for (std::size_t l = last - 1; l > 0; --l)
      others_[l - 1]->inverse(buffers_[(l + 1) % 2], buffers_[l % 2], used_[l], work_);
    first_->inverse(buffers_[1], data(), first_out, work_);
  }

 private:
  [[nodiscard]] Spectrum* all_but_last(Index first_rows) const {
    first_->forward(data(), first_rows, buffers_[1], work_);
    for (std::size_t l = 1; l < others_.size(); ++l)
      others_[l - 1]->forward(buffers_[l % 2], used_[l], buffers_[(l + 1) % 2], work_);
    return buffers_[others_.size() % 2];
  }

  std::unique_ptr<kernels::AxisFft<T>> first_;
  std::vector<std::unique_ptr<kernels::AxisFft<Spectrum>>> others_;
  std::vector<Index> used_;
  Index spectrum_size_;
  std::array<Spectrum*, 2> buffers_{};
  void* work_;
};

}  // namespace kernfold::toeplitz
