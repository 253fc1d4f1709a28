#include <algorithm>
#include <cstdlib>
#include <map>
#include <utility>
#include <vector>

#include "host/core/validate.hpp"
#include "host/kifmm/modal_plan.hpp"
#include "host/kifmm/surface.hpp"
#include "host/linalg/problem.hpp"
#include "kernels/linalg/tikhonov/interface.hpp"
#include "kernfold/kifmm/translations.hpp"

namespace kernfold::kifmm {
namespace {

constexpr Index max_column = Index{1} << 50;

void validate(const Translation& translation, std::size_t i) {
  const auto [kind, column, dr, dz] = translation;
  const auto field = [i](const char* name) { return fmt::format("translations[{}].{}", i, name); };
  detail::require_range(field("column"), column, 0, max_column);
  if (kind != Kind::m2l) {
    detail::require_range(field("dr"), dr, 0, 1);
    detail::require_range(field("dz"), dz, 0, 1);
    return;
  }
  detail::require_range(field("dr"), dr, -column, max_column);
  detail::require_range(field("dz"), dz, -max_column, max_column);
  if (std::max(std::abs(dr), std::abs(dz)) < 2) {
    detail::reject(
        "translations[{}] has the offset (dr, dz) = ({}, {}); m2l needs |dr| or |dz| >= 2", i, dr,
        dz);
  }
}

/// A surface of a box, in units of the target box's side and from that box's centre.
struct Circle {
  Surface surface;
  Point centre{};
  double side = 1;
};

/// A translation as its target box sees it.
struct Geometry {
  Index column;  ///< Of the target, on its own level.
  bool upward;
  Circle source;

  [[nodiscard]] Circle check() const { return {upward ? Surface::outer : Surface::inner}; }
  [[nodiscard]] Circle equivalent() const { return {upward ? Surface::inner : Surface::outer}; }
};

Geometry geometry_of(const Translation& translation) {
  const auto dr = static_cast<double>(translation.dr);
  const auto dz = static_cast<double>(translation.dz);
  if (translation.kind == Kind::m2m) {
    return {translation.column, true, {Surface::inner, {dr / 2 - 0.25, dz / 2 - 0.25}, 0.5}};
  }
  if (translation.kind == Kind::m2l) return {translation.column, false, {Surface::inner, {dr, dz}}};
  return {
      2 * translation.column + translation.dr, false, {Surface::outer, {0.5 - dr, 0.5 - dz}, 2}};
}

/// Appends the check surface of `target` and then `source`, as kernels::kifmm::Assembly reads them.
template <class T>
void append_surfaces(const Geometry& target, const Circle& source, Index points,
                     std::vector<T>& rows) {
  for (const Circle& circle : {target.check(), source}) {
    const double centre_r = static_cast<double>(target.column) + 0.5 + circle.centre.r;
    const std::vector<Point> offsets =
        surface_offsets(circle.surface, centre_r, circle.side, points);
    for (const Point& offset : offsets) rows.push_back(static_cast<T>(centre_r + offset.r));
    for (const Point& offset : offsets) rows.push_back(static_cast<T>(circle.centre.r + offset.r));
    for (const Point& offset : offsets) rows.push_back(static_cast<T>(circle.centre.z + offset.z));
  }
}

}  // namespace

// B depends only on the target's column and on the direction, so translations share its factors:
// all the m2l and l2l into one column need one.
template <class T>
struct Translations<T>::Plan : ModalPlan<T> {
  Plan(const Executor& owner, std::span<const Translation> translations,
       const TranslationOptions& options, const kernels::linalg::Problem& square)
      : ModalPlan<T>(owner, options.modes),
        solver(kernels::kernels_for<kernels::linalg::Kernels<T>>(this->context)),
        problem(square),
        shape{std::ssize(translations), options.modes, options.points, options.points} {
    if (shape.size() == 0) return;
    std::map<std::pair<Index, bool>, Index> known;
    std::vector<Geometry> targets;
    std::vector<Index> target_of;
    for (const Translation& translation : translations) {
      const Geometry geometry = geometry_of(translation);
      const auto [entry, added] =
          known.try_emplace({geometry.column, geometry.upward}, targets.size());
      if (added) targets.push_back(geometry);
      target_of.push_back(entry->second);
    }

    const Index p = options.points;
    const Index problems = std::ssize(targets) * options.modes;
    assembly.first = this->template allocate<T>(problems * p * p);
    factors = this->template allocate<T>(detail::checked_size(
        "the factors", {problems, solver.factor_size(this->context, problem)}));
    scratch = this->template allocate<T>(solver.scratch_size(this->context, problem));
    which = this->upload(target_of);

    std::vector<T> rows;
    for (const Geometry& target : targets) append_surfaces(target, target.equivalent(), p, rows);
    for (const Translation& translation : translations) {
      const Geometry geometry = geometry_of(translation);
      append_surfaces(geometry, geometry.source, p, rows);
    }
    assembly.split = std::ssize(targets);
    assembly.count = assembly.split + shape[0];
    assembly.points = p;
    assembly.surfaces = this->upload(rows);
  }

  /// Assembles every B and A, factors each B, and turns each A into T where it lies.
  void compute(T* matrices) {
    const Index modes = this->table.modes;
    assembly.second = matrices;
    this->modal.assemble(this->context, this->table, assembly, this->modal_scratch);
    solver.tikhonov(
        this->context, problem,
        {.count = assembly.split * modes, .matrices = assembly.first, .factors = factors}, scratch);
    solver.tikhonov(this->context, problem,
                    {.count = shape[0] * modes,
                     .factors = factors,
                     .which = which,
                     .group = modes,
                     .k = assembly.points,
                     .rhs = matrices,
                     .solutions = matrices},
                    scratch);
  }

  const kernels::linalg::Kernels<T>& solver;
  kernels::linalg::Problem problem;
  Shape shape;
  kernels::kifmm::Assembly<T> assembly{};
  const Index* which = nullptr;
  T* factors = nullptr;
  T* scratch = nullptr;
};

template <class T>
Translations<T>::Translations(const Executor& executor, std::span<const Translation> translations,
                              const TranslationOptions& options) {
  detail::require_range("modes", options.modes, 0, max_modes);
  detail::require_range("points", options.points, 0, max_points);
  detail::checked_size("translations x modes x points^2",
                       {std::ssize(translations), options.modes, options.points, options.points});
  for (std::size_t i = 0; i < translations.size(); ++i) validate(translations[i], i);
  const auto problem =
      linalg::make_problem<T>(options.points, options.points, options.regularization);
  const detail::DeviceScope scope(executor);
  plan_ = std::make_unique<Plan>(executor, translations, options, problem);
}

template <class T>
Translations<T>::Translations(Translations&&) noexcept = default;
template <class T>
Translations<T>& Translations<T>::operator=(Translations&&) noexcept = default;
template <class T>
Translations<T>::~Translations() = default;

template <class T>
void Translations<T>::compute(const View<T>& matrices) {
  const detail::DeviceScope scope(plan_->executor);
  detail::require_shape({"matrices", matrices}, plan_->shape);
  detail::require_operands(plan_->executor, {}, {"matrices", matrices});
  if (matrices.size() > 0) plan_->compute(matrices.data());
}

template <class T>
TranslationReport Translations<T>::report() const {
  return {plan_->shape[0], plan_->assembly.split};
}

template <class T>
std::size_t Translations<T>::bytes() const {
  return plan_->bytes();
}

template class Translations<float>;
template class Translations<double>;

}  // namespace kernfold::kifmm
