// A step solves on a mesh and on the same mesh quartered (Ferraz-Leite and Praetorius 2008), and
// extrapolates from the two. The error is bounded by their difference, together with the patches'
// contributions to it, which cannot cancel. Those also show where to cut for the next step, and
// across which direction. The first mesh comes from the geometry, so that it misses no feature.
#include "host/pfft/solvers/adapt.hpp"

#include "host/core/capacity.hpp"
#include "host/core/pacer.hpp"
#include "host/core/refinement.hpp"
#include "host/core/team.hpp"
#include "host/pfft/solvers/contributions.hpp"
#include "host/pfft/solvers/faces.hpp"
#include "host/pfft/solvers/shadows.hpp"
#include "host/pfft/tuning.hpp"

namespace kernfold::pfft::detail {
namespace {

using kernfold::detail::part_of;

/// Up to this many patches, a mesh as given is compared with a finer one, and otherwise sampled.
constexpr Index few = 150;
/// A sample underrates the features that a mesh misses. Such a mesh is compared up to this size.
constexpr Index affordable = 20'000;
/// A mesh of more patches than this may well be fine enough, so it is first tried as given.
constexpr Index plenty = 1000;

/// A step that adds less than this to the mesh is not worth a solve.
constexpr double least_growth = 1.1;

/// a + factor b
Scalars plus(Scalars a, double factor, const Scalars& b) {
  for (std::size_t i = 0; i < a.size(); ++i) a[i] += factor * b[i];
  return a;
}

Scalars times(double factor, const Scalars& all) { return plus(Scalars(all.size()), factor, all); }

/// Adds to each quarter's reading its share of the extrapolation, so that they add up to the
/// matrix.
void extrapolate(std::vector<double>& fine, const std::vector<double>& coarse,
                 std::span<const Patch> quarters) {
  for (std::size_t i = 0; i < coarse.size(); ++i) {
    const auto own = quarters.subspan(4 * i % quarters.size(), 4);
    double change = -coarse[i];
    double area = 0;
    for (int k = 0; k < 4; ++k) change += fine[4 * i + k], area += own[k].area;
    for (int k = 0; k < 4; ++k)
      fine[4 * i + k] += tuning::extrapolation * change * own[k].area / area;
  }
}

/// Divides the pieces of joined faces among the given patches.
void split_by_origin(Answer& result, const Faces& faces) {
  Faces::Overlaps overlaps = faces.overlaps(result.mesh);
  for (auto* const readings : {&result.solution.readings, &result.solution.imaginary_readings}) {
    std::vector<double> split;
    for (std::size_t first = 0; first < readings->size(); first += result.mesh.size()) {
      for (std::size_t k = 0; k < overlaps.parts.size(); ++k)
        split.push_back(overlaps.shares[k] * (*readings)[first + overlaps.pieces[k]]);
    }
    *readings = std::move(split);
  }
  result.mesh = std::move(overlaps.parts);
}

class Adapter {
 public:
  Adapter(const Executor& executor, const Model& model, const std::vector<Patch>& given,
          const SolverOptions& options)
      : executor_(executor),
        model_(model),
        given_(given),
        options_(options),
        effort_(first_effort()) {}

  Answer as_given() {
    if (std::ssize(given_) > affordable || (std::ssize(given_) > few && shows_every_feature()))
      return sampled(options_.progress);
    Solution own = solve(given_, {.readings = true}, part_of(options_.progress, 0, 0.1));
    const Outputs outputs(model_, own.matrix, false);
    const Scalars values = outputs.of(own.matrix);
    try {
      const Comparison finer = compare(first_mesh(), part_of(options_.progress, 0.1, 1));
      const Scalars errors = plus(finer.errors, 1, sizes_of(plus(values, -1, finer.values)));
      return assess(std::move(own), outputs, values, errors);
    } catch (const CannotRefine&) {
      return sampled(part_of(options_.progress, 1, 1));
    }
  }

  Answer to_accuracy() {
    std::vector<std::string> warnings = kernfold::detail::refine_to(options_.accuracy, [&] {
      step();
      return kernfold::detail::Estimate{best_->error};
    });
    Answer result = *std::move(best_);
    result.warnings = std::move(warnings);
    if (!result.mesh.empty()) split_by_origin(result, *faces_);
    return result;
  }

 private:
  /// What a mesh and its quarters say.
  struct Comparison {
    Solution fine;
    Outputs outputs;
    Scalars values;  ///< Extrapolated.
    Scalars errors;  ///< Those of the mesh alone.
  };

  [[nodiscard]] Effort first_effort() const {
    const double wanted = std::min(options_.tolerance, options_.accuracy / 2);
    const double contrast = std::ranges::max(model_.materials, {}, &Material::contrast).contrast;
    const double residual = options_.residual.value_or(wanted / 10);
    const double bytes =
        kernfold::detail::allowed_bytes(options_.team, executor_, options_.max_bytes);
    return {wanted, options_.as_given ? residual : std::min(residual, options_.accuracy / 10),
            kernfold::detail::least(options_.team, bytes), wanted / std::max(1.0, contrast / 8)};
  }

  /// Lowers the tolerance and the residual, unless they are about that low. Returns whether it did.
  bool tighten_to(double tolerance) {
    if (options_.as_given || tolerance > effort_.wanted / 1.5) return false;
    effort_.wanted = tolerance;
    effort_.tolerance = std::min(effort_.tolerance, tolerance);
    effort_.residual = std::min(effort_.residual, tolerance / 10);
    return true;
  }

  /// One that does not swamp the smallest coupling or loss.
  [[nodiscard]] double tolerance_for(const Solution& solution) const {
    const double share = options_.accuracy * Outputs(model_, solution.matrix, true).smallest();
    return options_.relative
               ? std::max(share / 2, tuning::least_relative_tolerance)
               : std::max(tuning::small_output_slack * share, tuning::least_tolerance);
  }

  Solution solve(std::vector<Patch> patches, const Wanted& wanted, const Progress& progress) {
    return solve_mesh(executor_, options_.team, model_, std::move(patches), wanted, effort_,
                      progress);
  }

  [[nodiscard]] bool shows_every_feature() const {
    return pieces_near_features(model_, given_, tuning::feature_ratio, 2).empty();
  }

  std::vector<Patch> first_mesh() {
    return cut_along_shadows(model_, faces_.emplace(model_, given_).patches);
  }

  [[nodiscard]] Scalars noise_of(const Solution& solution, const Outputs& outputs) const {
    return outputs.noise(tuning::per_tolerance * effort_.wanted +
                         std::max(effort_.residual, solution.residual_left));
  }

  [[nodiscard]] Answer assess(Solution solution, const Outputs& outputs, Scalars values,
                              const Scalars& mesh_errors) const {
    Answer result;
    result.errors = plus(mesh_errors, 1, noise_of(solution, outputs));
    outputs.make_possible(values, result.errors);
    result.error =
        worst_share(result.errors, outputs.scales(values, result.errors, options_.relative));
    values.resize(solution.matrix.size());
    result.matrix = std::move(values);
    result.solution = std::move(solution);
    return result;
  }

  Answer sampled(const Progress& progress) {
    Solution own = solve(given_, {.readings = true, .change = true}, progress);
    const Outputs outputs(model_, own.matrix, false);
    const Scalars values = outputs.of(own.matrix);
    const bool is_mixed = std::ranges::min(model_.materials, {}, &Material::body).body < 0;
    Scalars errors = times(tuning::per_sampled_change * (is_mixed ? tuning::per_mixed_change : 1),
                           sizes_of(outputs.of(own.change)));
    // One output's change may cancel by chance, so none counts as better than the worst.
    const double worst = worst_share(errors, outputs.scales(values, errors, false));
    const Scalars losses = outputs.noise(worst);
    for (std::size_t k = 0; k < errors.size(); ++k) {
      errors[k] = {std::max(errors[k].real(), worst * std::abs(values[k].real())),
                   std::max(errors[k].imag(), losses[k].imag())};
    }
    return assess(std::move(own), outputs, values, errors);
  }

  /// It also keeps the mesh and its gains for the next step.
  Comparison compare(std::vector<Patch> mesh, const Progress& progress) {
    const Progress first = part_of(progress, 0, 0.2);
    Solution coarse;
    do {
      coarse = solve(mesh, {.readings = true, .charges = true}, first);
    } while (tighten_to(tolerance_for(coarse)));
    const std::vector<Patch> quarters = quartered(mesh);
    Solution fine = solve(quarters, {.readings = true, .charges = true, .coarser = &coarse.charges},
                          part_of(progress, 0.2, 1));

    const Outputs outputs(model_, fine.matrix, true);
    const Scalars change = outputs.of(plus(fine.matrix, -1, coarse.matrix));
    Scalars values = plus(outputs.of(fine.matrix), tuning::extrapolation, change);
    const Scalars scales = outputs.scales(values, sizes_of(change), options_.relative);
    Contributions parts = contributions_of(model_, mesh, fine, outputs, scales);
    const double coarseness = worst_share(parts.sizes, outputs.scales(values, values, false));
    Scalars errors = times(
        1 + coarseness / tuning::doubling_coarseness,
        plus(times(tuning::per_change, sizes_of(change)), tuning::per_contribution, parts.sizes));
    for (Scalar& error : errors) error.imag(tuning::per_loss * error.imag());
    extrapolate(fine.readings, coarse.readings, quarters);
    extrapolate(fine.imaginary_readings, coarse.imaginary_readings, quarters);
    fine.charges = fine.adjoints = fine.residuals = Scalars();
    mesh_ = std::move(mesh);
    gains_ = std::move(parts.gains);
    bytes_ = fine.bytes;
    return {std::move(fine), outputs, std::move(values), std::move(errors)};
  }

  /// The last mesh, cut as far as the accuracy asks and the memory allows.
  [[nodiscard]] std::vector<Patch> next_mesh() const {
    if (noise_ > options_.accuracy && 2 * noise_ > error_)
      throw CannotRefine("the iteration cannot reach a small enough residual");
    kernfold::detail::require_room("a finer mesh", least_growth * least_growth * bytes_,
                                   effort_.max_bytes);
    const double fitting =
        static_cast<double>(mesh_.size()) * effort_.max_bytes / (least_growth * bytes_);
    const double left = std::clamp(tuning::aim * (options_.accuracy - noise_) / (error_ - noise_),
                                   tuning::boldest, tuning::aim);
    std::vector<Patch> next = refined(mesh_, gains_, left, std::min(fitting, most_patches_));
    if (next.size() == mesh_.size())
      throw CannotRefine("no finer mesh fits in what max_bytes allows");
    return next;
  }

  /// Memory can grow faster than the mesh, so a step that is refused is tried again at half its
  /// size.
  Comparison compare_next(const Progress& progress) {
    if (mesh_.empty()) return compare(first_mesh(), progress);
    for (;;) {
      const std::vector<Patch> mesh = next_mesh();
      try {
        return compare(mesh, progress);
      } catch (const CannotRefine&) {
        most_patches_ = static_cast<double>(mesh_.size() + mesh.size()) / 2;
        if (most_patches_ < least_growth * static_cast<double>(mesh_.size())) throw;
      }
    }
  }

  /// Notes a step's error and its part that is noise. The operator is made tighter if that part is
  /// large, or if the step gained little, since its errors show in the contributions too. That
  /// cannot help an iteration that has stalled.
  void note_errors(double error, double noise, bool has_stalled) {
    const double before = effort_.wanted;
    if (noise > options_.accuracy / 2 && !has_stalled)
      tighten_to(
          std::max(before * options_.accuracy / (4 * noise), tuning::least_relative_tolerance));
    else if (error > tuning::stall * error_)
      tighten_to(std::max(before / 4, options_.accuracy / 100));
    noise_ = noise * effort_.wanted / before;
    error_ = error - noise + noise_;
  }

  /// The part of the progress for the next step. The work doubles as the error falls threefold.
  Progress next_part() {
    const double shortfall = best_ ? std::max(best_->error / options_.accuracy / 3, 1.0) : 0;
    const double until = std::lerp(done_, 1, best_ ? 0.9 / std::pow(shortfall, 0.63) : 0.05);
    return part_of(options_.progress, std::exchange(done_, until), until);
  }

  void step() {
    if (!best_ && std::ssize(given_) > plenty && shows_every_feature()) {
      best_ = sampled(next_part());
      return;
    }
    try {
      Comparison next = compare_next(next_part());
      const Scalars noise = noise_of(next.fine, next.outputs);
      Answer result = assess(std::move(next.fine), next.outputs, next.values, next.errors);
      result.mesh = quartered(mesh_);
      note_errors(
          result.error,
          worst_share(noise, next.outputs.scales(next.values, result.errors, options_.relative)),
          result.solution.residual_left > 0);
      // A finer mesh is the better one even if its estimate is larger, since it sees more.
      if (!best_ || !best_->mesh.empty() || result.error < best_->error) best_ = std::move(result);
    } catch (const CannotRefine&) {
      if (best_) throw;
      best_ = sampled(next_part());  // The next step will be refused again.
    }
  }

  const Executor& executor_;
  const Model& model_;
  const std::vector<Patch>& given_;
  const SolverOptions& options_;
  Effort effort_;
  std::optional<Faces> faces_;
  std::optional<Answer> best_;
  double done_ = 0;
  double most_patches_ = 1 << 26;

  // Of the last comparison.
  std::vector<Patch> mesh_;
  std::vector<Gains> gains_;
  double bytes_ = 0;
  double error_ = HUGE_VAL;
  double noise_ = 0;  ///< The part of the error that no finer mesh would remove.
};

}  // namespace

void validate(const SolverOptions& options) {
  using kernfold::detail::reject;
  if (!(options.tolerance >= 1e-7 && options.tolerance <= 1e-2))
    reject("tolerance is {}; it must be from 1e-07 to 0.01", options.tolerance);
  if (options.residual && !(*options.residual > 0 && *options.residual < 1))
    reject("residual is {}; it must be between 0 and 1", *options.residual);
  if (!(options.accuracy >= 1e-6 && options.accuracy < 1))
    reject("accuracy is {}; it must be at least 1e-06, and under 1", options.accuracy);
}

Answer answer(const Executor& executor, const Model& model, const std::vector<Patch>& patches,
              const SolverOptions& options) {
  const kernfold::detail::DeviceScope scope(
      executor, model.components == 1 ? "pfft::capacitance" : "pfft::drag");
  Adapter adapter(executor, model, patches, options);
  if (!options.as_given) return adapter.to_accuracy();
  Answer result = adapter.as_given();
  warn_if_coarse(result, options.accuracy);
  return result;
}

void warn_if_coarse(Answer& result, double accuracy) {
  if (result.error <= accuracy) return;
  result.warnings = {
      fmt::format("the mesh is coarse, and the estimated error is {}{:.2g}%. To refine it, leave "
                  "out as_given",
                  result.error > 0.99 ? "over " : "", 100 * std::min(result.error, 0.99))};
}

}  // namespace kernfold::pfft::detail
