// The contract of the modal Laplace kernels.
#pragma once

#include <atomic>
#include <string>

#include "kernels/core/math.hpp"
#include "kernels/core/registry.hpp"
#include "kernfold/detail/modal.hpp"

namespace kernfold::kernels::kifmm {

/// Points of a surface, as three rows of `points`: the radius, then r and z from a nearby origin,
/// whose differences keep their digits however far the box is from the axis.
inline constexpr Index surface_rows = 3;

/// Kernel matrices, each (modes, points, points), from a source surface (columns) to a check
/// surface (rows). The first `split` go to `first`, and the others to `second`.
template <class T>
struct Assembly {
  Index count;
  Index points;
  const T* surfaces;  ///< (count, 2, surface_rows, points): check, then source.
  Index split;
  T* first;
  T* second;

  [[nodiscard]] KERNFOLD_SHARED T* output(Index matrix, Index modes) const {
    const Index size = modes * points * points;
    return matrix < split ? first + matrix * size : second + (matrix - split) * size;
  }

  [[nodiscard]] KERNFOLD_SHARED Separation<T> separation(Index matrix, Index i, Index j) const {
    const T* const check = surfaces + matrix * 2 * surface_rows * points + i;
    const T* const source = surfaces + (matrix * 2 + 1) * surface_rows * points + j;
    const T dr = check[points] - source[points];
    const T dz = check[2 * points] - source[2 * points];
    return {dr * dr + dz * dz, 4 * check[0] * source[0]};
  }
};

/// The message for a row of `pairs` that is not two rings.
inline std::string bad_pair(Index row) {
  return "pairs has a negative radius or a non-finite value in row " + std::to_string(row) +
         " (from 0); radii must be at least 0, and the squares of all lengths finite";
}

/// Threads keep the first bad row that any of them meets.
inline void lower_to(std::atomic<Index>& least, Index own) {
  for (Index seen = least; own < seen && !least.compare_exchange_weak(seen, own);) {
  }
}

template <class T>
class Kernels {
 public:
  using Set = KernelSet<Kernels, float, double>;

  [[nodiscard]] virtual Index scratch_bytes(const Context& context, Index modes) const = 0;

  /// pairs: (count, 4). values: (count, modes). A bad pair gives NaN. Returns the first bad row or
  /// `count`; a device, which cannot know yet, returns `count` and reports bad_pair as a fault.
  virtual Index green(const Context& context, const ModeTable<T>& table, const T* pairs,
                      Index count, T* values, void* scratch) const = 0;

  virtual void assemble(const Context& context, const ModeTable<T>& table,
                        const Assembly<T>& assembly, void* scratch) const = 0;

 protected:
  ~Kernels() = default;
};

}  // namespace kernfold::kernels::kifmm
