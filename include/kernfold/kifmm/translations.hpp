#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <vector>

#include "kernfold/executor.hpp"
#include "kernfold/export.hpp"
#include "kernfold/linalg/tikhonov.hpp"
#include "kernfold/view.hpp"

namespace kernfold::kifmm {

struct GreenOptions {
  /// Modes 0 to modes - 1. At most 65536.
  Index modes = 1;
};

/// The azimuthal modes of the Laplace kernel between two rings (r, z) and (r', z'):
///
///     1 / (4 pi |x - y|) = sum over all n of g_n exp(i n (theta - theta')),  g_(-n) = g_n.
///
/// T is float or double. Only the constructor allocates or synchronises.
template <class T>
class KERNFOLD_API Green {
 public:
  Green(const Executor& executor, const GreenOptions& options);
  Green(Green&&) noexcept;
  Green& operator=(Green&&) noexcept;
  ~Green();

  /// pairs: (count, 4), rows (r, z, r', z'). values: (count, modes).
  ///
  /// Coincident rings give infinity. A row with a negative radius or a non-finite value gives NaN,
  /// and an InvalidArgument with its index: from this call on the host, and from the next
  /// Executor::synchronize on a device.
  void evaluate(const View<const T>& pairs, const View<T>& values);

  /// The memory held from the executor's allocator.
  [[nodiscard]] std::size_t bytes() const;

 private:
  struct KERNFOLD_LOCAL Plan;
  std::unique_ptr<Plan> plan_;
};

/// A point of the half-plane r >= 0.
struct Point {
  double r = 0;
  double z = 0;
};

/// The two circles around a box of half-side h.
enum class Surface {
  inner,  ///< Radius (sqrt 2 + 0.1) h: the upward equivalent and the downward check surface.
  outer,  ///< Radius (3.8 - sqrt 2) h: the upward check and the downward equivalent surface.
};

/// The midpoints of `points` equal pieces of the part of a box's circle that lies in r > 0, in the
/// order in which the translation matrices index them.
KERNFOLD_API std::vector<Point> surface_points(Surface surface, Point centre, double side,
                                               Index points);

enum class Kind {
  m2m,  ///< A child's upward density to its parent's.
  m2l,  ///< A box's upward density to the downward density of a separated box of the same size.
  l2l,  ///< A parent's downward density to its child's.
};

/// One operator of a quadtree whose root has an edge on the axis. It depends on neither the level
/// nor the position in z.
struct Translation {
  Kind kind = Kind::m2l;
  /// r_left / side of the target box (m2l) or of the parent (m2m, l2l). At most 2^50.
  Index column = 0;
  /// m2l: the source less the target, in box sides, with max(|dr|, |dz|) >= 2.
  /// m2m and l2l: the child's quadrant, each 0 (lower) or 1 (upper).
  Index dr = 0;
  Index dz = 0;
};

struct TranslationOptions {
  /// Modes 0 to modes - 1. At most 65536.
  Index modes = 1;
  /// Points on each surface. At most 1024.
  Index points = 32;
  /// An absolute alpha applies to kernel matrices with lengths in units of the target box's side.
  linalg::Regularization regularization{};
};

/// A batch of translation matrices T = argmin |B T - A|^2 + alpha |T|^2, where B and A hold g_n
/// from the target's and the source's equivalent surface to the target's check surface. T maps the
/// strengths of the source's rings to those of the target's.
///
/// T is float or double. Only the constructor allocates or synchronises.
template <class T>
class KERNFOLD_API Translations {
 public:
  Translations(const Executor& executor, std::span<const Translation> translations,
               const TranslationOptions& options);
  Translations(Translations&&) noexcept;
  Translations& operator=(Translations&&) noexcept;
  ~Translations();

  /// Assembles and solves on the executor. matrices: (translations, modes, points, points).
  void compute(const View<T>& matrices);

  /// The memory held from the executor's allocator.
  [[nodiscard]] std::size_t bytes() const;

 private:
  struct KERNFOLD_LOCAL Plan;
  std::unique_ptr<Plan> plan_;
};

}  // namespace kernfold::kifmm
