#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

#include "host/core/plan.hpp"
#include "kernels/kifmm/green/interface.hpp"
#include "kernfold/detail/modal.hpp"

namespace kernfold::kifmm {

inline constexpr Index max_modes = 65536;

/// A ModeTable's coefficients, on the host.
template <class T>
struct ModeCoefficients {
  explicit ModeCoefficients(Index modes)
      : inverse_odd(static_cast<std::size_t>(modes)), fraction(kernels::kifmm::most_depth) {
    for (Index n = 1; n < modes; ++n) inverse_odd[n] = 1 / static_cast<T>(2 * n - 1);
    for (int i = 0; modes > 1 && i < kernels::kifmm::most_depth; ++i) {
      fraction[i] = static_cast<T>(kernels::kifmm::fraction_coefficient(modes - 1, i));
    }
  }

  [[nodiscard]] kernels::kifmm::ModeTable<T> table() const {
    const Index modes = std::ssize(inverse_odd);
    const Index top = std::max<Index>(modes - 1, 1);
    return {modes, inverse_odd.data(), fraction.data(),
            static_cast<T>(kernels::kifmm::most_near(top)), kernels::kifmm::most_unscaled<T>(top)};
  }

  std::vector<T> inverse_odd;
  std::vector<T> fraction;
};

/// What a plan needs in order to evaluate g_n.
template <class T>
struct ModalPlan : detail::PlanBase {
  ModalPlan(const Executor& owner, Index modes)
      : PlanBase(owner),
        modal(kernels::kernels_for<kernels::kifmm::Kernels<T>>(context)),
        modal_scratch(allocate<std::byte>(modal.scratch_bytes(context, modes))),
        table(upload_table(modes)) {}

  kernels::kifmm::ModeTable<T> upload_table(Index modes) {
    const ModeCoefficients<T> coefficients(modes);
    kernels::kifmm::ModeTable<T> copy = coefficients.table();
    copy.inverse_odd = upload(coefficients.inverse_odd);
    copy.fraction = upload(coefficients.fraction);
    return copy;
  }

  const kernels::kifmm::Kernels<T>& modal;
  void* modal_scratch;
  kernels::kifmm::ModeTable<T> table;
};

}  // namespace kernfold::kifmm
