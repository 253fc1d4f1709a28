#pragma once

#include "host/toeplitz/convolver.hpp"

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

}  // namespace kernfold::toeplitz
