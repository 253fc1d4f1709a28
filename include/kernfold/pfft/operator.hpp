#pragma once

#include <array>
#include <complex>
#include <cstddef>
#include <memory>
#include <span>
#include <vector>

#include "kernfold/error.hpp"
#include "kernfold/executor.hpp"
#include "kernfold/export.hpp"
#include "kernfold/function.hpp"
#include "kernfold/linalg/krylov.hpp"
#include "kernfold/view.hpp"

namespace kernfold::pfft {

/// A point or a direction in space.
using Vector = std::array<double, 3>;

/// A point source, a triangle or a quadrilateral.
struct Element {
  /// They go round the perimeter, and the normal follows them by the right-hand rule.
  std::array<Vector, 4> corners{};
  /// The number of corners: 1, 3 or 4.
  int count = 0;
  /// They make it a curved panel of the second order, as `curved` does from its nodes. Entry i goes
  /// from the middle of the straight side after corner i to that of the curved side. The last goes
  /// from where the four sides put a quadrilateral's centre to where it is. `capacitance` and
  /// `drag` solve on the curved surface, and an Operator takes the panel as flat.
  std::array<Vector, 5> bulges{};
};

/// A point source.
inline Element point(const Vector& a) { return {{a}, 1}; }
/// A triangular panel.
inline Element triangle(const Vector& a, const Vector& b, const Vector& c) {
  return {{a, b, c}, 3};
}
/// A quadrilateral panel.
inline Element quadrilateral(const Vector& a, const Vector& b, const Vector& c, const Vector& d) {
  return {{a, b, c, d}, 4};
}
/// The panel through the nodes of a triangle (3 or 6) or a quadrilateral (4, 8 or 9). The corners
/// come first, then the middle of the side after each, and then the centre, as in Gmsh.
KERNFOLD_API Element curved(std::span<const Vector> nodes);

namespace detail {
class Green;
}

/// A kernel G(d) that depends only on the difference d = x - y, whose length is r. Copies are
/// cheap.
class KERNFOLD_API Kernel {
 public:
  /// \cond Not part of the API.
  explicit Kernel(std::shared_ptr<const detail::Green> green);
  [[nodiscard]] const detail::Green& green() const { return *green_; }
  /// \endcond

 private:
  std::shared_ptr<const detail::Green> green_;
};

/// The Laplace kernel, 1 / (4 pi r).
KERNFOLD_API Kernel laplace();
/// The Helmholtz kernel, exp(i k r) / (4 pi r). The imaginary part of k may not be negative, and
/// the Operator must be complex.
KERNFOLD_API Kernel helmholtz(std::complex<double> wavenumber);
/// The Stokeslet for unit viscosity, (I / r + d d' / r^3) / (8 pi). Each element has three
/// unknowns.
KERNFOLD_API Kernel stokeslet();
/// A kernel of your own. It must be smooth except at d = 0, where it may grow as 1 / r. It is
/// called from several threads while a plan is built, and never at 0. A real Operator needs real
/// values.
KERNFOLD_API Kernel from_function(Function<std::complex<double>(const Vector&)> kernel);

/// Where the field is taken for each row of the matrix.
enum class Testing {
  collocation,  ///< At the element's centroid.
  galerkin,     ///< As its mean over the element. For an even kernel, the matrix is then symmetric.
};

/// How an Operator sums distant elements.
enum class Method {
  automatic,  ///< A tree if it applies, and otherwise grids.
  grid,       ///< Through evenly spaced grids and the FFT. It takes any kernel and any elements.
  tree,  ///< Through a tree of clusters, at a cost that grading does not raise. It takes collocated
         ///< panels with the Laplace kernel or the Stokeslet, and its set-up runs on the executor.
};

/// What an Operator's rows are, and how accurate it is.
struct Options {
  /// The error allowed in A x, relative to the product of |A| and |x|. It is at most 1e-2, and at
  /// least 1e-7 in double or 1e-5 in float. For the Stokeslet, |A| holds the norms of the blocks.
  double tolerance = 1e-4;
  /// Where the field is taken.
  Testing testing = Testing::collocation;
  /// How many vectors a call usually has. This only tunes the plan, and any number works.
  Index batch = 1;
  /// Either empty, or one entry per element. A true entry makes that row the derivative along the
  /// element's normal, as a principal value. This is only for panels and the Laplace kernel.
  std::vector<bool> normal_derivative{};
  /// Either empty, or one number per element to add to the diagonal, such as a jump term.
  std::vector<double> diagonal{};
  /// Whether to build the approximate inverse that Operator::precondition applies.
  bool preconditioner = false;
  /// The plan is refused unless its estimated memory is below this. With 0 it is half of the
  /// host's.
  std::size_t max_bytes = 0;
  /// Called during the set-up.
  Progress progress{};
  /// How distant elements are summed.
  Method method = Method::automatic;
};

/// What an Operator chose.
struct Summary {
  Index grids = 0;         ///< The number of grids. Bodies that are far apart get one each.
  Index grid_points = 0;   ///< The number of points in all the grids.
  double spacing = 0;      ///< The distance between grid points.
  int stencil = 0;         ///< The number of points along each side of a stencil.
  double near_radius = 0;  ///< Pairs within this many spacings are integrated directly.
  Index near_entries = 0;  ///< The number of entries that are stored for those pairs.
  Index levels = 0;        ///< The levels of a tree, where there is one in place of grids.
  Index far_entries = 0;   ///< The number of entries that the tree stores between its clusters.
};

/// Applies the dense matrix of a boundary-element method in nearly linear time. Entry (i, j) is
/// the mean over element j of G(x_i - y), so an unknown is an element's whole charge. Two points at
/// no distance contribute nothing.
///
/// T is float, double, or the std::complex of either. Only the constructor allocates or
/// synchronises.
template <class T>
class KERNFOLD_API Operator {
 public:
  /// Quadrilaterals must be flat and convex.
  Operator(const Executor& executor, const Kernel& kernel, std::span<const Element> elements,
           const Options& options = {});
  Operator(Operator&&) noexcept;
  Operator& operator=(Operator&&) noexcept;
  ~Operator();

  /// Sets y = A x for any number of vectors. Both have the shape (count, size()).
  void apply(const View<const T>& x, const View<T>& y);
  /// Lets linalg::gmres and linalg::cg take the plan as their matrix. The map refers to the plan.
  operator linalg::LinearMap<T>() &;

  /// Applies an approximate inverse, which is built from the near field. It is not symmetric, so it
  /// suits GMRES but not conjugate gradients.
  void precondition(const View<const T>& x, const View<T>& y);
  /// That inverse, in the form that linalg::gmres takes. The map refers to the plan.
  [[nodiscard]] linalg::LinearMap<T> preconditioner() &;

  /// The number of unknowns. For the Stokeslet, each element's three components are adjacent.
  [[nodiscard]] Index size() const;
  /// What the plan chose.
  [[nodiscard]] Summary report() const;
  /// The bytes that the plan holds from the executor's allocator.
  [[nodiscard]] std::size_t bytes() const;

 private:
  struct KERNFOLD_LOCAL Plan;
  std::unique_ptr<Plan> plan_;
};

}  // namespace kernfold::pfft
