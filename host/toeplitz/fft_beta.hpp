#pragma once

#include "host/toeplitz/convolver.hpp"
#include "kernels/core/sums.hpp"
#include "kernels/toeplitz/form/check.hpp"

namespace kernfold::toeplitz {

/// beta in O(n log n), for the levels of one n. Each pair's v is a symbol, which is applied to u.
template <class T>
class FftBeta {
 public:
  FftBeta(detail::PlanBase& plan, Index n, Index pairs)
      : convolver_(make_convolver<T>(
            plan, {.levels = {{2 * n - 1, n, 2 * n - 1}}, .batch = pairs, .own_tables = true})),
        load_(convolver_->loader(memory_of(plan))) {}

  void compute(const kernels::toeplitz::Level<T>& level) const {
    load_(0, {level.v, {{{0, level.n, level.hankel ? 1 : -1}}}, level.n});
    convolver_->apply(level.u, level.beta, level.pairs, Apply::plain);
  }

 private:
  std::unique_ptr<Convolver<T>> convolver_;
  typename Convolver<T>::Load load_;
};

/// Keeps a level's vectors, and replaces a pair's beta by direct sums once a symbol needs that. All
/// its state is in the executor's space, so nothing is read back and a graph can repeat any call.
template <class T>
class BetaGuard {
  using Check = kernels::toeplitz::BetaCheck<kernels::Plain<T>>;

 public:
  BetaGuard(detail::PlanBase& plan, Index n, Index pairs, bool hankel, T* beta)
      : plan_(plan),
        vectors_(plan.allocate<T>(2 * pairs * n)),
        flags_(plan.allocate<int>(2 * pairs)),
        ones_(plan.upload(std::vector(2 * pairs, 1))),
        level_{pairs, n, hankel, vectors_, vectors_ + pairs * n,
               n,     n, beta,   flags_,   flags_ + pairs} {
    // One entry that is dealt to the whole device has the most blocks.
    const kernels::Deal most = kernels::deal_for(plan.context, 1, Shape::max_size);
    scratch_ = plan.allocate<double>(2 * most.scratch_size(check(nullptr, 1, 1, 1)));
  }

  /// The level has been set from these vectors, by FFT.
  void keep(const kernels::toeplitz::Level<T>& level) const {
    copy(level.u, vectors_, level_.pairs * level_.n);
    copy(level.v, vectors_ + level_.pairs * level_.n, level_.pairs * level_.n);
    plan_.clear(flags_, 2 * level_.pairs);
  }

  /// The level has been set in a way that needs no check.
  void trust() const { copy(ones_, flags_, 2 * level_.pairs); }

  /// `symbols` has so many lines along the level, whose entries are `stride` apart.
  void prepare(const kernels::toeplitz::Kernels<T>& kernels, const T* symbols, Index lines,
               Index stride, void* scratch) const {
    // With SIMD, the direct sums cost as much as checking n / 100 lines.
    if (lines >= level_.n / 100) {
      copy(ones_, flags_, level_.pairs);
    } else {
      const Check job = check(symbols, lines, level_.pairs, stride);
      kernels::Deal deal = kernels::deal_for(plan_.context, lines * level_.pairs, level_.n / 4);
      deal.scratch = scratch_;
      kernels::for_each_sum(plan_.context, job, deal);
    }
    kernels.direct_beta(plan_.context, {1, {level_}}, scratch);
    copy(flags_, flags_ + level_.pairs, level_.pairs);
  }

 private:
  [[nodiscard]] Check check(const T* symbols, Index lines, Index pairs, Index stride) const {
    using kernels::as_plain;
    return {lines,
            pairs,
            level_.n,
            stride,
            as_plain(symbols),
            as_plain(level_.u),
            as_plain(level_.v),
            as_plain(level_.beta),
            level_.done,
            flags_};
  }

  template <class Value>
  void copy(const Value* from, Value* to, Index count) const {
    plan_.executor.state().copy(from, to, static_cast<std::size_t>(count) * sizeof(Value));
  }

  const detail::PlanBase& plan_;
  T* vectors_;
  int* flags_;  ///< The level's `wanted`, and then its `done`.
  const int* ones_;
  kernels::toeplitz::Level<T> level_;
  double* scratch_ = nullptr;
};

}  // namespace kernfold::toeplitz
