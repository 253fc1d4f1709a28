#pragma once

#include <array>
#include <cstddef>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <variant>

#include "kernfold/linalg/krylov.hpp"
#include "kernfold/vie/integrals.hpp"

namespace kernfold::vie {

using Vector = std::array<Complex, 3>;

enum class Basis {
  /// Rooftops for D on every face, which lets the current jump where the permittivity does.
  all_faces,
  /// Rooftops for the current on the faces between two cells of the body. It is of first order.
  interior_faces,
};

struct Options {
  /// 1 to 4096 each.
  std::array<Index, 3> cells{};
  Point sides{1, 1, 1};
  /// The lowest corner of the first cell.
  Point corner{};
  /// In vacuum. Infinity is the static limit.
  double wavelength = 0;
  /// The relative permittivity around the body. The time factor is exp(-i w t), so a loss is a
  /// positive imaginary part.
  Complex background = 1;
  /// Whether the plane x[1] = 0 is a perfect conductor, with the grid above it.
  bool conducting_plane = false;
  Basis basis = Basis::all_faces;
  /// From 1e-12 to 0.1, of the cell integrals and the residual.
  double tolerance = 1e-6;
  Index max_iterations = 5000;
  /// Iterate in float, in half the memory. The tolerance is then at least 1e-5.
  bool single_precision = false;
  Progress progress{};
};

/// E = polarization exp(i k direction . x). The direction need not be of unit length.
struct PlaneWave {
  Point direction{0, 0, 1};
  Vector polarization{1, 0, 0};
};

/// E = curl(moment exp(i k r) / (4 pi r)). A current loop's moment m has i w mu m here.
struct MagneticDipole {
  Point position{};
  Vector moment{0, 0, 1};
};

/// The field with no body, the plane's reflection included. It is called on the host, from one
/// thread.
using Field = std::function<Vector(const Point& x)>;

/// Over the conducting plane, a wave or a dipole has its reflection added.
using Excitation = std::variant<PlaneWave, MagneticDipole, Field>;

/// Powers over the intensity of the plane wave at the origin, or otherwise of a wave with |E| = 1.
/// Extinction is the sum of the other two.
struct CrossSections {
  double extinction = 0;
  double absorption = 0;
  double scattering = 0;
};

enum class Part { total, scattered };

/// The electromagnetic volume integral equation on a grid of cells,
///
///     J / gamma - (k^2 + grad div) integral(G J) = E0,    J = gamma E,    gamma = eps / background
///     - 1,
///
/// by Galerkin's method and FFTs. The results are those of the last solve. Views are in the
/// executor's space. Every call but `radiate`, `currents` and `field` allocates and synchronises.
class KERNFOLD_API Scatterer {
 public:
  /// permittivity: (cells), relative to vacuum, on the host or in the executor's space. A cell that
  /// equals the background is empty.
  Scatterer(const Executor& executor, const View<const Complex>& permittivity,
            const Options& options);
  Scatterer(Scatterer&&) noexcept;
  Scatterer& operator=(Scatterer&&) noexcept;
  ~Scatterer();

  /// Throws linalg::NotConverged, and then keeps the last solution.
  linalg::Convergence solve(const Excitation& excitation);

  /// (cells, 3): the mean of the total E over each cell, empty or not.
  void field(const View<Complex>& values);
  /// (cells, 3, 2): the mean of each component of J, and its rise across the cell along its own
  /// axis.
  void currents(const View<Complex>& values);
  /// (points, 3), at any points.
  void field_at(std::span<const Point> points, const View<Complex>& values,
                Part part = Part::total);
  /// (directions, 3): F, where the scattered field tends to F exp(i k r) / r.
  void far_field(std::span<const Point> directions, const View<Complex>& values);
  [[nodiscard]] CrossSections cross_sections();
  /// The integral of J, which is the dipole moment over the background's permittivity.
  [[nodiscard]] Vector dipole_moment();

  /// The block Toeplitz product alone. Both are (cells, 3, 2): any currents, and the means over
  /// each cell of the field that they radiate, times 1 and times the place across the cell from
  /// -1/2 to 1/2.
  void radiate(const View<const Complex>& currents, const View<Complex>& moments);

  /// Empty, unless the cells are too large for the wavelength. Then it says how small they should
  /// be.
  [[nodiscard]] const std::string& warning() const;
  /// The memory held from the executor's allocator.
  [[nodiscard]] std::size_t bytes() const;

 private:
  struct KERNFOLD_LOCAL Plan;
  std::unique_ptr<Plan> plan_;
};

}  // namespace kernfold::vie
