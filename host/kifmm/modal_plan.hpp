#pragma once

#include <cstddef>
#include <vector>

#include "host/core/plan.hpp"
#include "kernels/kifmm/kernels.hpp"
#include "kernels/kifmm/modal.hpp"

namespace kernfold::kifmm {

inline constexpr Index max_modes = 65536;

/// What a plan needs in order to evaluate g_n.
template <class T>
struct ModalPlan : detail::PlanBase {
  ModalPlan(const Executor& owner, Index modes)
      : PlanBase(owner),
        modal(kernels::kernels_for<kernels::kifmm::Kernels<T>>(context)),
        modal_scratch(allocate<std::byte>(modal.scratch_bytes(context, modes))) {
    std::vector<T> inverse_odd(static_cast<std::size_t>(modes));
    for (Index n = 1; n < modes; ++n) inverse_odd[n] = 1 / static_cast<T>(2 * n - 1);
    std::vector<T> fraction(kernels::kifmm::most_depth);
    for (int i = 0; modes > 1 && i < kernels::kifmm::most_depth; ++i) {
      fraction[i] = static_cast<T>(kernels::kifmm::fraction_coefficient(modes - 1, i));
    }
    table = {modes, upload(inverse_odd), upload(fraction)};
  }

  const kernels::kifmm::Kernels<T>& modal;
  void* modal_scratch;
  kernels::kifmm::ModeTable<T> table{};
};

}  // namespace kernfold::kifmm
