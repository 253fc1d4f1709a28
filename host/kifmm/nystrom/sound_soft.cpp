// The scattered field is sought as u = (D - i eta S) sigma, a double layer and a single one. On the
// surface that gives sigma / 2 + (D - i eta S) sigma = -incident, an equation of the second kind.
// Either layer alone fails where the inside resonates, and their sum never does.
//
// Each mode has two right-hand sides, and each of those a Krylov space of its own. The unknowns are
// sigma times the root of a node's length, so that tiny panels do not spoil the conditioning.
#include "kernfold/kifmm/sound_soft.hpp"

#include <algorithm>
#include <numbers>
#include <numeric>

#include "host/kifmm/arguments.hpp"
#include "host/kifmm/nystrom/double_layer.hpp"
#include "host/kifmm/nystrom/refinement.hpp"
#include "kernels/core/each.hpp"
#include "kernels/kifmm/layers/jobs.hpp"

namespace kernfold::kifmm {
namespace {

using Amplitude = std::complex<double>;
using kernels::kifmm::Unknowns;

/// Round the curve. A dense matrix of one mode would take 100 GB.
constexpr double most_wavelengths = 5000;

double norm_of(const Position& x) { return std::hypot(x[0], x[1], x[2]); }

void check_position(std::string_view name, const Position& x, double least) {
  if (!(norm_of(x) >= least && norm_of(x) <= max_coordinate) || std::isnan(x[0] + x[1] + x[2]))
    detail::reject("{} is ({}, {}, {}); its length must be from {} to {}", name, x[0], x[1], x[2],
                   least, max_coordinate);
}

template <class Function>
Field field_of(Function function) {
  return [=](std::span<const Position> points) {
    std::vector<Amplitude> values(points.size());
    std::ranges::transform(points, values.begin(), function);
    return values;
  };
}

/// The integral of r dz along an arc, whose sum round a body is positive if it runs anticlockwise.
double swept_area(const TracedArc& arc) {
  double area = 0;
  for (const TracedArc::Piece& piece : arc.pieces) {
    for (int j = 0; j < panel_nodes; ++j) {
      area += panel_basis().weights[j] * (piece.end - piece.begin) * piece.velocities[j].z *
              arc.at(std::lerp(piece.begin, piece.end, panel_basis().nodes[j])).r;
    }
  }
  return area;
}

/// Checks that the arcs bound bodies, and turns those that run clockwise.
Panels bodies_of(std::span<const Arc> given, double accuracy) {
  const Panels traced(given, accuracy);
  // Any wider, and the base of a slender cone would count as a point on the axis.
  const double slack = std::clamp(accuracy, 1e-14, 1e-3) * traced.length;
  std::vector<Arc> arcs(given.begin(), given.end());
  for (std::size_t first = 0, last = 0; first < arcs.size(); first = ++last) {
    const Point start = traced.arcs[first].at(0);
    double area = 0;
    for (;; ++last) {
      area += swept_area(traced.arcs[last]);
      const Point end = traced.arcs[last].at(1);
      if (length_of(end - start) <= slack || (start.r <= slack && end.r <= slack)) break;
      if (last + 1 == arcs.size() || length_of(traced.arcs[last + 1].at(0) - end) > slack) {
        detail::reject(
            "the surface is open at (r, z) = ({}, {}), where arcs[{}] ends; the next arc must "
            "begin there, unless the body is closed or runs from the axis to the axis",
            end.r, end.z, last);
      }
    }
    if (std::abs(area) <= slack * slack)
      detail::reject("the body that begins with arcs[{}] has no volume", first);
    for (std::size_t a = first; area < 0 && a <= last; ++a)
      arcs[a] = [arc = given[a]](double t) { return arc(1 - t); };
  }
  // A gap between two panels' polynomials errs by its width over the distance from it.
  return {arcs, accuracy / 1000};
}

/// The equation on one set of panels.
class Equation : public DipoleLayer {
 public:
  Equation(const Executor& owner, const Curve& curve, const DoubleLayerOptions& options,
           double most_bytes)
      : DipoleLayer(owner, curve.nodes(), curve.nodes(), options, 4, most_bytes),
        charges_(allocate<double>(4 * nodes * modes)),
        potentials_(allocate<double>(4 * nodes * modes)) {
    const auto upload_each = [&](const auto& function) {
      std::vector<double> factors(curve.areas().size());
      for (Index i = 0; i < nodes; ++i)
        factors[i] = function(curve.areas()[i], std::sqrt(curve.areas()[i] / curve.nodes()[i].r));
      return upload(factors);
    };
    to_unknowns_ = upload_each([](double, double root) { return root; });
    to_rhs_ = upload_each([](double, double root) { return -root; });
    to_density_ = upload_each([](double, double root) { return 1 / root; });
    to_charges_ = upload_each([](double area, double root) { return area / root; });
  }

  /// Turns the incident values into the charges, where they lie.
  Matched solve(Array<double>& values, linalg::KrylovOptions options) const {
    const Shape shape{2 * modes, nodes};
    detail::Scratch<Amplitude> b(executor, shape);
    detail::Scratch<Amplitude> x(executor, shape);
    clear(x.data(), x.size());
    move({.factors = to_rhs_, .values = values.data(), .result = kernels::as_plain(b.data())});
    options.size = nodes;
    options.restart = std::min(options.restart, nodes);
    const linalg::Convergence convergence = linalg::gmres<Amplitude>(
        executor,
        [&](const View<const Amplitude>& from, const View<Amplitude>& to) {
          const auto* const given = kernels::as_plain(from.data());
          move({.factors = to_charges_, .values = charges_, .given = given});
          apply(charges_, potentials_);
          move({.factors = to_unknowns_,
                .values = potentials_,
                .given = given,
                .result = kernels::as_plain(to.data())});
        },
        b, x, options);
    move({.factors = to_density_, .values = values.data(), .given = kernels::as_plain(x.data())});
    Matched matched{values.to_host(), convergence, report().stored};
    move({.factors = to_charges_, .values = values.data(), .given = kernels::as_plain(x.data())});
    executor.state().wait();
    return matched;
  }

 private:
  void move(Unknowns job) const {
    job.rows = nodes;
    job.columns = 2 * modes;
    for_each_entry(context, job);
  }

  double* charges_;
  double* potentials_;
  const double* to_unknowns_;
  const double* to_rhs_;
  const double* to_density_;
  const double* to_charges_;
};

}  // namespace

Field plane_wave(Amplitude wavenumber, const Position& direction) {
  const detail::MaskTraps traps;
  check_wavenumber(wavenumber);
  check_position("direction", direction, 1e-100);
  const Amplitude rate = Amplitude(0, 1) * wavenumber / norm_of(direction);
  return field_of([=](const Position& x) {
    return std::exp(rate * std::inner_product(x.begin(), x.end(), direction.begin(), 0.0));
  });
}

Field point_source(Amplitude wavenumber, const Position& position) {
  const detail::MaskTraps traps;
  check_wavenumber(wavenumber);
  check_position("position", position, 0);
  return field_of([=](const Position& x) {
    const double distance = norm_of({x[0] - position[0], x[1] - position[1], x[2] - position[2]});
    return std::exp(Amplitude(0, distance) * wavenumber) / (4 * std::numbers::pi * distance);
  });
}

struct SoundSoft::Plan {
  Plan(Executor owner, std::span<const Arc> arcs, const SoundSoftOptions& wanted)
      : executor(std::move(owner)), options(wanted), panels(bodies_of(arcs, options.accuracy)) {
    const double size = std::abs(options.wavenumber);
    const double wavelengths = size * panels.length / (2 * std::numbers::pi);
    if (wavelengths > most_wavelengths)
      detail::reject("the curve is {:.3g} wavelengths long; the limit is {}", wavelengths,
                     most_wavelengths);
    // Degree 15 leaves about 2 (k h / 4)^15 / 15! of a wave on a panel of length h.
    panels.cut(4 * std::pow(options.accuracy * 5e10, 1.0 / 15) / size);
    // Rounding leaves a gap at a corner, which a double layer on smaller panels would feel.
    panels.least_share = 5e-9;
    // By unresolved_corners, the accuracy then holds to 2.5e-4 of the curve's length from a
    // corner.
    panels.corner_margin = 24;
    const double eta = std::max(size, 2 / panels.length);
    coupling = {0, options.wavenumber.real() < 0 ? eta : -eta};
    if (panels.arcs.size() > 1) require_apart();
  }

  /// Laplace's double layer of 1 is -1 / 2 on a body's own surface. Another body adds -1 inside
  /// itself and -1 / 2 on its surface, so a few digits tell those apart.
  void require_apart() const {
    const Curve curve = panels.curve();
    const std::vector<double> angles = solid_angles(curve, curve.nodes(), 1e-4);
    const auto inside = std::ranges::find_if(angles, [](double angle) { return angle < -0.75; });
    if (inside == angles.end()) return;
    const Point& node = curve.nodes()[inside - angles.begin()];
    detail::reject(
        "the surface at (r, z) = ({:.6g}, {:.6g}) is inside another body or on it; give the "
        "outline of their union",
        node.r, node.z);
  }

  /// Laplace's double layer of 1, which is minus the solid angle of the surface over 4 pi.
  [[nodiscard]] std::vector<double> solid_angles(const Curve& curve, std::span<const Point> rings,
                                                 double tolerance) const {
    const DipoleLayer gauss(executor, curve.nodes(), rings, {.tolerance = tolerance}, 1, 0);
    const detail::Scratch<double> areas(executor, host_view(curve.areas()));
    detail::Scratch<double> angles(executor, {std::ssize(rings)});
    gauss.apply(areas.data(), angles.data());
    return angles.to_host();
  }

  [[nodiscard]] DoubleLayerOptions layer_options(Index modes) const {
    return {modes, std::max(options.accuracy / 10, 1e-13), options.wavenumber, coupling,
            options.progress};
  }

  /// The last equation serves again if the panels and the modes are the same.
  Matched solve_on(SurfaceField& incident, double gain) {
    const std::vector<Point>& nodes = incident.curve.nodes();
    const auto same = [](const Point& a, const Point& b) { return a.r == b.r && a.z == b.z; };
    if (!equation || equation->modes != incident.modes ||
        !std::ranges::equal(equation_nodes, nodes, same)) {
      equation.reset();
      equation.emplace(executor, incident.curve, layer_options(incident.modes),
                       detail::allowed_bytes(executor, options.max_bytes));
      equation_nodes = nodes;
    }
    return equation->solve(incident.values,
                           {.tolerance = std::max(options.accuracy / (20 * gain), 2e-14),
                            .max_iterations = options.max_iterations,
                            .restart = 200,
                            .progress = options.progress});
  }

  [[nodiscard]] double accuracy_reached() const { return std::max(options.accuracy, report.error); }

  /// Laplace's double layer of 1 is 0 outside the bodies, and -1 inside. Very near a surface, its
  /// error is the field's too.
  void require_outside(const SurfaceField& on, std::span<const Point> rings, Index first) const {
    const std::vector<double> found =
        solid_angles(on.curve, rings, std::max(options.accuracy / 100, 1e-13));
    const auto inside = std::ranges::find_if(found, [&](double angle) {
      return !(std::abs(angle) < std::min(accuracy_reached(), 0.25));
    });
    if (inside == found.end()) return;
    detail::reject("points[{}] is {}", first + (inside - found.begin()),
                   *inside < -0.9 ? "inside a body, where there is no scattered field"
                                  : "on a surface, or too near to one for this accuracy");
  }

  void require_off_corners(std::span<const Point> rings) const {
    for (const auto& [corner, radius] : corners) {
      for (std::size_t i = 0; i < rings.size(); ++i) {
        if (length_of(rings[i] - corner) < radius)
          detail::reject(
              "points[{}] is within {:.3g} of the corner at (r, z) = ({:.6g}, {:.6g}), where the "
              "field is singular and the accuracy does not hold",
              i, radius, corner.r, corner.z);
      }
    }
  }

  [[nodiscard]] const SurfaceField& solution() const {
    if (!charges) detail::reject("there is no solution yet; call solve first");
    return *charges;
  }

  Executor executor;
  SoundSoftOptions options;
  Panels panels;
  Amplitude coupling;
  std::optional<Equation> equation;
  std::vector<Point> equation_nodes;
  std::optional<SurfaceField> charges;
  std::vector<UnresolvedCorner> corners;
  SoundSoftReport report;
};

SoundSoft::SoundSoft(const Executor& executor, std::span<const Arc> arcs,
                     const SoundSoftOptions& options) {
  const detail::DeviceScope scope(executor, "kifmm::SoundSoft");
  check_wavenumber(options.wavenumber);
  if (!(options.accuracy >= 1e-12 && options.accuracy <= 0.1))
    detail::reject("accuracy is {}; it must be from 1e-12 to 0.1", options.accuracy);
  detail::require_range("max_iterations", options.max_iterations, 1, Shape::max_size);
  plan_ = std::make_unique<Plan>(executor, arcs, options);
}

SoundSoft::SoundSoft(SoundSoft&&) noexcept = default;
SoundSoft& SoundSoft::operator=(SoundSoft&&) noexcept = default;
SoundSoft::~SoundSoft() = default;

SoundSoftReport SoundSoft::solve(const Field& incident) {
  Plan& plan = *plan_;
  const detail::DeviceScope scope(plan.executor, "kifmm::SoundSoft::solve");
  const RefinementGoal goal{"the incident field", plan.options.accuracy,
                            std::abs(plan.options.wavenumber),
                            std::max<Index>(plan.report.modes, 1)};
  RefinedPanels best =
      refine_panels(plan.executor, plan.panels, incident, goal,
                    [&](SurfaceField& given, double gain) { return plan.solve_on(given, gain); });
  plan.report = {std::ssize(best.field.curve.nodes()),
                 best.field.modes,
                 best.matched.convergence.iterations,
                 best.error,
                 best.matched.is_stored,
                 std::move(best.warnings)};
  plan.corners = unresolved_corners(best.panels, best.matched.density,
                                    plan.accuracy_reached() * best.field.largest);
  plan.panels = std::move(best.panels);
  plan.charges = std::move(best.field);
  return plan.report;
}

std::vector<Amplitude> SoundSoft::scattered(std::span<const Position> points) const {
  const Plan& plan = *plan_;
  const Executor& executor = plan.executor;
  const detail::DeviceScope scope(executor, "kifmm::SoundSoft::scattered");
  const SurfaceField& solution = plan.solution();
  std::vector<Point> rings;
  std::vector<double> angles;
  for (const Position& x : points) {
    check_position(fmt::format("points[{}]", rings.size()), x, 0);
    rings.push_back({std::hypot(x[0], x[1]), x[2]});
    angles.push_back(std::atan2(x[1], x[0]));
  }
  plan.require_off_corners(rings);

  // A point near the surface takes about 400 bytes of corrections for each mode.
  const Index step = kernels::ceil_div(Index{1} << 20, solution.modes);
  const detail::Scratch<double> all_angles(executor, host_view(angles));
  detail::Scratch<Amplitude> field(executor, {std::ssize(points)});
  for (Index first = 0; first < std::ssize(points); first += step) {
    const Index count = std::min(step, std::ssize(points) - first);
    const std::span<const Point> part = std::span(rings).subspan(first, count);
    plan.require_outside(solution, part, first);
    const DipoleLayer layer(executor, solution.curve.nodes(), part,
                            plan.layer_options(solution.modes), 4, 0);
    detail::Scratch<double> values(executor, {count, solution.modes, 4});
    layer.apply(solution.values.data(), values.data());
    for_each_entry(layer.context, kernels::kifmm::Synthesis{
                                      count, 1, solution.modes, all_angles.data() + first,
                                      values.data(), kernels::as_plain(field.data() + first)});
    executor.state().wait();
  }
  return field.to_host();
}

std::vector<Amplitude> SoundSoft::far_field(std::span<const Position> directions) const {
  const Plan& plan = *plan_;
  const detail::DeviceScope scope(plan.executor, "kifmm::SoundSoft::far_field");
  const SurfaceField& solution = plan.solution();
  if (plan.options.wavenumber.imag() != 0)
    detail::reject("a damped wave has no far field; the wavenumber must be real");
  std::vector<std::array<double, 3>> polar;
  for (const Position& x : directions) {
    check_position(fmt::format("directions[{}]", polar.size()), x, 1e-100);
    polar.push_back(
        {std::hypot(x[0], x[1]) / norm_of(x), x[2] / norm_of(x), std::atan2(x[1], x[0])});
  }

  detail::PlanBase work(plan.executor);
  const Index panels = std::ssize(solution.curve.nodes()) / panel_nodes;
  detail::Scratch<Amplitude> shares(plan.executor, {std::ssize(polar), panels});
  for_each_long_entry(work.context,
                      kernels::kifmm::Radiation{std::ssize(polar),
                                                panels,
                                                solution.modes,
                                                plan.options.wavenumber.real(),
                                                {plan.coupling.real(), plan.coupling.imag()},
                                                work.upload(polar),
                                                work.upload(solution.curve.nodes()),
                                                work.upload(solution.curve.normals()),
                                                solution.values.data(),
                                                kernels::as_plain(shares.data())});
  const std::vector<Amplitude> found = shares.to_host();
  std::vector<Amplitude> amplitudes(polar.size());
  for (Index i = 0; i < std::ssize(found); ++i) amplitudes[i / panels] += found[i];
  return amplitudes;
}

SoundSoftReport SoundSoft::report() const { return plan_->report; }

std::size_t SoundSoft::bytes() const {
  const std::size_t held =
      plan_->charges ? sizeof(double) * static_cast<std::size_t>(plan_->charges->values.size()) : 0;
  return held + (plan_->equation ? plan_->equation->all_bytes() : 0);
}

}  // namespace kernfold::kifmm
