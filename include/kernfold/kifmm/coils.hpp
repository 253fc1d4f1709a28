#pragma once

#include <span>
#include <vector>

#include "kernfold/error.hpp"
#include "kernfold/executor.hpp"
#include "kernfold/export.hpp"
#include "kernfold/view.hpp"

namespace kernfold::kifmm {

/// A coil round the z axis, in metres and amperes. Its current is spread evenly over a rectangle.
/// With no width it is a thin solenoid, with no height a flat disc, and with neither a filament.
struct Coil {
  double r = 0;        ///< The radius of the rectangle's centre.
  double z = 0;        ///< The height of that centre.
  double amperes = 1;  ///< The current in each turn. A positive one makes a positive B_z inside.
  double width = 0;    ///< The rectangle's extent in r.
  double height = 0;   ///< Its extent in z.
  double turns = 1;    ///< The number of turns, which need not be whole.
};

/// The accuracy of `coil_field`, `inductances` and `axial_forces`. All three allocate and
/// synchronise, and take the coils to be in vacuum.
struct CoilOptions {
  /// The error allowed, relative to the sum of the sizes of the coils' parts in a result. It is
  /// from 1e-12 to 0.1.
  double tolerance = 1e-9;
  /// The radius of a filament's wire, which only its own inductance depends on. With 0 that is
  /// infinite.
  double wire_radius = 0;
  /// Called during long work.
  Progress progress{};
};

/// Finds the magnetic field at the rows (r, z) of `targets`, which may be on the host or in the
/// executor's space. Each row of `values` receives B_r and B_z in teslas, and the flux through the
/// target's circle in webers. A filament adds nothing at its own place.
KERNFOLD_API void coil_field(const Executor& executor, std::span<const Coil> coils,
                             const View<const double>& targets, const View<double>& values,
                             const CoilOptions& options = {});

/// The symmetric matrix of self and mutual inductances, in henries. Its shape is (coils, coils).
KERNFOLD_API std::vector<double> inductances(const Executor& executor, std::span<const Coil> coils,
                                             const CoilOptions& options = {});

/// The force along z on each coil from all the others, in newtons.
KERNFOLD_API std::vector<double> axial_forces(const Executor& executor, std::span<const Coil> coils,
                                              const CoilOptions& options = {});

}  // namespace kernfold::kifmm
