#pragma once

#include <array>
#include <cstddef>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "kernfold/pfft/operator.hpp"

/// Both solvers use collocation with a constant density a panel. They take triangles and
/// quadrilaterals in either orientation, split those that are warped, and give those of no area no
/// charge.
namespace kernfold::pfft {

struct SolverOptions {
  /// Of the operator. From 1e-7 to 1e-2.
  double tolerance = 1e-3;
  /// Of GMRES's residual. By default a tenth of the operator's.
  std::optional<double> residual{};
  /// As in Options.
  std::size_t max_bytes = 0;
  Progress progress{};
  /// What to call a panel in an error, such as its file and line.
  std::function<std::string(Index panel)> locate{};
};

/// A piece of a conductor's surface, or of an interface between two dielectrics. Lengths are
/// metres.
struct Panel {
  Element element;
  /// From 0, or -1 for an interface.
  Index conductor = 0;
  /// The relative permittivity around a conductor, or on the side of an interface that its normal
  /// points to,
  double permittivity = 1;
  /// and on an interface's other side.
  double permittivity_behind = 1;
};

struct Capacitance {
  Index conductors = 0;
  /// The Maxwell matrix, (conductors, conductors), symmetrised.
  std::vector<double> farads;
  /// (conductors, panels), with that conductor at 1 V: a conductor's free charge, or an interface's
  /// bound one.
  std::vector<double> coulombs;
  Index iterations = 0;
  Summary summary;
};

/// Refuses conductors that touch or overlap, and panels that are given twice.
KERNFOLD_API Capacitance capacitance(const Executor& executor, std::span<const Panel> panels,
                                     const SolverOptions& options = {});

struct Drag {
  /// (6, 6): the force and torque that keep the body at a velocity and angular velocity,
  /// symmetrised.
  std::array<double, 36> resistance{};
  /// What torques and rotations are about: the centroid of the surface.
  Vector centre{};
  Index iterations = 0;
  Summary summary;
};

/// The Stokes resistance of a rigid body with this surface, in a fluid at rest.
KERNFOLD_API Drag drag(const Executor& executor, std::span<const Element> surface, double viscosity,
                       const SolverOptions& options = {});

}  // namespace kernfold::pfft
