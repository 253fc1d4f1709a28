#pragma once

#include <array>
#include <cstddef>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <variant>

#include "kernfold/linalg/krylov.hpp"
#include "kernfold/vie/body.hpp"
#include "kernfold/vie/integrals.hpp"

namespace kernfold::vie {

/// The three components of a field or a current.
using Vector = std::array<Complex, 3>;

/// The functions in which a Scatterer expands its unknown. Both are rooftops: they are linear
/// across a face, and constant along it.
enum class Basis {
  /// The flux density D has a rooftop on every face, so the current can jump where the permittivity
  /// does.
  all_faces,
  /// The current has a rooftop on each face between two cells of the body. This converges only at
  /// first order.
  interior_faces,
};

/// How a body is discretised. That follows from the body, and from Options::corrected.
enum class Method {
  galerkin,      ///< Rooftops, as in the paper. It is for bodies of whole cells.
  corrected,     ///< The same, less its main error in a body that is not small.
  band_limited,  ///< One vector per cell. It is for solids, and for tensors.
};

/// The grid, the surroundings and the accuracy of a Scatterer.
struct Options {
  /// The number of cells along each axis, from 1 to 4096.
  std::array<Index, 3> cells{};
  /// The sides of a cell.
  Point sides{1, 1, 1};
  /// The lowest corner of the first cell.
  Point corner{};
  /// The wavelength in vacuum. Infinity gives the static limit.
  double wavelength = 0;
  /// The relative permittivity around the body. The time factor is exp(-i w t), so a loss is a
  /// positive imaginary part.
  Complex background = 1;
  /// Whether the plane x[1] = 0 is a perfect conductor. The grid must then lie above it.
  bool conducting_plane = false;
  /// The functions in which the unknown is expanded.
  Basis basis = Basis::all_faces;
  /// The error allowed in the cell integrals and in the residual, from 1e-12 to 0.1. The size of
  /// the cells adds an error of its own.
  double tolerance = 1e-6;
  /// After this many iterations a solve throws linalg::NotConverged.
  Index max_iterations = 5000;
  /// Whether to iterate in float, in half the memory. The tolerance is then at least 1e-5.
  bool single_precision = false;
  /// Called during the set-up, solves and Scatterer::field_at.
  Progress progress{};
  /// Whether to correct the rooftops' mass term. That removes an error of (m k h)^2 / 12, where m
  /// is the refractive index and h is a cell's side. A lone box that fills the grid then has
  /// rooftops too.
  bool corrected = true;
  /// Whether the band-limited method uses a circulant preconditioner. That pays for a large body
  /// that fills most of its grid with one material.
  bool preconditioner = false;
  /// The ranks that share the grid. Each holds team.share(cells[0]) of its planes, and its views of
  /// cells have only those. Every other result is whole on every rank.
  Team team{};
  /// Whether a material may amplify light. Otherwise a negative imaginary part is refused.
  bool gain = false;
};

/// The incident field E = polarization exp(i k direction . x).
struct PlaneWave {
  Point direction{0, 0, 1};      ///< The direction of travel. It need not have unit length.
  Vector polarization{1, 0, 0};  ///< The field at the origin, at right angles to the direction.
};

/// The incident field E = curl(moment exp(i k r) / (4 pi r)).
struct MagneticDipole {
  Point position{};        ///< Where the dipole is.
  Vector moment{0, 0, 1};  ///< For a current loop of moment m, this is i w mu m.
};

/// The incident field E = (k^2 + grad div) moment exp(i k r) / (4 pi r), as of an atom or a
/// molecule.
struct ElectricDipole {
  Point position{};        ///< Where the dipole is.
  Vector moment{0, 0, 1};  ///< Its moment over the background's permittivity.
};

/// An incident field of your own, which must include any reflection in the conducting plane. It is
/// called on the host, from one thread.
using Field = std::function<Vector(const Point& x)>;

/// What lights the body. Over the conducting plane, a wave or a dipole has its reflection added.
using Excitation = std::variant<PlaneWave, MagneticDipole, Field, ElectricDipole>;

/// Powers divided by the intensity of the plane wave at the origin. For any other excitation they
/// are divided by that of a wave with |E| = 1.
struct CrossSections {
  /// The sum of the other two. For a plane wave in a lossy background it is what a distant detector
  /// misses, 4 pi Im(conj(E0) . F) / Re(k) with the forward amplitude F, and can be negative.
  double extinction = 0;
  double absorption = 0;  ///< The power that is lost in the body.
  double scattering = 0;  ///< The power in the far field.
};

/// Which field Scatterer::field_at gives.
enum class Part {
  total,      ///< The incident field plus the scattered one.
  scattered,  ///< Only the field that the body radiates.
};

/// What a Scatterer solves for.
struct ScattererReport {
  Index unknowns = 0;                ///< The length of the vectors that are solved for.
  std::string warning{};             ///< As Scatterer::warning.
  Method method = Method::galerkin;  ///< How the body is discretised.
  /// The relative error that the grid is likely to give a plane wave's cross sections. It is a
  /// forecast, good to a factor of about three.
  double error = 0;
};

/// Solves for the electromagnetic field in and around a body on a grid of cells. With gamma = eps /
/// background - 1 and the current J = gamma E, the volume integral equation is
///
///     J / gamma - (k^2 + grad div) integral(G J) = E0.
///
/// It is applied by FFTs, on the grid that you give; `scatter` chooses grids for you. Results are
/// those of the last solve, and views are in the executor's space. Every call that computes
/// allocates and synchronises, except `radiate`, `currents` and `field`.
class KERNFOLD_API Scatterer {
 public:
  /// `permittivity` has one value per cell, relative to vacuum. It may be on the host or in the
  /// executor's space. A cell that equals the background is empty.
  Scatterer(const Executor& executor, const View<const Complex>& permittivity,
            const Options& options);
  /// Solids must leave one cell empty on each side of the grid, except where it stands on the
  /// conducting plane. Voxels must fill the grid, and each may be cut into several cells.
  Scatterer(const Executor& executor, const Body& body, const Options& options);
  Scatterer(Scatterer&&) noexcept;
  Scatterer& operator=(Scatterer&&) noexcept;
  ~Scatterer();

  /// Solves for one excitation. If it throws linalg::NotConverged, the previous solution is kept.
  linalg::Convergence solve(const Excitation& excitation);

  /// Gives the mean of the total E over each cell, empty or not. The shape is (cells, 3). The
  /// band-limited method gives values at the centres instead, here and below, and has no rises.
  void field(const View<Complex>& values);
  /// Gives the mean of each component of J, and its rise across the cell along its own axis. The
  /// shape is (cells, 3, 2).
  void currents(const View<Complex>& values);
  /// Gives E at any points, however near a surface. The shape is (points, 3). It refuses the field
  /// that returns to a source which is too near the body for the grid.
  void field_at(std::span<const Point> points, const View<Complex>& values,
                Part part = Part::total);
  /// Gives the amplitude F, where the scattered field tends to F exp(i k r) / r. The shape is
  /// (directions, 3).
  void far_field(std::span<const Point> directions, const View<Complex>& values);
  /// The extinction, absorption and scattering cross sections.
  [[nodiscard]] CrossSections cross_sections();
  /// The integral of J, which is the dipole moment over the background's permittivity.
  [[nodiscard]] Vector dipole_moment();

  /// Finds the field that any currents radiate, which is the block Toeplitz product alone. Both
  /// views have the shape (cells, 3, 2). The moments are each component's mean over a cell, and its
  /// mean times the position across the cell, which runs from -1/2 to 1/2.
  void radiate(const View<const Complex>& currents, const View<Complex>& moments);

  /// This is empty unless the grid's error is likely to pass 1%. It then says why.
  [[nodiscard]] const std::string& warning() const;
  /// What the plan solves for.
  [[nodiscard]] ScattererReport report() const;
  /// The bytes that the plan holds from the executor's allocator.
  [[nodiscard]] std::size_t bytes() const;

 private:
  struct KERNFOLD_LOCAL Plan;
  std::unique_ptr<Plan> plan_;
};

}  // namespace kernfold::vie
