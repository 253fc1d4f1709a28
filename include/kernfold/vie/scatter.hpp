#pragma once

#include <array>
#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "kernfold/vie/scatterer.hpp"

namespace kernfold::vie {

/// The light, the surroundings and the accuracy of `scatter` and `spectrum`.
struct ScatterOptions {
  /// What Scattering::error may be, which covers all that is asked for. It is from 1e-6 to 0.5.
  double accuracy = 0.01;
  /// The incident wave. Over the conducting plane it must not travel upwards.
  PlaneWave wave{};
  /// Whether the results are the means over the wave's polarisations.
  bool unpolarized = false;
  /// Whether they are the means over all orientations of the body. Of the wave, only the
  /// hand and the degree of its circular polarisation then count.
  bool average = false;
  /// The scattering angles at which to give the Mueller matrix, in degrees. They turn from the
  /// wave's direction towards the real part of its polarisation.
  std::vector<double> angles{};
  /// As Options::background.
  Complex background = 1;
  /// Whether the plane y = 0 is a perfect conductor. The body must then lie on it or above it.
  bool conducting_plane = false;
  /// The most iterations that any one solve may take.
  Index max_iterations = 5000;
  /// Whether to iterate in float, which takes about half the time and the memory, and needs an
  /// accuracy of at least 2e-4. By default float is used for an accuracy of 1e-3 or more, until a
  /// solve fails in it.
  std::optional<bool> single_precision{};
  /// No grid may need more memory than this. By default it is half of the host's, and at most nine
  /// tenths of a device's.
  std::size_t max_bytes = 0;
  /// Called during the set-up and the solves.
  Progress progress{};
  /// The ranks that share the work. Each gives the same body and options, and gets the same result.
  /// They share out the wavelengths or the orientations if they can, and otherwise the grid.
  /// `max_bytes` is then for each rank.
  Team team{};
  /// The points at which to give the field. They may be inside the body, and however near its
  /// surface.
  std::vector<Point> points{};
  /// The directions along which to give the far field.
  std::vector<Point> directions{};
  /// Whether to give the mean field in each of the body's Voxels.
  bool cell_fields = false;
  /// What lights the body in place of `wave`. An ElectricDipole also gets its decay rates.
  std::optional<Excitation> source{};
  /// The largest residual of a solve, if you need less than the accuracy calls for.
  double tolerance = 0.1;
  /// Whether a material may amplify light. Otherwise a negative imaginary part is refused.
  bool gain = false;
};

/// A 4 x 4 Mueller matrix, by rows. It follows Bohren and Huffman, so the first entry over k^2 is
/// the differential cross section for unpolarised light.
using Mueller = std::array<double, 16>;

/// The result of `scatter`.
struct Scattering {
  /// The wavelength in vacuum.
  double wavelength = 0;
  /// In the square of the body's unit of length.
  CrossSections sections{};
  /// The cross sections over that of a sphere with the body's volume.
  CrossSections efficiencies{};
  /// The mean cosine of the scattering angle.
  double asymmetry = 0;
  /// As Scatterer::dipole_moment. It is 0 for an average.
  Vector dipole_moment{};
  /// One matrix for each of ScatterOptions::angles.
  std::vector<Mueller> mueller{};
  /// An upper estimate of the relative error of all that was asked for. It is the largest of
  /// `errors` over the extinction, `field_error`, and with angles `angular_error`.
  double error = 0;
  /// The estimated error of each cross section.
  CrossSections errors{};
  /// The estimated error of the asymmetry, or the largest of `mueller_errors` over its own angle's
  /// S11, whichever is more.
  double angular_error = 0;
  /// How the body was discretised.
  Method method = Method::band_limited;
  /// The finest grid, which you can give to a Scatterer with the body.
  Options grid{};
  /// How many grids were solved on.
  Index grids = 0;
  /// How many directions of incidence were solved for on each.
  Index directions = 0;
  /// The most iterations that a solve on the finest grid took, and the largest residual there.
  linalg::Convergence convergence{};
  /// What you should know of the result, such as an accuracy that was not reached.
  std::vector<std::string> warnings{};
  /// The estimated error of the entries of each Mueller matrix.
  std::vector<double> mueller_errors{};
  /// The total E at each of ScatterOptions::points. A point on the body's surface has the field
  /// inside.
  std::vector<Vector> fields{};
  /// The same, less the incident field.
  std::vector<Vector> scattered_fields{};
  /// The estimated length of the error of each of those.
  std::vector<double> field_errors{};
  /// As Scatterer::far_field, along each of ScatterOptions::directions.
  std::vector<Vector> far_fields{};
  /// The estimated length of the error of each of those.
  std::vector<double> far_field_errors{};
  /// The mean of the total E over each voxel, in their order.
  std::vector<Vector> cell_fields{};
  /// The power that an ElectricDipole gives, over what it would give in the background alone.
  double decay_rate = 0;
  /// The part of that which reaches the far field.
  double radiative_rate = 0;
  /// The largest estimated relative error of the intensity |E|^2 at a point, of |F|^2 along a
  /// direction, of a rate, or of the voxels' fields in the mean square.
  double field_error = 0;
};

/// Finds how a body scatters a plane wave, to the accuracy that you ask for.
///
/// A wavelength of infinity gives the static limit, where the accuracy bounds the dipole moment.
/// It picks the method, solves on finer and finer grids, and extrapolates. If the memory or the
/// iterations run out first, it returns its best result with a warning. It throws
/// linalg::NotConverged only if it has no result at all. It allocates and synchronises.
KERNFOLD_API Scattering scatter(const Executor& executor, const Body& body, double wavelength,
                                const ScatterOptions& options = {});

/// Does the same for each of several wavelengths, which are all checked first. One that has no
/// result does not stop the others: its numbers are NaN, and it has a warning.
KERNFOLD_API std::vector<Scattering> spectrum(const Executor& executor, const Body& body,
                                              std::span<const double> wavelengths,
                                              const ScatterOptions& options = {});

}  // namespace kernfold::vie
