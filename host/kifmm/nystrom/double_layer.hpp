// The double layer on real arrays (rings, modes, components), from the nodes' charges.
#pragma once

#include <optional>

#include "host/kifmm/fmm/modal_sum.hpp"
#include "kernels/kifmm/passes/entries.hpp"
#include "kernfold/kifmm/double_layer.hpp"

namespace kernfold::kifmm {

class DipoleLayer : public detail::PlanBase {
 public:
  /// The targets are on the curve only if they are the same span as its nodes. The whole matrices
  /// are then stored, if they are small and take at most `most_bytes`.
  DipoleLayer(const Executor& owner, std::span<const Point> curve, std::span<const Point> rings,
              const DoubleLayerOptions& options, int components, double most_bytes);

  void apply(const double* charges, double* potentials) const;

  [[nodiscard]] DoubleLayerReport report() const {
    return {nodes, !sum_, sum_ ? sum_->report : SumReport{.modes = modes}};
  }
  [[nodiscard]] std::size_t all_bytes() const { return bytes() + (sum_ ? sum_->all_bytes() : 0); }

  const Index nodes;
  const Index targets;
  const Index modes;

 private:
  void store(std::span<const Point> curve, const Request& request);

  int components_;
  std::optional<ModalSum> sum_;
  kernels::kifmm::ModalSparse near_;
  kernels::kifmm::StoredProduct stored_{};
  double* by_mode_ = nullptr;
};

}  // namespace kernfold::kifmm
