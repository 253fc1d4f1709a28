#pragma once

#include <complex>
#include <cstddef>
#include <functional>
#include <memory>

#include "kernfold/team.hpp"
#include "kernfold/toeplitz/operator.hpp"

namespace kernfold::toeplitz {

/// What a DistributedOperator's rank holds.
struct DistributedReport {
  Range rows;     ///< Its part of the first level of y. It may be empty.
  Range columns;  ///< Its part of the first level of x.
};

/// An Operator whose vectors are cut into slabs along their first level, one for each rank of a
/// team. No rank holds a whole vector, the whole symbol or its whole transform.
///
/// T is float, double, or the std::complex of either. The constructor and `apply` are collective,
/// and they synchronise.
template <class T>
class KERNFOLD_API DistributedOperator {
 public:
  /// Fills `values`, which are on the host, with a part of the symbol's first axis. Its other axes
  /// are as for an Operator. A rank is asked for about its share, a little at a time.
  using Symbol = std::function<void(Range part, const View<T>& values)>;

  /// The options must be the same on every rank. Their `batch` and `method` are not read.
  DistributedOperator(const Executor& executor, const Team& team, const OperatorOptions& options,
                      const Symbol& symbol);
  DistributedOperator(DistributedOperator&&) noexcept;
  DistributedOperator& operator=(DistributedOperator&&) noexcept;
  ~DistributedOperator();

  /// As Operator::apply, on this rank's slabs.
  void apply(const View<const T>& x, const View<T>& y, Apply how = Apply::plain);
  /// Lets linalg::gmres and linalg::cg take the plan as their matrix, and so work on its team. The
  /// map refers to the plan.
  operator linalg::LinearMap<T>() &;

  /// What this rank holds.
  [[nodiscard]] DistributedReport report() const;
  /// The bytes that this rank's plan holds from the executor's allocator.
  [[nodiscard]] std::size_t bytes() const;

 private:
  struct KERNFOLD_LOCAL Plan;
  std::unique_ptr<Plan> plan_;
};

}  // namespace kernfold::toeplitz
