#include "kernfold/kifmm/green.hpp"
#include "host/core/validate.hpp"
#include "host/kifmm/modal_plan.hpp"

namespace kernfold::kifmm {

template <class T>
struct Green<T>::Plan : ModalPlan<T> {
  using ModalPlan<T>::ModalPlan;
};

template <class T>
Green<T>::Green(const Executor& executor, const GreenOptions& options) {
  detail::require_range("modes", options.modes, 0, max_modes);
  const detail::DeviceScope scope(executor);
  plan_ = std::make_unique<Plan>(executor, options.modes);
}

template <class T>
Green<T>::Green(Green&&) noexcept = default;
template <class T>
Green<T>& Green<T>::operator=(Green&&) noexcept = default;
template <class T>
Green<T>::~Green() = default;

template <class T>
void Green<T>::evaluate(const View<const T>& pairs, const View<T>& values) {
  const Plan& plan = *plan_;
  const detail::DeviceScope scope(plan.executor);
  const Index count = detail::require_batch({"pairs", pairs}, {4});
  detail::require_shape({"values", values}, {count, plan.table.modes});
  detail::require_operands(plan.executor, {{"pairs", pairs}}, {"values", values});
  if (values.size() == 0) return;
  const Index bad_row = plan.modal.green(plan.context, plan.table, pairs.data(), count,
                                         values.data(), plan.modal_scratch);
  if (bad_row < count) throw InvalidArgument(kernels::kifmm::bad_pair(bad_row));
}

template <class T>
DeviceModes<T> Green<T>::device_modes() const {
  if (plan_->executor.backend() != Backend::cuda)
    detail::reject("device_modes needs a cuda executor, not {}", plan_->executor.description());
  detail::require_range("modes", plan_->table.modes, 1, max_modes);
  return {plan_->table};
}

template <class T>
GreenReport Green<T>::report() const {
  return {plan_->table.modes};
}

template <class T>
std::size_t Green<T>::bytes() const {
  return plan_->bytes();
}

template class Green<float>;
template class Green<double>;

}  // namespace kernfold::kifmm
