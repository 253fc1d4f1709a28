// The convolver for back ends that transform one whole level at a time.
//
// The data begins as (each level's used entries.., vectors, components), and every pass moves the
// first axis to the end as its frequencies. So a pass skips the lines that later levels pad with
// zeros. Each forward pass has an input of its own, whose padding is cleared once and stays zero.
#include "host/toeplitz/convolver.hpp"

#include <algorithm>
#include <optional>

#include "host/core/validate.hpp"
#include "host/toeplitz/fused_convolver.hpp"
#include "kernels/core/each.hpp"
#include "kernels/core/fft/interface.hpp"
#include "kernels/core/fft/tree.hpp"
#include "kernels/toeplitz/product/interface.hpp"

namespace kernfold::toeplitz {
namespace {

namespace steps = kernels::toeplitz;

/// One pass for each level. The first takes T, and the others are complex.
template <class T>
class Passes {
  using Spectrum = std::complex<kernels::Real<T>>;

 public:
  Passes(const kernels::Context& context, const std::vector<Index>& lengths,
         const std::vector<Index>& used, Index vectors, const steps::Allocate& allocate) {
    Index size = vectors;
    for (const Index extent : used) size *= extent;
    Index work = 0;
    const auto add = [&]<class U>(std::unique_ptr<kernels::AxisFft<U>>& pass, std::size_t l) {
      const Index columns = size / used[l];
      signal_bytes.push_back(
          detail::checked_size("the padded array", {lengths[l], columns, sizeof(U)}));
      pass = kernels::kernels_for<kernels::FftKernels<U>>(context).plan(context,
                                                                        {lengths[l], columns});
      size = columns * pass->frequencies(lengths[l]);
      work = std::max(work, pass->work_bytes());
    };
    add(first_, 0);
    for (std::size_t l = 1; l < lengths.size(); ++l) add(others_.emplace_back(), l);
    spectrum_bytes = size * Index{sizeof(Spectrum)};
    work_ = allocate(work);
  }

  void forward(std::size_t l, const void* signals, void* spectra) const {
    auto* const to = static_cast<Spectrum*>(spectra);
    l == 0 ? first_->forward(static_cast<const T*>(signals), to, work_)
           : others_[l - 1]->forward(static_cast<const Spectrum*>(signals), to, work_);
  }

  void inverse(std::size_t l, void* spectra, void* signals) const {
    auto* const from = static_cast<Spectrum*>(spectra);
    l == 0 ? first_->inverse(from, static_cast<T*>(signals), work_)
           : others_[l - 1]->inverse(from, static_cast<Spectrum*>(signals), work_);
  }

  [[nodiscard]] Index largest_bytes() const {
    return std::max(spectrum_bytes, std::ranges::max(signal_bytes));
  }

  std::vector<Index> signal_bytes;  ///< Of each pass, with its padding.
  Index spectrum_bytes;             ///< Of the last pass.

 private:
  std::unique_ptr<kernels::AxisFft<T>> first_;
  std::vector<std::unique_ptr<kernels::AxisFft<Spectrum>>> others_;
  void* work_;
};

template <class T>
class ByPasses final : public Convolver<T> {
  using R = kernels::Real<T>;
  using Value = kernels::Complex<R>;
  using Convolver<T>::lengths;
  using Convolver<T>::together;

 public:
  ByPasses(detail::PlanBase& plan, const Convolution& convolution)
      : context_(plan.context),
        kernels_(kernels::kernels_for<steps::ProductKernels<T>>(context_)),
        convolution_(convolution),
        adjoint_(convolution.terms.adjoint()) {
    lay_out_tables(plan);
    const int components = convolution.terms.components();
    together = vectors_together(convolution, points_);
    passes_.emplace(context_, lengths, used_, together * components, memory_of(plan));
    for (const Index bytes : passes_->signal_bytes) {
      inputs_.push_back(plan.allocate<std::byte>(bytes));
      plan.clear(inputs_.back(), bytes);
    }
    for (std::byte*& buffer : buffers_) buffer = plan.allocate<std::byte>(passes_->largest_bytes());
  }

  typename Convolver<T>::Load loader(const steps::Allocate& allocate) override {
    const Index count = convolution_.own_tables ? together : 1;
    const auto whole = std::make_shared<Passes<T>>(context_, lengths, lengths, count, allocate);
    const std::array arrays{allocate(whole->largest_bytes()), allocate(whole->largest_bytes())};
    return [this, count, whole, arrays](int table, const steps::Source<T>& source) {
      const std::size_t rank = lengths.size();
      std::array<Axis, Shape::max_rank> axes{};
      for (std::size_t l = 0; l < rank; ++l) {
        axes[l] = source.axes[l];
        axes[l].extent = lengths[l];
      }
      axes[rank] = {count, count, source.vector_stride};
      reindex({axes.data(), rank + 1}, false, source.origin, static_cast<T*>(arrays[0]));
      for (std::size_t l = 0; l < rank; ++l) whole->forward(l, arrays[l % 2], arrays[1 - l % 2]);
      for_each_entry(context_, tables_.keeping(static_cast<const Value*>(arrays[rank % 2]), count,
                                               table, points_));
    };
  }

  void apply(const T* x, T* y, Index count, Apply how) const override {
    const bool plain = how == Apply::plain;
    const bool conjugated = kernels::is_complex<T> && how == Apply::transpose;
    const auto [staged_x, staged_y] = staging(0, {});
    for (Index first = 0; first < count; first += together) {
      const Index now = std::min(together, count - first);
      if (x != staged_x) gather(!plain, x + first * size_of(!plain), now, conjugated, staged_x);
      convolve(plain ? convolution_.terms : adjoint_);
      if (y != staged_y) scatter(plain, staged_y, now, conjugated, y + first * size_of(plain));
    }
  }

  typename Convolver<T>::Staging staging(Index, const steps::Allocate&) const override {
    return {reinterpret_cast<T*>(inputs_[0]), reinterpret_cast<T*>(buffers_[0])};
  }

 private:
  void lay_out_tables(detail::PlanBase& plan) {
    for (const steps::Dimension& level : convolution_.levels) {
      const Index length = level.circulant ? level.period : kernels::fast_fft_size(level.period);
      const bool is_real = lengths.empty() && !kernels::is_complex<T>;
      lengths.push_back(length);
      used_.push_back(std::max(level.rows, level.columns));
      points_ = detail::checked_size("the padded array", {points_, length});
      if (tables_.rank > 0) lines_ *= tables_.length();
      tables_.add_level(is_real ? kernels::AxisFft<T>::frequencies(length) : length,
                        level.mirrored && !is_real, false);
    }
    allocate_tables(plan, convolution_, tables_);
  }

  /// From the first input to buffer 0. The inverse of pass l writes to buffer l % 2.
  void convolve(const steps::Terms& terms) const {
    const std::size_t count = inputs_.size();
    auto* const ready = reinterpret_cast<Value*>(buffers_[count % 2]);
    auto* const spectra = reinterpret_cast<Value*>(buffers_[1 - count % 2]);
    for (std::size_t l = 0; l < count; ++l)
      passes_->forward(l, inputs_[l], l + 1 < count ? static_cast<void*>(inputs_[l + 1]) : spectra);
    if (terms.is_scalar()) {
      for_each_entry(context_, steps::MixScalars<R>{together * lines_, tables_.length(), lines_,
                                                    tables_, spectra, ready, terms.conjugated});
    } else {
      for_each_entry(context_, steps::Mix<R>{together * lines_, tables_.length(), lines_, tables_,
                                             spectra, ready, terms});
    }
    for (std::size_t l = count; l-- > 0;) passes_->inverse(l, buffers_[1 - l % 2], buffers_[l % 2]);
  }

  /// Of y, or else of x. The axis after the levels is the block's.
  [[nodiscard]] Index extent_of(bool rows, std::size_t l) const {
    if (l == lengths.size()) return rows ? convolution_.terms.outputs : convolution_.terms.inputs;
    return rows ? convolution_.levels[l].rows : convolution_.levels[l].columns;
  }
  [[nodiscard]] Index size_of(bool rows) const {
    Index size = 1;
    for (std::size_t l = 0; l <= lengths.size(); ++l) size *= extent_of(rows, l);
    return size;
  }

  void reindex(std::span<const Axis> axes, bool conjugated, const T* from, T* to) const {
    kernels_.reindex(context_, steps::Reindex<T>::of(axes, conjugated, from, to));
  }

  /// From (count, levels.., block) to (levels.., together, components), with zeros to fill.
  void gather(bool rows, const T* x, Index count, bool conjugated, T* to) const {
    const std::size_t rank = lengths.size();
    std::array<Axis, Shape::max_rank> axes{};
    Index stride = size_of(rows);
    axes[rank] = {together, count, stride};
    axes[rank + 1] = {convolution_.terms.components(), extent_of(rows, rank), 1};
    for (std::size_t l = 0; l < rank; ++l) {
      stride /= extent_of(rows, l);
      axes[l] = {used_[l], extent_of(rows, l), stride};
    }
    reindex({axes.data(), rank + 2}, conjugated, x, to);
  }

  void scatter(bool rows, const T* from, Index count, bool conjugated, T* y) const {
    const std::size_t rank = lengths.size();
    std::array<Axis, Shape::max_rank> axes{};
    Index stride = convolution_.terms.components();
    axes[0] = {count, count, stride};
    axes[rank + 1] = {extent_of(rows, rank), extent_of(rows, rank), 1};
    stride *= together;
    for (std::size_t l = rank; l-- > 0; stride *= used_[l])
      axes[l + 1] = {extent_of(rows, l), extent_of(rows, l), stride};
    reindex({axes.data(), rank + 2}, conjugated, from, y);
  }

  const kernels::Context& context_;
  const steps::ProductKernels<T>& kernels_;
  Convolution convolution_;
  steps::Terms adjoint_;
  std::vector<Index> used_;  ///< The entries of each level that are not padding.
  Index points_ = 1;
  Index lines_ = 1;  ///< The frequencies of all the levels but the last.
  steps::Tables<R> tables_{};
  std::optional<Passes<T>> passes_;
  std::vector<std::byte*> inputs_;
  std::array<std::byte*, 2> buffers_{};
};

}  // namespace

template <class T>
std::unique_ptr<Convolver<T>> make_convolver(detail::PlanBase& plan,
                                             const Convolution& convolution) {
  detail::require_memory(plan.executor, "the Toeplitz product",
                         convolver_bytes<T>(plan.executor, convolution));
  const auto& kernels = kernels::kernels_for<steps::ProductKernels<T>>(plan.context);
  if (auto own = kernels.own_convolver(plan.context, convolution, memory_of(plan))) return own;
  if (auto fused = make_fused_convolver<T>(plan, convolution)) return fused;
  return std::make_unique<ByPasses<T>>(plan, convolution);
}

template <class T>
double convolver_bytes(const Executor& executor, const Convolution& convolution) {
  double padded = sizeof(T);
  double table = sizeof(T) * (convolution.real_tables ? 0.5 : 1);
  double used = sizeof(T) * convolution.terms.components();
  for (const steps::Dimension& level : convolution.levels) {
    const bool folds =
        level.mirrored && (kernels::is_complex<T> || &level != convolution.levels.data());
    padded *= static_cast<double>(level.period);
    table *= static_cast<double>(level.period) / (folds ? 2 : 1);
    used *= static_cast<double>(std::max(level.rows, level.columns));
  }
  const double arrays =
      executor.backend() == Backend::cpu ? padded + 2 * used : 2 * padded + 14 * used;
  return (arrays + convolution.tables * table) *
         static_cast<double>(convolution.own_tables ? convolution.batch : 1);
}

// NOLINTBEGIN(bugprone-macro-parentheses): the argument is a type.
#define KERNFOLD_INSTANTIATE(T)                                                                 \
  template std::unique_ptr<Convolver<T>> make_convolver(detail::PlanBase&, const Convolution&); \
  template double convolver_bytes<T>(const Executor&, const Convolution&);
// NOLINTEND(bugprone-macro-parentheses)

KERNFOLD_FOR_SCALARS(KERNFOLD_INSTANTIATE)
#undef KERNFOLD_INSTANTIATE

}  // namespace kernfold::toeplitz
