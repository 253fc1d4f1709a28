#pragma once

#include <array>
#include <complex>
#include <cstddef>
#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "kernfold/error.hpp"
#include "kernfold/executor.hpp"
#include "kernfold/export.hpp"
#include "kernfold/view.hpp"

namespace kernfold::pfft {

using Vector = std::array<double, 3>;

/// A point source, a triangle or a quadrilateral. The corners go round the perimeter, and the
/// normal follows them by the right-hand rule.
struct Element {
  std::array<Vector, 4> corners{};
  int count = 0;  ///< 1, 3 or 4.
};

inline Element point(const Vector& a) { return {{a}, 1}; }
inline Element triangle(const Vector& a, const Vector& b, const Vector& c) {
  return {{a, b, c}, 3};
}
inline Element quadrilateral(const Vector& a, const Vector& b, const Vector& c, const Vector& d) {
  return {{a, b, c, d}, 4};
}

namespace detail {
class Green;
}

/// A translation-invariant kernel G(x - y). Copies are cheap.
class KERNFOLD_API Kernel {
 public:
  /// Not part of the API.
  explicit Kernel(std::shared_ptr<const detail::Green> green);
  [[nodiscard]] const detail::Green& green() const { return *green_; }

 private:
  std::shared_ptr<const detail::Green> green_;
};

/// 1 / (4 pi r)
KERNFOLD_API Kernel laplace();
/// exp(i k r) / (4 pi r), with Im k >= 0. It needs a complex Operator.
KERNFOLD_API Kernel helmholtz(std::complex<double> wavenumber);
/// (I / r + d d' / r^3) / (8 pi), for unit viscosity. Each element then has three unknowns.
KERNFOLD_API Kernel stokeslet();
/// A function of d = x - y that is smooth but for d = 0, where it may grow as 1 / |d|. It is called
/// from several threads while a plan is built, and never at 0. A real Operator needs real values.
KERNFOLD_API Kernel from_function(std::function<std::complex<double>(const Vector&)> kernel);

enum class Testing {
  collocation,  ///< At each element's centroid.
  galerkin,     ///< The mean over each element. Symmetric to rounding, for an even kernel.
};

struct Options {
  /// Of the error in A x, relative to the product of |A| and |x|. From 1e-7 to 1e-2, and in float
  /// from 1e-5. The Stokeslet's |A| holds the norms of its 3 x 3 blocks.
  double tolerance = 1e-4;
  Testing testing = Testing::collocation;
  /// How many vectors a call usually has. Any number works.
  Index batch = 1;
  /// Empty, or an entry an element: whether its row is the derivative along its normal, as a
  /// principal value. For panels and the Laplace kernel.
  std::vector<bool> normal_derivative{};
  /// Empty, or an entry an element that is added to the diagonal, such as a jump term.
  std::vector<double> diagonal{};
  /// Whether to build what `precondition` needs.
  bool preconditioner = false;
  /// The plan keeps its estimated memory below this, or is refused. 0 is half of the host's.
  std::size_t max_bytes = 0;
  Progress progress{};
};

/// What a plan chose.
struct Summary {
  Index grids = 0;  ///< Bodies that are far apart get one each.
  Index grid_points = 0;
  double spacing = 0;
  int stencil = 0;         ///< Points a side.
  double near_radius = 0;  ///< In grid spacings.
  Index near_entries = 0;
};

/// The matrix A[i, j] = the mean over element j of G(x_i - y), by the precorrected FFT. So an
/// unknown is an element's whole charge. Two points at no distance contribute nothing.
/// Quadrilaterals must be flat and convex.
///
/// T is float, double or their std::complex. Only the constructor allocates or synchronises.
template <class T>
class KERNFOLD_API Operator {
 public:
  Operator(const Executor& executor, const Kernel& kernel, std::span<const Element> elements,
           const Options& options = {});
  Operator(Operator&&) noexcept;
  Operator& operator=(Operator&&) noexcept;
  ~Operator();

  /// x and y: (count, size()).
  void apply(const View<const T>& x, const View<T>& y);
  /// An approximate inverse, from the near field. It is not symmetric, so it suits GMRES.
  void precondition(const View<const T>& x, const View<T>& y);

  /// The elements, times three for the Stokeslet, whose components are the fastest.
  [[nodiscard]] Index size() const;
  [[nodiscard]] Summary summary() const;
  /// The memory held from the executor's allocator.
  [[nodiscard]] std::size_t bytes() const;

 private:
  struct KERNFOLD_LOCAL Plan;
  std::unique_ptr<Plan> plan_;
};

}  // namespace kernfold::pfft
