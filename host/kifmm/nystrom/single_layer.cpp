#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

#include "host/kifmm/arguments.hpp"
#include "host/kifmm/azimuth.hpp"
#include "host/kifmm/fmm/modal_sum.hpp"
#include "host/kifmm/nystrom/near_weights.hpp"
#include "host/kifmm/nystrom/preconditioner.hpp"
#include "host/kifmm/nystrom/refinement.hpp"
#include "host/linalg/last_iterate.hpp"
#include "host/linalg/plan_map.hpp"
#include "host/linalg/problem.hpp"
#include "kernfold/kifmm/single_layer.hpp"

namespace kernfold::kifmm {
namespace {

using kernels::kifmm::ModalProduct;
using kernels::kifmm::Restride;
using kernels::kifmm::Strides;

constexpr Index usual_dense_nodes = 768;
constexpr Index max_dense_nodes = 4096;
constexpr Index restart = 40;

/// Checks the options, and says whether they choose the dense solver.
bool is_dense(const Executor& executor, const Curve& curve, const SingleLayerOptions& options,
              int components) {
  const Index nodes = std::ssize(curve.nodes());
  detail::require_range("modes", options.modes, 1, max_modes);
  if (options.solver == Solver::dense)
    detail::require_range("the number of nodes of a dense solver", nodes, 0, max_dense_nodes);
  const bool dense = options.solver == Solver::dense ||
                     (options.solver == Solver::automatic && nodes <= usual_dense_nodes);
  const Index values = 64 + (restart + 8) * components + (dense ? 3 * nodes : 32);
  detail::require_memory(
      executor, "the single layer",
      8 * static_cast<double>(nodes * options.modes) * static_cast<double>(values));
  return dense;
}

/// Works on real arrays (nodes, modes, components). All the modes are one block-diagonal system,
/// and the dense solver is a preconditioner with which GMRES ends at once.
class LayerPlan : public ModalPlan<double> {
 public:
  LayerPlan(const Executor& owner, const Curve& curve, const SingleLayerOptions& options,
            int components, bool dense)
      : ModalPlan(owner, options.modes),
        nodes(std::ssize(curve.nodes())),
        sum(owner, curve.nodes(), curve.nodes(),
            {.modes = options.modes,
             .components = components,
             .tolerance = options.tolerance / 10,
             .direct = dense}),
        solver(dense ? Solver::dense : Solver::iterative),
        options_(options),
        components_(components),
        columns_(options.modes * components),
        rows_{columns_, components},
        areas_(upload(curve.areas())),
        inverse_areas_(upload_each(curve.areas(), [](double area) { return 1 / area; })),
        charges_(allocate<double>(nodes * columns_)),
        potentials_(allocate<double>(nodes * columns_)),
        between_(allocate<double>(nodes * columns_)),
        solver_(kernels::kernels_for<kernels::linalg::Kernels<double>>(context)),
        problem_(linalg::make_problem<double>(nodes, nodes, {})) {
    const NearPattern pattern(curve.nodes(), curve.nodes());
    Request request;
    request.modes = options.modes;
    request.progress = detail::part_of(options.progress, 0, 0.7);
    near_ = near_corrections(*this, sum, pattern, curve.nodes(), curve.nodes(), request);
    if (dense) {
      factor_dense(curve.nodes());
    } else {
      HostSparse near{options.modes, pattern.starts, pattern.columns};
      near.values.resize(near.columns.size() * options.modes);
      executor.state().download(near_.values, near.values.data(),
                                near.values.size() * sizeof(double));
      const HostSparse factor =
          inverse_factor(curve.nodes(), near, detail::host_context(executor).threads,
                         detail::part_of(options.progress, 0.7, 1));
      factor_ = factor.upload(*this);
      transposed_factor_ = factor.transposed().upload(*this);
    }
  }

  template <class R>
  void apply(const R* density, R* potential) const {
    convert(density, charges_, areas_);
    multiply(charges_, potentials_);
    convert(potentials_, potential);
  }

  template <class R>
  linalg::Convergence solve(const R* potential, R* density) const {
    convert(potential, potentials_);
    clear(charges_, nodes * columns_);
    const Shape shape{nodes * columns_};
    const auto iterate = [&] {
      return linalg::gmres<double>(
          executor, [&](const auto& x, const auto& y) { multiply(x.data(), y.data()); },
          {potentials_, shape, executor.space()}, {charges_, shape, executor.space()},
          {.size = shape.size(),
           .tolerance = options_.tolerance,
           .max_iterations = options_.max_iterations,
           .restart = dense_factors_ == nullptr ? restart : 4,
           .progress = options_.progress},
          [&](const auto& x, const auto& y) { precondition(x.data(), y.data()); });
    };
    return linalg::solve_and_deliver(iterate, [&] { convert(charges_, density, inverse_areas_); });
  }

  const Index nodes;
  const ModalSum sum;
  const Solver solver;

 private:
  template <class Value, class Function>
  const double* upload_each(const std::vector<Value>& values, const Function& function) {
    std::vector<double> results(values.size());
    std::ranges::transform(values, results.begin(), function);
    return upload(results);
  }

  /// Rows and columns are scaled by sqrt(r), which makes the entries dimensionless.
  void factor_dense(const std::vector<Point>& points) {
    scales_ = upload_each(points, [](const Point& point) { return std::sqrt(point.r); });
    std::vector<double> rows;
    for (const auto coordinate :
         {&Point::r, &Point::r, &Point::z, &Point::r, &Point::r, &Point::z}) {
      for (const Point& point : points) rows.push_back(point.*coordinate);
    }
    const detail::Scratch<double> surfaces(executor, host_view(rows));
    detail::Scratch<double> matrices(executor, {table.modes, nodes, nodes});
    dense_factors_ = allocate<double>(table.modes * solver_.factor_size(context, problem_));
    solver_scratch_ = allocate<double>(solver_.scratch_size(context, problem_));
    modal.assemble(context, table, {1, nodes, surfaces.data(), 1, matrices.data(), nullptr},
                   modal_scratch);
    for_each_entry(context,
                   kernels::kifmm::CompleteDense{nodes, nodes, near_, scales_, matrices.data()});
    solver_.tikhonov(context, problem_,
                     {.count = table.modes, .matrices = matrices.data(), .factors = dense_factors_},
                     solver_scratch_);
  }

  template <class From, class To>
  void convert(const From* from, To* to, const double* factors = nullptr) const {
    for_each_entry(context, Restride<From, To>{nodes, table.modes, components_, from, rows_, to,
                                               rows_, factors});
  }

  void multiply(const double* charges, double* potentials) const {
    sum.apply(charges, potentials);
    for_each_entry(context,
                   ModalProduct{nodes, columns_, components_, near_, charges, potentials, true});
  }

  void precondition(const double* x, double* y) const {
    if (dense_factors_ == nullptr) {
      for_each_entry(context,
                     ModalProduct{nodes, columns_, components_, factor_, x, between_, false});
      for_each_entry(context, ModalProduct{nodes, columns_, components_, transposed_factor_,
                                           between_, y, false});
      return;
    }
    using Move = Restride<double, double>;
    const Strides by_mode{components_, nodes * components_};
    for_each_entry(context,
                   Move{nodes, table.modes, components_, x, rows_, between_, by_mode, scales_});
    solver_.tikhonov(context, problem_,
                     {.count = table.modes,
                      .factors = dense_factors_,
                      .k = components_,
                      .rhs = between_,
                      .solutions = between_},
                     solver_scratch_);
    for_each_entry(context,
                   Move{nodes, table.modes, components_, between_, by_mode, y, rows_, scales_});
  }

  SingleLayerOptions options_;
  int components_;
  Index columns_;
  Strides rows_;
  const double* areas_;
  const double* inverse_areas_;
  double* charges_;
  double* potentials_;
  double* between_;
  kernels::kifmm::ModalSparse near_;
  kernels::kifmm::ModalSparse factor_;
  kernels::kifmm::ModalSparse transposed_factor_;

  const kernels::linalg::Kernels<double>& solver_;
  kernels::linalg::Problem problem_;
  const double* scales_ = nullptr;
  double* dense_factors_ = nullptr;
  double* solver_scratch_ = nullptr;
};

struct KeptModes {
  Index count;
  double left_out;  ///< As a share of the potential's norm.
};

/// The fewest modes that leave out no more than `tolerance` of the spectra, by Parseval's identity.
KeptModes modes_needed(const Executor& executor, const Azimuth& azimuth, double tolerance) {
  detail::Scratch<double> energies(executor, {azimuth.frequencies});
  for_each_entry(executor.state().context,
                 kernels::kifmm::Energy{1, azimuth.frequencies, azimuth.rings * azimuth.parts,
                                        azimuth.spectra, energies.data()});
  std::vector<double> tails = energies.to_host();
  for (Index n = 1; 2 * n < azimuth.angles; ++n) tails[n] *= 2;
  std::partial_sum(tails.rbegin(), tails.rend(), tails.rbegin());
  if (!std::isfinite(tails[0])) detail::reject("potential holds a value that is not finite");
  const Index count = std::max<Index>(1, std::ranges::count_if(tails, [&](double t) {
                                        return t > tolerance * tolerance * tails[0];
                                      }));
  return {count,
          count < std::ssize(tails) && tails[0] > 0 ? std::sqrt(tails[count] / tails[0]) : 0};
}

}  // namespace

template <class T>
struct SingleLayer<T>::Plan : LayerPlan {
  using LayerPlan::LayerPlan;

  void check(const detail::Argument& input, const detail::Argument& output) const {
    detail::require_shape(input, {nodes, table.modes});
    detail::require_shape(output, {nodes, table.modes});
    detail::require_operands(executor, {input}, output);
  }
};

template <class T>
SingleLayer<T>::SingleLayer(const Executor& executor, const Curve& curve,
                            const SingleLayerOptions& options) {
  detail::require_tolerance(options.tolerance, least_tolerance<T>);
  const detail::DeviceScope scope(executor, "kifmm::SingleLayer");
  plan_ = detail::make_plan<Plan>(executor, curve, options, parts_of<T>,
                                  is_dense(executor, curve, options, parts_of<T>));
}

template <class T>
SingleLayer<T>::SingleLayer(SingleLayer&&) noexcept = default;
template <class T>
SingleLayer<T>& SingleLayer<T>::operator=(SingleLayer&&) noexcept = default;
template <class T>
SingleLayer<T>::~SingleLayer() = default;

template <class T>
void SingleLayer<T>::apply(const View<const T>& density, const View<T>& potential) {
  const detail::DeviceScope scope(plan_->executor, "kifmm::SingleLayer::apply");
  plan_->check({"density", density}, {"potential", potential});
  plan_->apply(reals_of(density), reals_of(potential));
}

template <class T>
linalg::Convergence SingleLayer<T>::solve(const View<const T>& potential, const View<T>& density) {
  const detail::DeviceScope scope(plan_->executor, "kifmm::SingleLayer::solve");
  plan_->check({"potential", potential}, {"density", density});
  return plan_->solve(reals_of(potential), reals_of(density));
}

template <class T>
SingleLayer<T>::operator linalg::LinearMap<T>() & {
  const Shape shape{plan_->nodes, plan_->table.modes};
  return linalg::PlanMap<T>{shape, shape, false,
                            [this](const auto& x, const auto& y) { apply(x, y); }};
}

template <class T>
SingleLayerReport SingleLayer<T>::report() const {
  return {plan_->nodes, plan_->solver, plan_->sum.report};
}

template <class T>
std::size_t SingleLayer<T>::bytes() const {
  return plan_->bytes() + plan_->sum.all_bytes();
}

template <class T>
RevolvedSolution solve_revolved(const Executor& executor, const Curve& curve,
                                const std::type_identity_t<View<const T>>& potential,
                                const View<T>& density, const SingleLayerOptions& options) {
  detail::require_tolerance(options.tolerance, least_tolerance<T>);
  const detail::DeviceScope scope(executor, "kifmm::solve_revolved");
  const Index nodes = std::ssize(curve.nodes());
  const Index angles = detail::require_middle({"potential", potential}, {nodes}, {});
  detail::require_range("the number of angles", angles, 1, max_angles);
  detail::require_shape({"density", density}, {nodes, angles});
  detail::require_operands(executor, {{"potential", potential}}, {"density", density});

  detail::PlanBase memory(executor);
  const Azimuth azimuth(memory, nodes, angles, parts_of<T>);
  azimuth.forward(reals_of(potential));
  SingleLayerOptions own = options;
  const auto [kept, left_out] = modes_needed(executor, azimuth, options.tolerance);
  own.modes = kept;
  // GMRES counts a mode once, and at the angles all but the first count twice.
  const double weight = kept > 1 ? std::numbers::sqrt2 : 1;
  const double rest = std::sqrt(options.tolerance * options.tolerance - left_out * left_out);
  own.tolerance = std::max(least_tolerance<double>, rest / weight);
  const int components = 2 * parts_of<T>;
  const LayerPlan plan(executor, curve, own, components,
                       is_dense(executor, curve, own, components));
  auto* const modes = memory.allocate<Azimuth::Complex>(nodes * own.modes * parts_of<T>);
  azimuth.spread(own.modes, 1 / static_cast<double>(angles), true, modes);
  const linalg::Convergence convergence =
      linalg::solve_and_deliver([&] { return plan.solve(&modes->re, &modes->re); },
                                [&] {
                                  azimuth.fold(own.modes, modes);
                                  azimuth.inverse(reals_of(density));
                                  executor.state().wait();
                                });
  return {kept, {convergence.iterations, std::hypot(left_out, weight * convergence.residual)}};
}

// The density of an equation of the first kind is a derivative rougher than its potential, so each
// panel's length times it is what must be resolved.
RefinedCurve refine(const Executor& executor, std::span<const Arc> arcs, const Field& potential,
                    const SingleLayerOptions& options) {
  detail::require_tolerance(options.tolerance, least_tolerance<double>);
  const detail::DeviceScope scope(executor, "kifmm::refine");
  Panels panels(arcs, options.tolerance);
  panels.cut(panels.length / 4);
  panels.resolve_gaps();
  const auto solve = [&](SurfaceField& given, double gain) {
    SingleLayerOptions own = options;
    own.tolerance = std::max(options.tolerance / (20 * gain), 1e-14);
    own.modes = given.modes;
    const LayerPlan plan(executor, given.curve, own, 4, is_dense(executor, given.curve, own, 4));
    const linalg::Convergence convergence = plan.solve(given.values.data(), given.values.data());
    Matched matched{given.values.to_host(), convergence};
    const Index size = panel_nodes * own.modes * 4;
    for (Index p = 0; p * size < std::ssize(matched.density); ++p) {
      const double length = panel_length(&given.curve.nodes()[p * panel_nodes]);
      for (double& value : std::span(matched.density).subspan(p * size, size))
        value *= length / panel_nodes;
    }
    return matched;
  };
  RefinedPanels best = refine_panels(executor, std::move(panels), potential,
                                     {"the potential", options.tolerance, 0}, solve);
  return {std::move(best.field.curve), best.field.modes, best.error, std::move(best.warnings)};
}

// NOLINTBEGIN(bugprone-macro-parentheses): the argument is a type.
#define KERNFOLD_INSTANTIATE(T)                                                                 \
  template class SingleLayer<T>;                                                                \
  template RevolvedSolution solve_revolved(const Executor&, const Curve&, const View<const T>&, \
                                           const View<T>&, const SingleLayerOptions&);
// NOLINTEND(bugprone-macro-parentheses)
KERNFOLD_FOR_SCALARS(KERNFOLD_INSTANTIATE)
#undef KERNFOLD_INSTANTIATE

}  // namespace kernfold::kifmm
