#pragma once

#include <complex>
#include <cstddef>
#include <memory>
#include <vector>

#include "host/core/state.hpp"
#include "kernfold/array.hpp"

/// Expands X(T) for each type that a plan may have.
#define KERNFOLD_FOR_SCALARS(X) X(float) X(double) X(std::complex<float>) X(std::complex<double>)

namespace kernfold::detail {

/// What every plan has: its executor, and the memory that it has taken from it.
class PlanBase {
 public:
  explicit PlanBase(const Executor& owner) : executor(owner), context(owner.state().context) {}

  /// Uninitialised memory that lives as long as the plan.
  template <class T>
  T* allocate(Index count) {
    blocks_.push_back(detail::allocate(executor, count, sizeof(T)));
    bytes_ += static_cast<std::size_t>(count) * sizeof(T);
    return static_cast<T*>(blocks_.back().get());
  }

  /// A copy of `values` that lives as long as the plan.
  template <class T>
  const T* upload(const std::vector<T>& values) {
    T* const copy = allocate<T>(std::ssize(values));
    executor.state().copy(values.data(), copy, values.size() * sizeof(T));
    executor.state().wait();
    return copy;
  }

  /// Queues the zeroing of `count` values.
  template <class T>
  void clear(T* values, Index count) const {
    executor.state().zero(values, static_cast<std::size_t>(count) * sizeof(T));
  }

  [[nodiscard]] std::size_t bytes() const { return bytes_; }

  const Executor executor;
  const kernels::Context& context;

 private:
  std::vector<std::shared_ptr<void>> blocks_;
  std::size_t bytes_ = 0;
};

}  // namespace kernfold::detail
