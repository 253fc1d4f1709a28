#pragma once

#include <array>
#include <cstddef>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "kernfold/pfft/operator.hpp"
#include "kernfold/team.hpp"

namespace kernfold::pfft {

/// The accuracy of `capacitance` and `drag`. Both solve for a constant density on each panel, and
/// estimate the error that this leaves. They take panels that face either way, split quadrilaterals
/// that are warped, and give no charge to a panel that has no area.
struct SolverOptions {
  /// The operator's largest tolerance, from 1e-7 to 1e-2. It is lowered as the result needs.
  double tolerance = 1e-3;
  /// The residual at which GMRES stops. By default it is a tenth of the operator's tolerance.
  std::optional<double> residual{};
  /// As Options::max_bytes.
  std::size_t max_bytes = 0;
  /// Called during the set-up and the solves.
  Progress progress{};
  /// Gives the name of a panel for an error message, such as its file and line.
  std::function<std::string(Index panel)> locate{};
  /// The panels are cut until the result's estimated error is under this, which is at least 1e-6.
  double accuracy = 0.01;
  /// Whether `capacitance` also returns the mesh that it solved on.
  bool keep_mesh = false;
  /// The ranks that share out the conductors, or the motions. Each gives the same mesh and options,
  /// holds the whole operator, and gets the same result.
  Team team{};
  /// Whether to solve on the panels as they are. An error over `accuracy` then gives a warning.
  bool as_given = false;
  /// Whether `capacitance` holds each coupling, each row's sum and each loss to `accuracy` times
  /// its own size. Otherwise their errors are measured against the diagonal.
  bool relative = false;
};

/// A piece of a conductor's surface, or of an interface between two dielectrics.
struct Panel {
  /// A triangle or a quadrilateral, in metres.
  Element element;
  /// The number of its conductor, counted from 0. It is -1 for an interface.
  Index conductor = 0;
  /// The relative permittivity around a conductor, or on the side of an interface that its normal
  /// points to. Metal of no thickness that lies between two media may have either, or their mean,
  /// since the rest of the model says what is on each side.
  double permittivity = 1;
  /// The relative permittivity on an interface's other side.
  double permittivity_behind = 1;
  /// The imaginary part of `permittivity`. With the time dependence exp(i w t), a loss is negative.
  double imaginary = 0;
  /// The imaginary part of `permittivity_behind`.
  double imaginary_behind = 0;
  /// Whether a conductor's panel has `permittivity` in front and `permittivity_behind` behind, as
  /// an interface has.
  bool two_sided = false;
};

/// The pieces that panels were cut into.
struct SolvedMesh {
  /// The pieces, in metres.
  std::vector<Element> elements;
  /// The panel that each is a part of.
  std::vector<Index> panels;
  /// As Capacitance::coulombs, with the shape (conductors, pieces).
  std::vector<double> coulombs;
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
  /// An upper estimate of the error that `accuracy` bounds. Each entry's is taken over the
  /// geometric mean of the diagonal entries of its row and its column, or with `relative` over its
  /// own size.
  double error = 0;
  /// The number of panels that were solved on.
  Index solved_panels = 0;
  /// What you should know of the result, such as an accuracy that was not reached.
  std::vector<std::string> warnings{};
  /// An upper estimate of the error of each entry of `farads`, in farads.
  std::vector<double> entry_errors{};
  /// The same for each row's sum, which is that conductor's capacitance to infinity.
  std::vector<double> row_sum_errors{};
  /// The imaginary part of `farads`. It is empty if every permittivity is real.
  std::vector<double> farads_imaginary{};
  /// The same for `coulombs`.
  std::vector<double> coulombs_imaginary{};
  /// It is empty without the option keep_mesh.
  SolvedMesh mesh{};
  /// As `entry_errors`, for `farads_imaginary`.
  std::vector<double> imaginary_errors{};
};

/// Finds the capacitance matrix of conductors among dielectrics. It refuses conductors that touch
/// or are in the wrong medium, and interfaces that lie on other panels, contradict each other or
/// end in the open. Where panels of one conductor overlap, one is cut away.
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
  /// The estimated error, as for Capacitance.
  double error = 0;
  /// The number of panels that were solved on.
  Index solved_panels = 0;
  /// What you should know of the result, such as an accuracy that was not reached.
  std::vector<std::string> warnings{};
};

/// Finds the Stokes resistance of a rigid body with this surface, in a fluid at rest.
KERNFOLD_API Drag drag(const Executor& executor, std::span<const Element> surface, double viscosity,
                       const SolverOptions& options = {});

}  // namespace kernfold::pfft
