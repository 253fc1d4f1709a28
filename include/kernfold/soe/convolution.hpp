#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <string>

#include "kernfold/executor.hpp"
#include "kernfold/export.hpp"
#include "kernfold/soe/kernel.hpp"
#include "kernfold/view.hpp"

namespace kernfold::soe {

namespace detail {
/// A checkpoint in memory.
struct Snapshot {
  std::string bytes;
};
}  // namespace detail

/// The time steps and the accuracy of a Convolution.
struct ConvolutionOptions {
  /// The time step. If the steps vary, this is the shortest.
  double dt = 0;
  /// The time up to which the kernel is fitted. A kernel made by `terms` needs none.
  double t_max = 0;
  /// How many signals advance together.
  Index channels = 1;
  /// The tolerance of the fit. In double it is 1e-9 by default. In float it is 1e-5 by default, and
  /// at least 1e-6.
  std::optional<double> tolerance{};
  /// Whether the tolerance is in the units of K, rather than relative to |K(t)|.
  bool absolute = false;
  /// Lets Convolution::advance regroup its steps, and work in parallel over time when there are few
  /// channels. That is reproducible, but it rounds differently from single steps and may need
  /// scratch memory.
  bool scan = true;
  /// Called while the kernel is fitted.
  Progress progress{};
};

/// What a Convolution chose.
struct ConvolutionReport {
  Index terms = 0;     ///< The number of exponentials.
  double error = 0;    ///< The fit's error, relative or absolute as the tolerance was.
  double t_max = 0;    ///< The time at which the fit ends. It is infinite if nothing was fitted.
  bool scans = false;  ///< Whether a long `advance` works in parallel over time.
};

/// Computes C(t) = the integral from 0 to t of K(t - s) sigma(s) ds, for signals sigma that are
/// linear between their samples. The work per step and the memory do not grow with t.
///
/// T is float or double. Only the constructor, `save`, `restore` and an `advance` with progress
/// allocate or synchronise. The history lives in the executor's space, so each replay of a captured
/// call advances it.
///
/// A call that would pass t_max throws InvalidArgument. If a replay passes it, the next
/// Executor::synchronize throws instead.
template <class T>
class KERNFOLD_API Convolution {
 public:
  /// Fits the kernel, and starts at t = 0 with sigma(0) = 0.
  Convolution(const Executor& executor, const Kernel& kernel, const ConvolutionOptions& options);
  Convolution(Convolution&&) noexcept;
  Convolution& operator=(Convolution&&) noexcept;
  ~Convolution();

  /// Forgets the history and returns to t = 0, where C is 0. `sigma` has each channel's value
  /// there.
  void start(const View<const T>& sigma);

  /// Takes one step. Its `length` is dt by default, and may not be less. `sigma` has each channel's
  /// sample at the new time, and `out` receives each channel's C.
  void step(const View<const T>& sigma, const View<T>& out, std::optional<double> length = {});

  /// Takes any number of steps of dt, much faster than one by one. Both `sigma` and `out` have the
  /// shape (steps, channels).
  void advance(const View<const T>& sigma, const View<T>& out);
  /// Does the same, and reports progress. A call that takes long then allocates and synchronises,
  /// unless it is being captured. If it is cancelled, the plan is left as it was before the call.
  void advance(const View<const T>& sigma, const View<T>& out, const Progress& progress);

  /// Looks ahead, for an implicit solver. At the end of the next step, C will be `out` plus the
  /// returned coefficient times the new sample. This changes nothing, so you discard a trial step
  /// simply by not committing it.
  double history(const View<T>& out, std::optional<double> length = {});
  /// Takes that step, with the samples that you have solved for.
  void commit(const View<const T>& sigma, std::optional<double> length = {});

  /// Writes the history and the fit to a file. An old file is replaced only once the new one is
  /// whole.
  void save(const std::string& path) const;
  /// Continues from a file that any back end saved for the same kernel, dt, t_max and number of
  /// channels. If the file's fit differs from the plan's, it takes over, and graphs that were
  /// captured earlier become invalid.
  void restore(const std::string& path);

  /// The time that your calls have reached. It does not count the replays of a graph.
  [[nodiscard]] double time() const;
  /// The number of exponentials.
  [[nodiscard]] Index terms() const;
  /// The fit's error, relative or absolute as the tolerance was. Rounding to T comes on top of it.
  [[nodiscard]] double error() const;
  /// What the plan chose.
  [[nodiscard]] ConvolutionReport report() const;

  /// \cond Not part of the API.
  [[nodiscard]] detail::Snapshot snapshot() const;
  Convolution(const Executor& executor, const detail::Snapshot& snapshot, bool scan);
  /// \endcond

  /// The bytes that the plan holds from the executor's allocator.
  [[nodiscard]] std::size_t bytes() const;

 private:
  struct KERNFOLD_LOCAL Plan;
  std::unique_ptr<Plan> plan_;
};

}  // namespace kernfold::soe
