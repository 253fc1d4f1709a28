// The FMM's passes, which every plan of the family runs through.
#pragma once

#include <array>
#include <optional>
#include <span>
#include <vector>

#include "host/core/pacer.hpp"
#include "host/kifmm/fmm/operators.hpp"
#include "kernfold/kifmm/sum.hpp"

namespace kernfold::kifmm {

class ModalSum : public PairPlan {
 public:
  ModalSum(const Executor& owner, std::span<const Point> sources, std::span<const Point> targets,
           const Request& request);

  /// strengths and potentials: (rings, modes, components). They may be one array. R is float or
  /// double.
  template <class R>
  void apply(const R* strengths, R* potentials, R* gradients = nullptr) const;

  [[nodiscard]] std::size_t all_bytes() const {
    return bytes() + (operators_ ? operators_->bytes() : 0);
  }

  const Index source_count;
  const Index target_count;
  SumReport report;

 private:
  /// The tasks of one kind of link. `starts` has the first task of each target, and one more.
  struct Pass {
    kernels::kifmm::Interaction job{};
    std::vector<Index> starts{};
    double work = 0;  ///< In the units of a Pacer.
  };
  enum class End { sources, targets, check, density };

  /// Appends one end of a link: a box's rings in spans of up to `most`, or a whole surface.
  void append_spans(const Schedule& schedule, End end, Index index, Index most,
                    std::vector<kernels::kifmm::Span>& spans) const;
  Pass make_pass(const Schedule& schedule, const Request& request, std::span<const Link> links,
                 End target, End source);
  /// For potentials alone, and then with gradients.
  std::array<const kernels::kifmm::Cut*, 2> upload_cuts(Index modes, const Request& request,
                                                        const Truncation& truncation);
  /// Runs `job`, which is the pass's own or some of its tasks.
  void run(detail::Pacer& pacer, const Pass& pass, const kernels::kifmm::Interaction& job) const;
  void run_on_checks(detail::Pacer& pacer, const Pass& pass, Index first, Index last) const;
  void run_on_targets(detail::Pacer& pacer, const Pass& pass, const kernels::kifmm::Cut* cuts,
                      bool gradients) const;

  int components_;
  Index row_size_;
  Progress progress_;
  std::optional<Operators> operators_;

  Index distinct_sources_ = 0;
  const Index* source_starts_ = nullptr;
  const Index* source_order_ = nullptr;
  const Index* target_slots_ = nullptr;
  kernels::kifmm::Layout sources_{};
  kernels::kifmm::Layout targets_{};
  Index plane_size_ = 0;
  Index expansion_values_ = 0;

  std::array<const kernels::kifmm::Cut*, 2> near_cuts_{};
  std::array<const kernels::kifmm::Cut*, 2> far_cuts_{};
  Pass near_;
  Pass rings_to_check_;
  Pass density_to_check_;
  Pass density_to_rings_;
  std::vector<Index> stages_;  ///< The first expansion of each level and direction, and the end.
};

}  // namespace kernfold::kifmm
