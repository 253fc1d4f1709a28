#pragma once

#include <array>
#include <cstddef>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "kernfold/pfft/operator.hpp"

namespace kernfold::pfft {

/// The accuracy of `capacitance` and `drag`. Both collocate a constant density on each panel, so
/// the mesh adds an error of its own. They take panels that face either way, split quadrilaterals
/// that are warped, and give no charge to a panel that has no area.
struct SolverOptions {
  /// The operator's tolerance, from 1e-7 to 1e-2.
  double tolerance = 1e-3;
  /// The residual at which GMRES stops. By default it is a tenth of the operator's tolerance.
  std::optional<double> residual{};
  /// As Options::max_bytes.
  std::size_t max_bytes = 0;
  /// Called during the set-up and the solves.
  Progress progress{};
  /// Gives the name of a panel for an error message, such as its file and line.
  std::function<std::string(Index panel)> locate{};
};

/// A piece of a conductor's surface, or of an interface between two dielectrics.
struct Panel {
  /// A triangle or a quadrilateral, in metres.
  Element element;
  /// The number of its conductor, counted from 0. It is -1 for an interface.
  Index conductor = 0;
  /// The relative permittivity around a conductor, or on the side of an interface that its normal
  /// points to.
  double permittivity = 1;
  /// The relative permittivity on an interface's other side.
  double permittivity_behind = 1;
};

/// The result of `capacitance`.
struct Capacitance {
  /// The number of conductors.
  Index conductors = 0;
  /// The Maxwell capacitance matrix, made symmetric. Its shape is (conductors, conductors).
  std::vector<double> farads;
  /// Each panel's charge when one conductor is at 1 V, with the shape (conductors, panels). It is
  /// the free charge on a conductor, and the bound charge on an interface.
  std::vector<double> coulombs;
  /// The most iterations that any solve took.
  Index iterations = 0;
  /// What the operator chose.
  Summary summary;
};

/// Finds the capacitance matrix of conductors among dielectrics. It refuses conductors that touch
/// or overlap, and panels that are given twice.
KERNFOLD_API Capacitance capacitance(const Executor& executor, std::span<const Panel> panels,
                                     const SolverOptions& options = {});

/// The result of `drag`.
struct Drag {
  /// The 6 x 6 matrix, made symmetric, from the body's velocity and angular velocity to the force
  /// and torque that maintain them.
  std::array<double, 36> resistance{};
  /// The point about which torques and rotations are taken. It is the centroid of the surface.
  Vector centre{};
  /// The most iterations that any solve took.
  Index iterations = 0;
  /// What the operator chose.
  Summary summary;
};

/// Finds the Stokes resistance of a rigid body with this surface, in a fluid at rest.
KERNFOLD_API Drag drag(const Executor& executor, std::span<const Element> surface, double viscosity,
                       const SolverOptions& options = {});

}  // namespace kernfold::pfft
