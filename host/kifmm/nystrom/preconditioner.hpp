// The single layer's preconditioner, which is made on the host's threads.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "host/core/plan.hpp"
#include "kernels/kifmm/passes/entries.hpp"
#include "kernfold/error.hpp"

namespace kernfold::kifmm {

struct HostSparse {
  [[nodiscard]] kernels::kifmm::ModalSparse view() const {
    return {starts.data(), columns.data(), values.data(), modes};
  }
  [[nodiscard]] kernels::kifmm::ModalSparse upload(detail::PlanBase& plan) const {
    return {plan.upload(starts), plan.upload(columns), plan.upload(values), modes};
  }
  [[nodiscard]] HostSparse transposed() const;

  Index modes;
  std::vector<Index> starts{0};
  std::vector<std::int32_t> columns{};
  std::vector<double> values{};
};

/// A sparse U for which U' U is close to the inverse of g_n plus the corrections.
HostSparse inverse_factor(std::span<const Point> nodes, const HostSparse& corrections, int threads,
                          const Progress& progress);

}  // namespace kernfold::kifmm
