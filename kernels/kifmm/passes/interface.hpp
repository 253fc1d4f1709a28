// The contract of the passes of the modal FMM. They work in double, whatever the caller's type.
//
// Every pass but the stored translations is one operation: rings act on rings through g_n. Those
// rings are the caller's, or half of a box's surface.
#pragma once

#include <cstdint>

#include "kernels/core/registry.hpp"
#include "kernels/kifmm/green/interface.hpp"
#include "kernfold/kifmm/translations.hpp"

namespace kernfold::kernels::kifmm {

using kernfold::kifmm::Point;

/// Rings at origin + scale points[first + i], for i < count. A surface keeps its centre apart from
/// its shape, so that differences of positions keep their digits in a tiny box far from the axis.
struct Span {
  Index first;
  Index count;
  Index values;  ///< Where its first ring's values begin.
  Point origin{};
  double scale = 1;
};

/// The spans [begin, end) of a list act on `targets`, and the sums are multiplied by its scale.
/// Tasks of one job have distinct targets.
struct Task {
  Span targets;
  Index begin;
  Index end;
};

/// The targets of a task that the back ends share out best.
inline constexpr Index task_targets = 16;

/// Component c of mode n of a span's ring i is at Span::values + i ring_stride + n mode_stride + c.
struct Layout {
  const Point* points;
  double* values;
  Index ring_stride;
  Index mode_stride;
};

/// Pairs with 4 r r' <= reach d^2 need only the modes of this table.
struct Cut {
  ModeTable<double> table;
  double reach;
};

/// Adds g_n times the sources' values to the targets'. Rings that coincide add nothing.
struct Interaction {
  Index count;
  const Task* tasks;
  Index most_targets;  ///< Of a task.
  const Span* spans;
  Layout targets;
  Layout sources;
  bool targets_are_surfaces;
  int components;  ///< 1, 2 or 4.
  Index modes;
  /// By increasing modes. The last has an infinite reach and `modes` modes, or one more for
  /// gradients.
  const Cut* cuts;
  /// If not 0, the derivatives in r and z go this far and twice this far past the values.
  Index gradient_stride;

  [[nodiscard]] KERNFOLD_SHARED int planes() const { return gradient_stride == 0 ? 1 : 3; }

  /// The point that two spans' positions are best measured from.
  [[nodiscard]] KERNFOLD_SHARED Point between(const Span& target, const Span& source) const {
    return targets_are_surfaces ? target.origin : source.origin;
  }
};

/// One use of a stored matrix.
struct Use {
  Index matrix;
  Index source;
  bool mirrored;  ///< In z, which swaps the halves of both surfaces.
};

/// Adds stored matrices times densities to check potentials. An expansion is (2, modes, half,
/// components), a matrix is (2 check halves, 2 source halves, modes, half sources, half checks).
struct StoredTranslation {
  Index count;
  Index first;          ///< The targets are this expansion and those after it.
  const Index* starts;  ///< count + 1 of them, into `uses`.
  const Use* uses;
  const double* matrices;
  double* expansions;
  Index modes;
  Index half;  ///< A multiple of 4.
  int components;

  [[nodiscard]] KERNFOLD_SHARED double* values(Index expansion, Index side, Index mode) const {
    return expansions + ((2 * expansion + side) * modes + mode) * half * components;
  }

  [[nodiscard]] KERNFOLD_SHARED const double* block(const Use& use, Index check, Index source,
                                                    Index mode) const {
    const Index which = (2 * check + source) ^ (use.mirrored ? 3 : 0);
    return matrices + ((4 * use.matrix + which) * modes + mode) * half * half;
  }
};

class Passes {
 public:
  using Set = Single<Passes>;

  /// For interactions of up to this size.
  [[nodiscard]] virtual Index scratch_bytes(const Context& context, Index modes, int components,
                                            int planes) const = 0;

  virtual void interact(const Context& context, const Interaction& job, void* scratch) const = 0;
  virtual void translate(const Context& context, const StoredTranslation& job) const = 0;

 protected:
  ~Passes() = default;
};

/// Sets `order` to the stable order of the keys (high, low), all on the device, and overwrites
/// `low`. Thrust's temporary storage comes from the executor.
void sort_on_device(const Executor& executor, const Context& context, const std::uint64_t* high,
                    std::uint64_t* low, Index* order, Index count);

}  // namespace kernfold::kernels::kifmm
