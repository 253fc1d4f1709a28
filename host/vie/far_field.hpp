#pragma once

#include <span>
#include <vector>

#include "host/vie/excitation.hpp"
#include "host/vie/slab.hpp"
#include "kernels/vie/fields/fields.hpp"
#include "kernfold/vie/scatterer.hpp"

namespace kernfold::vie {

/// Unit directions in the kernels' order of axes, in runs of `run` that have one last component.
struct Directions {
  std::vector<Point> vectors;
  std::vector<double> scales;
  Index run = 1;

  /// Nothing is radiated under the conducting plane.
  void add(const kernels::vie::Cells& grid, const Point& unit) {
    vectors.push_back(unit);
    scales.push_back(grid.plane && unit[2] < 0 ? 0 : 1);
  }
};

/// Of directions in the caller's order of axes, which need not have unit length.
Directions unit_directions(const kernels::vie::Cells& grid, std::span<const Point> given);

/// The spherical harmonics of a source of this radius fall fast past this degree.
int harmonic_degree(const kernels::vie::Cells& grid, double radius);

/// A rule for the sphere, or its upper half, on which the squares of the scaled far fields add up
/// to the integral of |F|^2.
Directions all_directions(const kernels::vie::Cells& grid);

/// fields: (directions, 3), in the executor's space and the caller's order of axes.
void far_fields(const Executor& executor, const kernels::vie::Solution& solution,
                const Directions& directions, kernels::vie::Scalar* fields);

// In the rest, the solutions are those of one rank's slab, or of its slab of each part of the grid.
// The results are those of the whole grid.
using Solutions = std::vector<kernels::vie::Solution>;

std::vector<Complex> far_fields_on_host(const Executor& executor, const Slab& slab,
                                        const Solutions& solutions, const Directions& directions);

/// The integral of the currents.
Vector total_current(const Executor& executor, const Slab& slab, const Solutions& solutions);

/// The integral of |F|^2 for a solution and the electric dipole that lights it, together.
double emitted_power(const Executor& executor, const Slab& slab, const Solutions& solutions,
                     const kernels::vie::Source& dipole);

struct Powers {
  CrossSections sections;
  double forward = 0;  ///< The scattering, weighed by the cosine of the angle from a plane wave.
};

/// `loss` is the sum over the cells of Im(eps) |E|^2.
Powers powers_of(const Executor& executor, const Slab& slab, const Solutions& solutions,
                 double loss, const Incident& incident, double wavelength);

}  // namespace kernfold::vie
