#pragma once

#include <array>
#include <complex>
#include <cstddef>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <type_traits>
#include <vector>

#include "kernfold/error.hpp"
#include "kernfold/executor.hpp"
#include "kernfold/export.hpp"
#include "kernfold/kifmm/green.hpp"
#include "kernfold/kifmm/sum.hpp"
#include "kernfold/linalg/krylov.hpp"
#include "kernfold/view.hpp"

namespace kernfold::kifmm {

/// A smooth piece of a generating curve, as a function of t from 0 to 1. Only its ends may lie on
/// the axis.
using Arc = std::function<Point(double t)>;

/// A straight arc.
KERNFOLD_API Arc segment(Point from, Point to);
/// An arc of a circle. Angles are measured from the direction of r towards that of z.
KERNFOLD_API Arc circular_arc(Point centre, double radius, double from_angle, double to_angle);

/// How finely a Curve is cut into panels.
struct CurveOptions {
  /// The greatest length of a panel. With 0 it is an eighth of the whole curve.
  double panel_length = 0;
  /// Sets how far the panels shrink towards corners and edges. It is from 1e-14 to 0.1.
  double tolerance = 1e-10;
};

/// The generating curve of one or more surfaces of revolution, cut into panels of 16 Gauss nodes.
/// The panels shrink towards each end of an arc, unless the surface is smooth there because the arc
/// meets the axis squarely or closes on itself. They also shrink where a gap is at its narrowest.
class KERNFOLD_API Curve {
 public:
  /// End an arc at every corner and junction.
  explicit Curve(std::span<const Arc> arcs, const CurveOptions& options = {});

  /// The nodes of each arc in turn, in the order of t.
  [[nodiscard]] const std::vector<Point>& nodes() const { return nodes_; }
  /// Each node's quadrature weight on the surface, which is 2 pi r times a length.
  [[nodiscard]] const std::vector<double>& areas() const { return areas_; }
  /// The unit normal at each node. It points to the right as t rises, with r to the right and z up,
  /// and so out of a body whose curve runs anticlockwise.
  [[nodiscard]] std::vector<Point> normals() const;

 private:
  friend class Panels;
  Curve() = default;

  std::vector<Point> nodes_;
  std::vector<double> areas_;
};

/// How a SingleLayer solves its equation.
enum class Solver {
  automatic,  ///< `dense` for up to 768 nodes, and `iterative` for more.
  dense,      ///< By a Tikhonov factorisation for each mode. It takes at most 4096 nodes.
  iterative,  ///< By preconditioned GMRES over the fast multipole method.
};

/// What a SingleLayer solves for, and how well.
struct SingleLayerOptions {
  /// The number of modes, which count from 0. It is at most 65536.
  Index modes = 1;
  /// The relative residual allowed. It is at most 0.1, and at least 1e-12 in double or 1e-6 in
  /// float.
  double tolerance = 1e-6;
  /// The method of solution.
  Solver solver = Solver::automatic;
  /// After this many iterations a solve throws linalg::NotConverged.
  Index max_iterations = 500;
  /// Called during the set-up and during solves.
  Progress progress{};
};

/// What a SingleLayer chose.
struct SingleLayerReport {
  Index nodes = 0;                ///< The number of the curve's nodes.
  Solver solver = Solver::dense;  ///< Either `dense` or `iterative`.
  SumReport sum{};                ///< What its sum over the nodes chose.
};

/// The single-layer potential of a density sigma on a surface of revolution, mode by mode:
///
///     u_n(x) = 2 pi integral over the curve of g_n(x, y) sigma_n(y) r(y) dl(y).
///
/// T is float, double, or the std::complex of either. The arithmetic is always in double. The
/// constructor and `solve` allocate and synchronise.
template <class T>
class KERNFOLD_API SingleLayer {
 public:
  /// Makes a plan for a curve, which it does not keep.
  SingleLayer(const Executor& executor, const Curve& curve, const SingleLayerOptions& options);
  SingleLayer(SingleLayer&&) noexcept;
  SingleLayer& operator=(SingleLayer&&) noexcept;
  ~SingleLayer();

  /// Finds the potential of a density. Both have the shape (nodes, modes).
  void apply(const View<const T>& density, const View<T>& potential);
  /// Lets linalg::gmres and linalg::cg take the plan as their matrix. The map refers to the plan.
  operator linalg::LinearMap<T>() &;

  /// Finds the density that has a given potential. If it throws linalg::NotConverged, `density`
  /// holds the last iterate.
  linalg::Convergence solve(const View<const T>& potential, const View<T>& density);

  /// What the plan chose.
  [[nodiscard]] SingleLayerReport report() const;
  /// The bytes that the plan holds from the executor's allocator.
  [[nodiscard]] std::size_t bytes() const;

 private:
  struct KERNFOLD_LOCAL Plan;
  std::unique_ptr<Plan> plan_;
};

/// How solve_revolved ended.
struct RevolvedSolution {
  /// The number of modes kept. They are the fewest that hold all but the tolerance of the
  /// potential.
  Index modes = 0;
  /// Its residual includes the modes that were left out.
  linalg::Convergence convergence{};
};

/// Finds the density for a potential that is given at equal angles. Both have the shape (nodes,
/// angles). The number of modes follows from the potential, so `options.modes` is not read.
template <class T>
KERNFOLD_API RevolvedSolution solve_revolved(const Executor& executor, const Curve& curve,
                                             const std::type_identity_t<View<const T>>& potential,
                                             const View<T>& density,
                                             const SingleLayerOptions& options);

/// A point (x, y, z) in space. The axis of revolution is that of z.
using Position = std::array<double, 3>;
/// A field in space, as a function that returns its values at many points. It is called on the
/// host, from one thread.
using Field = std::function<std::vector<std::complex<double>>(std::span<const Position> points)>;

/// What `refine` found.
struct RefinedCurve {
  Curve curve;      ///< The panels.
  Index modes = 0;  ///< The number of modes that the potential needs.
  /// An upper estimate of the error in the density's potential, over the largest given value.
  double error = 0;
  std::vector<std::string> warnings{};  ///< One if the tolerance was not reached.
};

/// Cuts arcs into panels until they resolve the single layer's density for a potential, narrow gaps
/// and edges included. Its potential is then within `options.tolerance`, or else the best curve
/// comes with a warning. `options.modes` is not read.
KERNFOLD_API RefinedCurve refine(const Executor& executor, std::span<const Arc> arcs,
                                 const Field& potential, const SingleLayerOptions& options);

}  // namespace kernfold::kifmm
