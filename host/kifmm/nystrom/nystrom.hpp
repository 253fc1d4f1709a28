// The parts of the single layer's set-up that run on the host's threads.
//
// The unknowns are the nodes' charges, area times density. Away from a panel the matrix is then
// just g_n between nodes, and its conditioning does not depend on how the panels are graded.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <span>
#include <vector>

#include "host/core/validate.hpp"
#include "host/kifmm/modal_plan.hpp"
#include "kernels/core/parallel.hpp"
#include "kernels/kifmm/passes/entries.hpp"
#include "kernfold/error.hpp"
#include "kernfold/kifmm/translations.hpp"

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

struct Nystrom {
  /// Sets g[0 .. modes) for the ring at `offset` from x.
  void kernel(const Point& x, const Point& offset, double* g) const {
    kernels::kifmm::Rings<double, double>(
        {offset.r * offset.r + offset.z * offset.z, 4 * x.r * std::max(x.r + offset.r, 0.0)})
        .all_modes(table, g, 1);
  }

  /// Calls body(worker, node) for every node, in rounds between which progress goes from `from` to
  /// `to`.
  template <class Body>
  void for_nodes(double from, double to, const Body& body) const {
    const Index round = kernels::ceil_div(Index{1} << 15, 8 + table.modes) * threads;
    for (Index first = 0; first < std::ssize(nodes); first += round) {
      detail::report_progress(
          progress,
          std::lerp(from, to, static_cast<double>(first) / static_cast<double>(nodes.size())));
      kernels::share_out(threads, std::min(round, std::ssize(nodes) - first),
                         [&](kernels::Share share) {
                           for (Index i = share.begin; i < share.end; ++i)
                             body(share.worker, first + i);
                         });
    }
  }

  std::span<const Point> nodes;
  kernels::kifmm::ModeTable<double> table;
  int threads;
  const Progress& progress;
};

/// What must be added to g_n, taken as 0 on the diagonal, to integrate near and own panels.
HostSparse near_corrections(const Nystrom& problem);

/// A sparse U for which U' U is close to the inverse.
HostSparse inverse_factor(const Nystrom& problem, const HostSparse& corrections);

}  // namespace kernfold::kifmm
