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

struct ConvolutionOptions {
  /// The time step, and the shortest if steps vary.
  double dt = 0;
  /// The time up to which the kernel is fitted. Given terms need none.
  double t_max = 0;
  /// How many signals advance together.
  Index channels = 1;
  /// Of the fit. By default 1e-9 in double and 1e-5 in float, where it is at least 1e-6.
  std::optional<double> tolerance{};
  bool absolute = false;
  /// Lets `advance` run long series of few channels in parallel over time. The scan is
  /// reproducible, but rounds differently from `step` and holds scratch memory.
  bool scan = true;
  Progress progress{};
};

/// C(t) = integral from 0 to t of K(t - s) sigma(s) ds, for signals sigma that are linear between
/// their samples. The work a step and the memory do not grow with t.
///
/// T is float or double. Only the constructor, `save` and `restore` allocate or synchronise. The
/// history lives in the executor's space, so each replay of a captured call advances it.
///
/// A call that would pass t_max throws InvalidArgument; if a replay passes it, the next
/// Executor::synchronize does.
template <class T>
class KERNFOLD_API Convolution {
 public:
  /// Fits the kernel, and starts at t = 0 with sigma(0) = 0.
  Convolution(const Executor& executor, const Kernel& kernel, const ConvolutionOptions& options);
  Convolution(Convolution&&) noexcept;
  Convolution& operator=(Convolution&&) noexcept;
  ~Convolution();

  /// Forgets the history and returns to t = 0, where C = 0. sigma: (channels), the values at 0.
  void start(const View<const T>& sigma);

  /// Advances by `length` >= dt, which by default is dt. sigma and out: (channels), at the new
  /// time.
  void step(const View<const T>& sigma, const View<T>& out, std::optional<double> length = {});

  /// Advances by any number of steps of dt, much faster than one by one.
  /// sigma and out: (steps, channels).
  void advance(const View<const T>& sigma, const View<T>& out);
  /// The same, with progress. A call that takes long then allocates and synchronises, unless it is
  /// being captured. If it is cancelled, the plan is left as it was before the call.
  void advance(const View<const T>& sigma, const View<T>& out, const Progress& progress);

  /// For an implicit solver: at the end of the next step, C = out + coefficient sigma, and this
  /// returns the coefficient. It changes nothing, so a trial step is discarded by not committing
  /// it.
  double history(const View<T>& out, std::optional<double> length = {});
  /// Takes that step, with the sample that was solved for.
  void commit(const View<const T>& sigma, std::optional<double> length = {});

  /// Writes the history and the fit, replacing the file only once the new one is whole.
  void save(const std::string& path) const;
  /// Continues from a file that any back end saved for this kernel, dt, t_max and channel count. If
  /// its fit differs from the plan's it takes over, and graphs captured earlier are then invalid.
  void restore(const std::string& path);

  /// The time reached by the calls made, which leaves out replays.
  [[nodiscard]] double time() const;
  /// The number of exponentials.
  [[nodiscard]] Index terms() const;
  /// The fit's error, in the tolerance's sense. Rounding to T comes on top of it.
  [[nodiscard]] double error() const;
  /// The memory held from the executor's allocator.
  [[nodiscard]] std::size_t bytes() const;

  /// These two are not part of the API.
  [[nodiscard]] detail::Snapshot snapshot() const;
  Convolution(const Executor& executor, const detail::Snapshot& snapshot, bool scan);

 private:
  struct KERNFOLD_LOCAL Plan;
  std::unique_ptr<Plan> plan_;
};

}  // namespace kernfold::soe
