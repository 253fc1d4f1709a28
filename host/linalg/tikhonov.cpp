#include <optional>

#include "host/core/plan.hpp"
#include "host/core/validate.hpp"
#include "host/linalg/embedding.hpp"
#include "host/linalg/problem.hpp"
#include "kernels/linalg/tikhonov/interface.hpp"
#include "kernfold/linalg/tikhonov.hpp"

namespace kernfold::linalg {
namespace {

/// A caller's unknowns may have any units, so the default takes its usual strength on B with
/// columns of unit length, whose Frobenius norm is sqrt(columns). Plain least squares has the
/// same solution in any units, so it takes those columns too.
template <class R>
kernels::linalg::Problem problem_for(const TikhonovOptions& options) {
  const auto& [rows, columns, capacity, wanted] = options;
  const kernels::linalg::Problem problem = make_problem<R>(rows, columns, wanted);
  if ((wanted.alpha || wanted.relative) && problem.absolute + problem.relative > 0) return problem;
  return {rows, columns, problem.relative * std::sqrt(static_cast<double>(columns)), 0, true};
}

}  // namespace

template <class T>
struct Tikhonov<T>::Plan : detail::PlanBase {
  using R = kernels::Real<T>;
  using Batch = kernels::linalg::Batch<R>;

  Plan(const Executor& owner, const TikhonovOptions& options)
      : PlanBase(owner),
        kernels(kernels::kernels_for<kernels::linalg::Kernels<R>>(context)),
        problem(problem_for<R>(options)),
        capacity(options.capacity) {
    if (problem.columns == 0) return;
    const kernels::linalg::Problem real = kernels::is_complex<T> ? embedded(problem) : problem;
    factors = allocate<R>(detail::checked_size("capacity x the size of a factor",
                                               {capacity, kernels.factor_size(context, real)}));
    scratch = allocate<R>(kernels.scratch_size(context, real));
    if (kernels::is_complex<T>) embedding.emplace(*this, real);
  }

  static const R* parts_of(const View<const T>& view) {
    return reinterpret_cast<const R*>(view.data());
  }

  [[nodiscard]] Index batch_of(const View<const T>& matrices) const {
    return detail::require_batch({"matrices", matrices}, {problem.rows, problem.columns});
  }

  /// Completes `batch` with its right-hand sides.
  void add_rhs(Batch& batch, const View<const T>& rhs, const View<T>& solutions) const {
    batch.k = detail::require_middle({"rhs", rhs}, {batch.count, problem.rows}, {});
    detail::require_shape({"solutions", solutions}, {batch.count, problem.columns, batch.k});
    batch.rhs = parts_of(rhs);
    batch.solutions = reinterpret_cast<R*>(solutions.data());
  }

  void run(const Batch& batch) const {
    if (batch.count == 0 || problem.columns == 0) return;
    embedding ? embedding->run(batch, scratch) : kernels.tikhonov(context, problem, batch, scratch);
  }

  const kernels::linalg::Kernels<R>& kernels;
  kernels::linalg::Problem problem;
  Index capacity;
  std::optional<Index> kept;  ///< The batch that was last factored.
  R* factors = nullptr;
  R* scratch = nullptr;
  std::optional<Embedding<R>> embedding;  ///< For a complex T.
};

template <class T>
Tikhonov<T>::Tikhonov(const Executor& executor, const TikhonovOptions& options) {
  constexpr Index parts = kernels::is_complex<T> ? 2 : 1;
  detail::require_range("columns", options.columns, 0, 4096 / parts);
  detail::require_range("rows", options.rows, options.columns, (Index{1} << 20) / parts);
  detail::require_range("capacity", options.capacity, 0, Shape::max_size);
  const detail::DeviceScope scope(executor, "linalg::Tikhonov");
  plan_ = detail::make_plan<Plan>(executor, options);
}

template <class T>
Tikhonov<T>::Tikhonov(Tikhonov&&) noexcept = default;
template <class T>
Tikhonov<T>& Tikhonov<T>::operator=(Tikhonov&&) noexcept = default;
template <class T>
Tikhonov<T>::~Tikhonov() = default;

template <class T>
void Tikhonov<T>::solve(const View<const T>& matrices, const View<const T>& rhs,
                        const View<T>& solutions) {
  const Plan& plan = *plan_;
  const detail::DeviceScope scope(plan.executor, "linalg::Tikhonov::solve");
  typename Plan::Batch batch{.count = plan.batch_of(matrices),
                             .matrices = Plan::parts_of(matrices)};
  plan.add_rhs(batch, rhs, solutions);
  detail::require_operands(plan.executor, {{"matrices", matrices}, {"rhs", rhs}},
                           {"solutions", solutions});
  if (batch.k > 0) plan.run(batch);
}

template <class T>
void Tikhonov<T>::factor(const View<const T>& matrices) {
  Plan& plan = *plan_;
  const detail::DeviceScope scope(plan.executor, "linalg::Tikhonov::factor");
  const Index count = plan.batch_of(matrices);
  if (count > plan.capacity) {
    detail::reject("matrices has a batch of {}; the plan's capacity is {}", count, plan.capacity);
  }
  detail::require_in(plan.executor, plan.executor.space(), {"matrices", matrices});
  plan.kept.reset();  // An interrupt would leave old factors among the new.
  plan.run({.count = count, .matrices = Plan::parts_of(matrices), .factors = plan.factors});
  plan.kept = count;
}

template <class T>
void Tikhonov<T>::apply(const View<const T>& rhs, const View<T>& solutions) {
  const Plan& plan = *plan_;
  const detail::DeviceScope scope(plan.executor, "linalg::Tikhonov::apply");
  if (!plan.kept) detail::reject("there are no factors to apply; call factor first");
  typename Plan::Batch batch{.count = *plan.kept, .factors = plan.factors};
  plan.add_rhs(batch, rhs, solutions);
  detail::require_operands(plan.executor, {{"rhs", rhs}}, {"solutions", solutions});
  if (batch.k > 0) plan.run(batch);
}

template <class T>
TikhonovReport Tikhonov<T>::report() const {
  return {plan_->capacity, plan_->kept.value_or(0)};
}

template <class T>
std::size_t Tikhonov<T>::bytes() const {
  return plan_->bytes();
}

template class Tikhonov<float>;
template class Tikhonov<double>;
template class Tikhonov<std::complex<float>>;
template class Tikhonov<std::complex<double>>;

}  // namespace kernfold::linalg
