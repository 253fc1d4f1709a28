#pragma once

#include <complex>
#include <cstddef>
#include <memory>
#include <span>
#include <vector>

#include "kernfold/executor.hpp"
#include "kernfold/export.hpp"
#include "kernfold/kifmm/green.hpp"
#include "kernfold/linalg/tikhonov.hpp"
#include "kernfold/view.hpp"

namespace kernfold::kifmm {

/// The two circles around a box whose side is 2 h.
enum class Surface {
  /// Its radius is (sqrt 2 + 0.1) h. It is the upward equivalent and the downward check surface.
  inner,
  /// Its radius is (3.8 - sqrt 2) h. It is the upward check and the downward equivalent surface.
  outer,
};

/// The rings of a box's surface, in the order in which the translation matrices index them. They
/// are the midpoints of equal pieces of the part of the circle that lies in r > 0.
KERNFOLD_API std::vector<Point> surface_points(Surface surface, Point centre, double side,
                                               Index points);
/// The same for waves. If the inner surface is large enough to resonate, a few of its points lie
/// inside it, where they see the fields that vanish on it.
KERNFOLD_API std::vector<Point> surface_points(Surface surface, Point centre, double side,
                                               Index points, std::complex<double> wavenumber);

/// The three translations of a fast multipole method.
enum class Kind {
  m2m,  ///< Multipole to multipole: from a child's upward density to its parent's.
  m2l,  ///< Multipole to local: from a box's upward density to a separated box's downward one.
  l2l,  ///< Local to local: from a parent's downward density to its child's.
};

/// Names one operator of a quadtree whose root has an edge on the axis. The operator does not
/// depend on the position in z, and Laplace's does not depend on the level. For m2l the two boxes
/// have the same size.
struct Translation {
  /// Which translation it is.
  Kind kind = Kind::m2l;
  /// The radius of a box's left edge over its side, at most 2^50. For m2l the box is the target,
  /// and otherwise it is the parent.
  Index column = 0;
  /// For m2l, the source's column less the target's. At least one of |dr| and |dz| must be 2 or
  /// more. Otherwise, 0 for a child in the parent's left half and 1 for one in its right half.
  Index dr = 0;
  /// The same along z, where 0 is the lower half.
  Index dz = 0;
};

/// The size of the translation matrices.
struct TranslationOptions {
  /// The number of modes, which count from 0. It is at most 65536.
  Index modes = 1;
  /// The number of points on each surface, at most 1024.
  Index points = 32;
  /// An absolute alpha applies to kernel matrices whose unit of length is the target box's side.
  /// For waves that can resonate in a box, the default is as strong as the points' own error.
  linalg::Regularization regularization{};
  /// A real T needs a kernel whose values are real. The matrices carry the fields of your own
  /// function only if it satisfies an elliptic equation of the second order.
  Kernel kernel{};
  /// The side of the boxes that Translation::column names. Laplace's kernel does not need it.
  double side = 1;
};

/// What a batch of Translations shares.
struct TranslationReport {
  Index translations = 0;    ///< How many were asked for.
  Index factorizations = 0;  ///< How many distinct matrices B they need for each mode.
};

/// Computes a batch of translation matrices. Each maps the strengths of the source box's rings to
/// those of the target box's. It is T = argmin |B T - A|^2 + alpha |T|^2, where B holds g_n from
/// the target's equivalent surface to its check surface, and A holds g_n from the source's.
///
/// T is float, double, or the std::complex of either. Only the constructor allocates or
/// synchronises.
template <class T>
class KERNFOLD_API Translations {
 public:
  /// Makes a plan for a list of translations.
  Translations(const Executor& executor, std::span<const Translation> translations,
               const TranslationOptions& options);
  Translations(Translations&&) noexcept;
  Translations& operator=(Translations&&) noexcept;
  ~Translations();

  /// Assembles and solves on the executor. The shape of `matrices` is (translations, modes, points,
  /// points).
  void compute(const View<T>& matrices);

  /// What the batch shares.
  [[nodiscard]] TranslationReport report() const;
  /// The bytes that the plan holds from the executor's allocator.
  [[nodiscard]] std::size_t bytes() const;

 private:
  struct KERNFOLD_LOCAL Plan;
  std::unique_ptr<Plan> plan_;
};

}  // namespace kernfold::kifmm
