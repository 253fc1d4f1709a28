#pragma once

#include <complex>
#include <cstddef>
#include <functional>
#include <memory>
#include <span>
#include <type_traits>
#include <vector>

#include "kernfold/error.hpp"
#include "kernfold/executor.hpp"
#include "kernfold/export.hpp"
#include "kernfold/kifmm/translations.hpp"
#include "kernfold/linalg/krylov.hpp"
#include "kernfold/view.hpp"

namespace kernfold::kifmm {

/// A smooth piece of a generating curve, for t from 0 to 1. Only its ends may be on the axis.
using Arc = std::function<Point(double t)>;

KERNFOLD_API Arc segment(Point from, Point to);
/// Angles are from the direction of r towards that of z.
KERNFOLD_API Arc circular_arc(Point centre, double radius, double from_angle, double to_angle);

struct CurveOptions {
  /// No panel is longer. 0 is an eighth of the whole curve.
  double panel_length = 0;
  /// From 1e-14 to 0.1. Sets how far panels are graded towards corners and edges.
  double tolerance = 1e-10;
};

/// The generating curve of one or more surfaces of revolution, cut into panels of 16 Gauss nodes.
/// Panels shrink towards every end of an arc that is not a smooth pole or its own smooth start.
class KERNFOLD_API Curve {
 public:
  explicit Curve(std::span<const Arc> arcs, const CurveOptions& options = {});

  /// Arc by arc, in the order of t.
  [[nodiscard]] const std::vector<Point>& nodes() const { return nodes_; }
  /// The surface's quadrature weights: 2 pi r times a length.
  [[nodiscard]] const std::vector<double>& areas() const { return areas_; }

 private:
  std::vector<Point> nodes_;
  std::vector<double> areas_;
};

enum class Solver {
  automatic,  ///< dense up to 768 nodes.
  dense,      ///< A Tikhonov solve for each mode. At most 4096 nodes.
  iterative,  ///< Preconditioned GMRES over the FMM.
};

struct SingleLayerOptions {
  /// Modes 0 to modes - 1. At most 65536.
  Index modes = 1;
  /// From 1e-12 (1e-6 in float) to 0.1, of the residual.
  double tolerance = 1e-6;
  Solver solver = Solver::automatic;
  Index max_iterations = 500;
  Progress progress{};
};

/// The single layer on a surface of revolution, mode by mode:
///
///     u_n(x) = 2 pi integral over the curve of g_n(x, y) sigma_n(y) r(y) dl(y).
///
/// T is float, double or their std::complex; the arithmetic is in double.
template <class T>
class KERNFOLD_API SingleLayer {
 public:
  SingleLayer(const Executor& executor, const Curve& curve, const SingleLayerOptions& options);
  SingleLayer(SingleLayer&&) noexcept;
  SingleLayer& operator=(SingleLayer&&) noexcept;
  ~SingleLayer();

  /// density and potential: (nodes, modes). Neither allocates nor synchronises.
  void apply(const View<const T>& density, const View<T>& potential);

  /// Solves the equation of the first kind. Throws linalg::NotConverged, leaving `density` alone.
  linalg::Convergence solve(const View<const T>& potential, const View<T>& density);

  /// The memory held from the executor's allocator.
  [[nodiscard]] std::size_t bytes() const;

 private:
  struct KERNFOLD_LOCAL Plan;
  std::unique_ptr<Plan> plan_;
};

struct RevolvedSolution {
  /// The fewest that leave out no more of the potential than the tolerance.
  Index modes = 0;
  /// Its residual includes the modes that were left out.
  linalg::Convergence convergence{};
};

/// The same solve for values at equal angles. potential and density: (nodes, angles). The modes are
/// found from the potential, and options.modes is not read.
template <class T>
KERNFOLD_API RevolvedSolution solve_revolved(const Executor& executor, const Curve& curve,
                                             const std::type_identity_t<View<const T>>& potential,
                                             const View<T>& density,
                                             const SingleLayerOptions& options);

}  // namespace kernfold::kifmm
