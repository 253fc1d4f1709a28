// What `scatter` was asked for, as one list of numbers, and the error of each output among them.
#pragma once

#include <span>
#include <vector>

#include "host/vie/body.hpp"
#include "host/vie/extrapolation.hpp"
#include "kernfold/vie/scatter.hpp"

namespace kernfold::vie {

/// Where the outputs begin in the list. A complex vector takes six numbers.
struct Layout {
  enum : std::size_t {
    extinction,
    absorption,
    scattering,
    asymmetry,
    dipole,
    decay_rate = dipole + 6,
    radiative_rate,
    mueller
  };

  Layout(const ScatterOptions& options, std::size_t voxels)
      : far(mueller + 16 * options.angles.size()),
        near(far + 6 * options.directions.size()),
        cells(near + 6 * options.points.size()),
        size(cells + (options.cell_fields ? 6 * voxels : 0)) {}

  std::size_t far;
  std::size_t near;  ///< The scattered fields.
  std::size_t cells;
  std::size_t size;
};

/// What is found at the points on one grid, beside the scattered field.
struct AtPoints {
  std::vector<Vector> incident;
  std::vector<double> errors;  ///< What being near an interface adds.
};

class Outputs {
 public:
  Outputs(const ScatterOptions& options, const Specimen& specimen, double wavenumber);

  /// Fills in the result's values and errors, all but the efficiencies. `hidden` is the relative
  /// error that the grids do not show, and `averaging` is what more directions of incidence would
  /// change.
  void assess(std::span<const Rung> rungs, const Limit& limit, double hidden,
              const std::vector<double>& averaging, const AtPoints& points,
              Scattering& result) const;
  /// The largest relative difference between two averages over orientations, which differ by
  /// `errors`.
  [[nodiscard]] double difference(const std::vector<double>& values,
                                  const std::vector<double>& errors) const;
  /// How many times the weakest far field that was asked for is under the typical one, and at
  /// least 1.
  [[nodiscard]] double faintness(const std::vector<double>& values) const;

  const Layout layout;

 private:
  /// The root mean square of the far field over the sphere.
  [[nodiscard]] double typical_far_field(const std::vector<double>& values) const;
  void assess_angles(std::span<const Rung> rungs, Limit limit, double hidden,
                     const std::vector<double>& averaging, Scattering& result) const;
  void assess_fields(std::span<const Rung> rungs, const Limit& limit, double hidden,
                     const AtPoints& points, Scattering& result) const;

  const ScatterOptions& options_;
  double wavenumber_;
  Bounds bounds_;
};

}  // namespace kernfold::vie
