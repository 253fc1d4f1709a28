#pragma once

#include <cstddef>
#include <memory>

#include "kernfold/detail/modal.hpp"
#include "kernfold/executor.hpp"
#include "kernfold/export.hpp"
#include "kernfold/view.hpp"

namespace kernfold::kifmm {

/// A point of the half-plane r >= 0. It stands for a ring around the z axis.
struct Point {
  double r = 0;  ///< The ring's radius.
  double z = 0;  ///< The ring's height.
};

/// Which modes a Green evaluates.
struct GreenOptions {
  /// The number of modes, which count from 0. It is at most 65536.
  Index modes = 1;
};

/// What a Green evaluates.
struct GreenReport {
  Index modes = 0;  ///< The number of modes per pair.
};

/// What a kernel of your own needs in order to call kifmm::ring_modes, of kernfold/device.cuh. Pass
/// it by value. It is valid for as long as its plan lives.
template <class T>
struct DeviceModes {
  /// \cond Not part of the API.
  kernels::kifmm::ModeTable<T> detail;
  /// \endcond
};

/// Evaluates the azimuthal modes g_n of the Laplace kernel between two rings (r, z) and (r', z'):
///
///     1 / (4 pi |x - y|) = sum over all n of g_n exp(i n (theta - theta')),  g_(-n) = g_n.
///
/// T is float or double. Only the constructor allocates or synchronises.
template <class T>
class KERNFOLD_API Green {
 public:
  /// Makes a plan for a number of modes.
  Green(const Executor& executor, const GreenOptions& options);
  Green(Green&&) noexcept;
  Green& operator=(Green&&) noexcept;
  ~Green();

  /// `pairs` has rows (r, z, r', z'), and `values` receives one row of modes for each.
  ///
  /// Rings that coincide give infinity. A row with a negative radius or a value that is not finite
  /// gives NaN, and an InvalidArgument that names the row. On the host this call throws it, and on
  /// a device the next Executor::synchronize does.
  void evaluate(const View<const T>& pairs, const View<T>& values);

  /// The handle for a kernel of your own. The executor must be a CUDA one, and there must be at
  /// least one mode.
  [[nodiscard]] DeviceModes<T> device_modes() const;

  /// What the plan evaluates.
  [[nodiscard]] GreenReport report() const;
  /// The bytes that the plan holds from the executor's allocator.
  [[nodiscard]] std::size_t bytes() const;

 private:
  struct KERNFOLD_LOCAL Plan;
  std::unique_ptr<Plan> plan_;
};

}  // namespace kernfold::kifmm
