// A panel resolves a function if the last two of its 16 Legendre coefficients are small, and the
// modes do if those that are left out are. The given field is resolved first, which costs only its
// samples. The density then shows what that cannot: corners, narrow gaps and resonances.
//
// A density is singular at a corner however small the panels are. But an error on a length h there
// reaches the distance L only as sqrt(h / L) or less, so that is its weight.
#include "host/kifmm/nystrom/refinement.hpp"

#include <algorithm>
#include <bit>
#include <numbers>

#include "host/core/refinement.hpp"
#include "host/core/validate.hpp"
#include "host/kifmm/azimuth.hpp"
#include "host/kifmm/fmm/tree.hpp"

namespace kernfold::kifmm {
namespace {

using Number = std::complex<double>;

/// Each round at least halves the worst panels, so this many bring them down to rounding.
constexpr int most_rounds = 40;

/// The most that a mode and its negative reach round a ring, given its four values.
double size_of(const double* values, Index mode) {
  const double sum =
      values[0] * values[0] + values[1] * values[1] + values[2] * values[2] + values[3] * values[3];
  return (mode == 0 ? 1 : 2) * std::sqrt(sum);
}

/// Each panel's weighted error in `values`, over `scale`.
std::vector<double> panel_errors(const Panels& panels, const std::vector<double>& values,
                                 double scale) {
  const Index columns = std::ssize(values) / (panels.count() * panel_nodes);
  std::vector<double> errors(static_cast<std::size_t>(panels.count()));
  for (const unsigned degree : {panel_nodes - 2, panel_nodes - 1}) {
    OnPanel<double> shares;
    for (int j = 0; j < panel_nodes; ++j)
      shares[j] = (2 * degree + 1) * panel_basis().weights[j] *
                  std::legendre(degree, 2 * panel_basis().nodes[j] - 1);
    for (Index p = 0; p < panels.count(); ++p) {
      std::vector<double> tail(static_cast<std::size_t>(columns));
      for (int j = 0; j < panel_nodes; ++j) {
        for (Index c = 0; c < columns; ++c)
          tail[c] += shares[j] * (values[(p * panel_nodes + j) * columns + c] / scale);
      }
      for (Index n = 0; 4 * n < columns; ++n) errors[p] += size_of(&tail[4 * n], n) / 2;
    }
  }
  for (Index p = 0; p < panels.count(); ++p)
    errors[p] *= std::sqrt(std::min(1.0, 4 * panels.from_corner(p) / panels.length));
  return errors;
}

std::vector<Number> sample(const Field& field, std::string_view name, std::span<const Point> nodes,
                           Index angles) {
  std::vector<Position> points(nodes.size() * angles);
  for (Index k = 0; k < angles; ++k) {
    const Number phase = std::polar(
        1.0, 2 * std::numbers::pi * static_cast<double>(k) / static_cast<double>(angles));
    for (Index i = 0; i < std::ssize(nodes); ++i)
      points[i * angles + k] = {nodes[i].r * phase.real(), nodes[i].r * phase.imag(), nodes[i].z};
  }
  std::vector<Number> values = field(points);
  if (values.size() != points.size())
    detail::reject("{} returned {} values for {} points", name, values.size(), points.size());
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (!(std::norm(values[i]) < 1e200)) {
      detail::reject("{} is ({}, {}) at ({}, {}, {}); it must be finite, and under 1e100", name,
                     values[i].real(), values[i].imag(), points[i][0], points[i][1], points[i][2]);
    }
  }
  return values;
}

/// Doubles the angles until the modes that they add are well within the accuracy.
SurfaceField modes_of(const Executor& executor, Curve curve, const Field& field,
                      const RefinementGoal& goal) {
  const Index nodes = std::ssize(curve.nodes());
  const double least = std::max(2.5 * static_cast<double>(goal.least_modes),
                                2.5 * goal.wavenumber * most_radius(curve.nodes()) + 32);
  for (auto angles = static_cast<Index>(std::bit_ceil(static_cast<std::size_t>(least)));
       angles <= max_angles; angles *= 2) {
    detail::require_memory(executor, "the samples of the field",
                           128 * static_cast<double>(nodes * angles));
    const std::vector<Number> samples = sample(field, goal.name, curve.nodes(), angles);
    const double largest = std::max(
        std::abs(std::ranges::max(samples, {}, [](Number value) { return std::norm(value); })),
        1e-100);
    detail::PlanBase memory(executor);
    const Azimuth azimuth(memory, nodes, angles, 2);
    azimuth.forward(reinterpret_cast<const double*>(memory.upload(samples)));
    const auto spread = [&](Index modes) {
      detail::Scratch<double> values(executor, {nodes, modes, 4});
      azimuth.spread(modes, 1 / static_cast<double>(angles), true,
                     reinterpret_cast<Azimuth::Complex*>(values.data()));
      executor.state().wait();
      return values;
    };

    const std::vector<double> all = spread(azimuth.frequencies).to_host();
    std::vector<double> tails(static_cast<std::size_t>(azimuth.frequencies + 1));
    for (Index i = 0; i < nodes; ++i) {
      double tail = 0;
      for (Index n = azimuth.frequencies - 1; n >= 0; --n) {
        tail += size_of(&all[4 * (i * azimuth.frequencies + n)], n) / largest;
        tails[n] = std::max(tails[n], tail);
      }
    }
    const Index modes = std::max<Index>(
        goal.least_modes,
        std::ranges::count_if(tails, [&](double tail) { return tail > goal.accuracy / 8; }));
    if (5 * modes <= 2 * angles)
      return {std::move(curve), modes, spread(modes), largest, tails[modes]};
  }
  throw linalg::NotConverged(fmt::format("{} is not resolved by {} angles round the axis; it must "
                                         "be smooth on the surface, and accurate to {:.0e}",
                                         goal.name, max_angles, goal.accuracy / 100),
                             {0, 1});
}

class PanelRefinement {
 public:
  PanelRefinement(const Executor& executor, Panels panels, const Field& field,
                  const RefinementGoal& goal, const PanelSolver& solve)
      : executor_(executor),
        panels_(std::move(panels)),
        field_(field),
        goal_(goal),
        solve_(solve),
        most_panels_(16 * panels_.count() + 64) {}

  detail::Estimate step() {
    if (has_stalled_) {
      throw detail::CannotRefine(
          fmt::format("the error stopped falling on {} panels; check that {} is smooth, that no "
                      "surfaces touch, "
                      "and that no tip is very sharp",
                      panels_.count(), goal_.name));
    }
    SurfaceField given = resolved_field();
    const double of_field = std::ranges::max(errors_of(given));
    Matched matched = solve_(given, expected_gain_);
    // A density that is much larger than its field shows a resonance, which amplifies errors too.
    double gain = 1;
    for (std::size_t i = 0; i < matched.density.size(); i += 4)
      gain = std::max(gain, size_of(&matched.density[i], 0) / (4 * given.largest));
    std::vector<double> errors = panel_errors(panels_, matched.density, given.largest / gain);
    const double of_solve = gain * matched.convergence.residual;
    const double error = std::max(std::ranges::max(errors), of_field) + given.error + of_solve;
    if (!best_ || error < std::max(best_->error, goal_.accuracy))
      best_.emplace(RefinedPanels{panels_, std::move(given), std::move(matched), error});

    if (error <= goal_.accuracy) {
      // Only a corner's margin can still ask for a cut.
      most_panels_ = std::max(most_panels_, 4 * panels_.count() + 32 * std::ssize(panels_.arcs));
      return {error, !cut(std::move(errors), goal_.accuracy)};
    }
    if (gain > 2 * expected_gain_ && of_solve > goal_.accuracy / 4) {
      expected_gain_ = gain;
    } else {
      note_progress(error);
      has_stalled_ = has_stalled_ || !cut(std::move(errors), goal_.accuracy / 2);
    }
    return {best_->error};
  }

  RefinedPanels best(std::vector<std::string> warnings) && {
    RefinedPanels result = std::move(best_).value();  // NOLINT(bugprone-unchecked-optional-access)
    result.warnings = std::move(warnings);
    return result;
  }

 private:
  [[nodiscard]] std::vector<double> errors_of(const SurfaceField& given) const {
    return panel_errors(panels_, given.values.to_host(), given.largest);
  }

  /// Cuts the panels until they resolve the field, or until that stalls.
  SurfaceField resolved_field() {
    for (;;) {
      SurfaceField given = modes_of(executor_, panels_.curve(), field_, goal_);
      std::vector<double> errors = errors_of(given);
      const double error = std::ranges::max(errors);
      if (error <= goal_.accuracy / 2) return given;
      note_progress(error);
      has_stalled_ = !cut(std::move(errors), goal_.accuracy / 2);
      if (has_stalled_) return given;
    }
  }

  /// An error that is only rounding would have every panel cut, again and again. So the panels may
  /// grow about fourfold each time that it halves.
  void note_progress(double error) {
    if (error < last_error_ / 2) most_panels_ = 4 * panels_.count() + 32 * std::ssize(panels_.arcs);
    last_error_ = error;
  }

  /// Cuts the panels whose errors pass `allowed`. Returns false if none can be cut, or too many.
  bool cut(std::vector<double> errors, double allowed) {
    for (double& error : errors) error /= allowed;
    Panels finer = panels_;
    if (!finer.refine(errors) || finer.count() > most_panels_ || ++rounds_ > most_rounds)
      return false;
    panels_ = std::move(finer);
    return true;
  }

  const Executor& executor_;
  Panels panels_;
  const Field& field_;
  const RefinementGoal& goal_;
  const PanelSolver& solve_;
  std::optional<RefinedPanels> best_;
  Index most_panels_;
  int rounds_ = 0;
  bool has_stalled_ = false;
  double last_error_ = INFINITY;
  double expected_gain_ = 1;
};

}  // namespace

// A corner's error falls at least as the root of the distance, and panel_errors gives it at a
// quarter of the curve's length. Beside cylinders, cones and thin wedges the field's was measured
// at under 3 / 4 of that.
std::vector<UnresolvedCorner> unresolved_corners(const Panels& panels,
                                                 const std::vector<double>& density,
                                                 double allowed) {
  const std::vector<double> errors = panel_errors(panels, density, allowed / 0.75);
  std::vector<UnresolvedCorner> corners;
  for (Index p = 0; p < panels.count(); ++p) {
    // Nearer than 1e-4 of the length, the other graded panels' errors pass it on a thin wedge.
    const double radius = panels.length * std::max(errors[p] * errors[p] / 4, 1e-4);
    const std::optional<Point> corner = panels.corner_of(p);
    // The error grows no more within half the distance of the first node, 1 / 400 of the panel.
    if (corner && radius > panels.from_corner(p) / 400) corners.push_back({*corner, radius});
  }
  return corners;
}

RefinedPanels refine_panels(const Executor& executor, Panels panels, const Field& field,
                            const RefinementGoal& goal, const PanelSolver& solve) {
  if (!field) detail::reject("{} is empty", goal.name);
  PanelRefinement refinement(executor, std::move(panels), field, goal, solve);
  std::vector<std::string> warnings =
      detail::refine_to(goal.accuracy, [&] { return refinement.step(); });
  return std::move(refinement).best(std::move(warnings));
}

}  // namespace kernfold::kifmm
