#pragma once

#include <cstddef>
#include <memory>
#include <span>

#include "kernfold/executor.hpp"
#include "kernfold/export.hpp"
#include "kernfold/view.hpp"

namespace kernfold::soe {

namespace detail {
struct KernelState;
}

/// A convolution kernel K(t), t >= 0. Copies are cheap.
class KERNFOLD_API Kernel {
 public:
  /// Not part of the API.
  explicit Kernel(std::shared_ptr<const detail::KernelState> state);
  [[nodiscard]] const detail::KernelState& state() const { return *state_; }

 private:
  std::shared_ptr<const detail::KernelState> state_;
};

/// K(t) = sum_i weights[i] exp(-rates[i] t), with finite weights and finite rates >= 0.
KERNFOLD_API Kernel terms(std::span<const double> rates, std::span<const double> weights);

struct ConvolutionOptions {
  /// The time step, in the unit that the rates are per.
  double dt = 0;
  /// How many signals advance together.
  Index channels = 1;
  /// Lets `advance` run long series of few channels in parallel over time. The scan is
  /// reproducible, but rounds differently from `step` and holds scratch memory.
  bool scan = true;
};

/// C(t) = integral from 0 to t of K(t - s) sigma(s) ds at t = dt, 2 dt, .., for signals sigma that
/// are linear between their samples. The work a step and the memory do not grow with t.
///
/// T is float or double. Only the constructor allocates or synchronises. The history lives in the
/// executor's space, so each replay of a captured call advances it.
template <class T>
class KERNFOLD_API Convolution {
 public:
  /// Starts at t = 0 with sigma(0) = 0.
  Convolution(const Executor& executor, const Kernel& kernel, const ConvolutionOptions& options);
  Convolution(Convolution&&) noexcept;
  Convolution& operator=(Convolution&&) noexcept;
  ~Convolution();

  /// Forgets the history and returns to t = 0, where C = 0. sigma: (channels), the values at 0.
  void start(const View<const T>& sigma);

  /// Advances by dt. sigma and out: (channels), at the new time.
  void step(const View<const T>& sigma, const View<T>& out);

  /// Advances by any number of steps, much faster than one by one. sigma and out: (steps,
  /// channels).
  void advance(const View<const T>& sigma, const View<T>& out);

  /// The number of exponentials.
  [[nodiscard]] Index terms() const;
  /// The memory held from the executor's allocator.
  [[nodiscard]] std::size_t bytes() const;

 private:
  struct Plan;
  std::unique_ptr<Plan> plan_;
};

}  // namespace kernfold::soe
