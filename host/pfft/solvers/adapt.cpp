// Every estimate compares a mesh with the same mesh quartered (Ferraz-Leite and Praetorius 2008).
// Quartering halves the error beside a knife edge, and quarters it on a smooth body. So the coarser
// result errs by 1.3 to 2 times the difference, and the finer by 0.3 to 1 times.
//
// The finer solution also shows where, and across which direction, the coarser mesh lacks freedom.
// Its patches are cut there, and the comparison is repeated until it meets the accuracy.
#include "host/pfft/solvers/adapt.hpp"

#include <numeric>

#include "host/core/capacity.hpp"
#include "host/core/pacer.hpp"
#include "host/core/team.hpp"

namespace kernfold::pfft::detail {
namespace {

using kernfold::detail::part_of;

constexpr double coarse_error = 1.6;
constexpr double fine_error = 0.85;
/// The refinement goes on until the estimate is this far under the accuracy, for the worst case.
constexpr double safety = 1.5;
/// Up to this many patches, an estimate quarters them all, and otherwise a sample.
constexpr Index few = 150;

/// The mean of a matrix and its transpose.
Scalars symmetrized(const Scalars& matrix, Index m) {
  Scalars result(matrix.size());
  for (Index i = 0; i < m * m; ++i) result[i] = (matrix[i] + matrix[i % m * m + i / m]) / 2.0;
  return result;
}

/// A symmetric matrix with the same column sums. A column's sum is the charge that one solution
/// leaves outside all the bodies, so it keeps its digits even where the entries nearly cancel. A
/// coupling comes mostly from the smaller body's column, whose errors are smaller.
Scalars balanced(const Scalars& matrix, Index m) {
  Scalars result(matrix.size());
  for (Index j = 0; j < m; ++j) {
    result[j * m + j] = matrix[j * m + j];
    for (Index i = 0; i < m; ++i) {
      if (i == j) continue;
      const double own = std::norm(matrix[j * m + j]);
      const double other = std::norm(matrix[i * m + i]);
      result[i * m + j] = (other * matrix[i * m + j] + own * matrix[j * m + i]) / (own + other);
      result[j * m + j] += matrix[i * m + j] - result[i * m + j];
    }
  }
  return result;
}

/// a + factor b
Scalars plus(Scalars a, double factor, const Scalars& b) {
  for (std::size_t i = 0; i < a.size(); ++i) a[i] += factor * b[i];
  return a;
}

std::string percent(double share) { return fmt::format("{:.2g}%", 100 * std::min(share, 0.99)); }

class Adapter {
 public:
  Adapter(const Executor& executor, const Model& model, const SolverOptions& options)
      : executor_(executor),
        model_(model),
        options_(options),
        m_(model.loads),
        effort_(effort_for()) {}

  Answer as_given(const std::vector<Patch>& patches, const Progress& progress) {
    std::vector<Patch> finer;
    if (std::ssize(patches) <= few)
      finer = with_pieces(patches, pieces_near_features(model_, patches, 4, few));
    const bool samples = finer.empty() || std::ssize(finer) > 4 * few;
    Answer result;
    result.solution =
        solve(patches, {model_.components == 1, samples}, part_of(progress, 0, samples ? 1 : 0.2));
    const Scalars& matrix = result.solution.matrix;
    const Scalars change =
        samples ? result.solution.change
                : plus(solve(quartered(finer), {}, part_of(progress, 0.2, 1)).matrix, -1, matrix);
    result.matrix = symmetrized(matrix, m_);
    // Cutting a patch round a feature removes most of its error at once.
    assess(result, plus(matrix, finer.size() > 2 * patches.size() ? 1.2 : coarse_error, change));
    return result;
  }

  Answer to_accuracy(const std::vector<Patch>& patches) {
    const double accuracy = options_.accuracy;
    std::optional<Answer> best;
    if (std::ssize(patches) > 1000) {
      best = as_given(patches, part_of(options_.progress, 0, 0.1));
      if (safety * shortfall(*best) <= 1) return *std::move(best);  // A sample is less sure.
    }
    std::vector<Patch> coarse =
        with_pieces(patches, pieces_near_features(model_, patches, 4, 1 << 20));
    // A patch with a sharp edge on both sides leans neither way, and so shows no gain until it is
    // halved.
    bool may_hide = std::ssize(patches) > few;
    if (!may_hide) coarse = spans_halved(coarse, patches);
    std::string obstacle = "the refinement has stopped gaining";
    double done = best ? 0.1 : 0;
    try {
      for (int stalls = 0; stalls < 6;) {
        if (best) require_room(*best, 4 * std::ssize(coarse));
        // The work doubles each time that the error falls threefold.
        const double until = std::lerp(
            done, 1, best ? 0.9 / std::pow(std::max(shortfall(*best) / 3, 1.0), 0.63) : 0.01);
        Answer next =
            compare(coarse, part_of(options_.progress, std::exchange(done, until), until));
        const double left = shortfall(next);
        if (left <= 1) return next;
        // A cut removes about two thirds of its share of the error.
        coarse =
            refined(coarse, next.solution.gains, std::clamp(1.5 * (1 - 0.8 / left), 0.4, 0.85));
        stalls = best && left > 0.9 * shortfall(*best) ? stalls + 1 : 0;
        if (may_hide && (stalls > 0 || next.error > 8 * energy_of(next))) {
          coarse = spans_halved(coarse, patches);
          may_hide = false;
        }
        if (!best || left < shortfall(*best) || best->mesh.empty()) best = std::move(next);
      }
    } catch (const CannotRefine&) {
      obstacle = "a finer mesh does not fit in memory";
    } catch (const OutOfMemory&) {
      obstacle = "a finer mesh does not fit in memory";
    } catch (const std::bad_alloc&) {
      obstacle = "a finer mesh does not fit in memory";
    } catch (const linalg::NotConverged&) {
      obstacle = "the iteration does not converge on a finer mesh";
    }
    if (!best) best = as_given(patches, part_of(options_.progress, done, 1));
    if (shortfall(*best) > safety) {
      best->warnings.push_back(fmt::format(
          "the accuracy {} was not reached, since {}. The estimated error is {:.2g}, on {} panels",
          accuracy, obstacle, shortfall(*best) * accuracy / safety, best->solution.patches));
    }
    return *std::move(best);
  }

 private:
  [[nodiscard]] Effort effort_for() const {
    const double wanted = std::min(options_.tolerance, options_.accuracy);
    const double contrast = std::ranges::max(model_.materials, {}, &Material::contrast).contrast;
    return {wanted, options_.residual.value_or(wanted / 10),
            kernfold::detail::allowed_bytes(options_.team, executor_, options_.max_bytes),
            wanted / std::max(1.0, contrast / 8)};
  }

  Solution solve(std::vector<Patch> patches, const Wanted& wanted, const Progress& progress) {
    return solve_mesh(executor_, options_.team, model_, std::move(patches), wanted, effort_,
                      progress);
  }

  [[nodiscard]] Scalars best_symmetric(const Scalars& matrix) const {
    return model_.components == 1 ? balanced(matrix, m_) : symmetrized(matrix, m_);
  }

  /// Sets the errors, given an estimate of the true matrix.
  void assess(Answer& result, const Scalars& limit) const {
    const Scalars truth = best_symmetric(limit);
    result.errors = plus(result.matrix, -1, truth);
    for (Index i = 0; i < m_ * m_; ++i) {
      const double size =
          std::sqrt(std::abs(result.matrix[i / m_ * (m_ + 1)] * result.matrix[i % m_ * (m_ + 1)]));
      result.error = std::max(result.error, std::abs(result.errors[i]) / size);
    }
    // The matrix and the iteration leave errors of their own, typically of these sizes.
    const double left = result.solution.residual_left;
    result.error =
        std::hypot(result.error, effort_.wanted / 6, std::max(effort_.residual, left) / 2);
    if (options_.residual && left > 0)
      result.warnings.push_back(
          fmt::format("the iteration stopped gaining at the residual {:.2g}, which the estimated "
                      "error includes",
                      left));
  }

  Answer compare(const std::vector<Patch>& coarse, const Progress& progress) {
    const Scalars before = solve(coarse, {}, part_of(progress, 0, 0.2)).matrix;
    Answer result;
    result.mesh = quartered(coarse);
    result.solution =
        solve(result.mesh, {model_.components == 1, false, true}, part_of(progress, 0.2, 1));
    const Scalars& matrix = result.solution.matrix;
    result.matrix = best_symmetric(matrix);
    assess(result, plus(matrix, fine_error, plus(matrix, -1, before)));
    return result;
  }

  /// Per load. It is about a third of the error, where the gains show all of that.
  [[nodiscard]] double energy_of(const Answer& result) const {
    double sum = 0;
    for (const Gains& both : result.solution.gains) sum += both[0].energy + both[1].energy;
    return sum / static_cast<double>(m_ + (model_.components == 1 && m_ > 1 ? 1 : 0));
  }

  /// The error over its goal. The sum of all a capacitance matrix's entries is held to that
  /// too.
  [[nodiscard]] double shortfall(const Answer& result) const {
    const auto total = [](const Scalars& all) {
      return std::abs(std::accumulate(all.begin(), all.end(), Scalar{}));
    };
    const double of_total =
        model_.components == 1 ? total(result.errors) / total(result.matrix) : 0;
    return safety * std::max(result.error, of_total) / options_.accuracy;
  }

  void require_room(const Answer& last, Index patches) const {
    const double growth = static_cast<double>(patches) / static_cast<double>(last.solution.patches);
    if (0.8 * growth * last.solution.bytes > effort_.max_bytes || patches > Index{1} << 28)
      throw CannotRefine("");
  }

  const Executor& executor_;
  const Model& model_;
  const SolverOptions& options_;
  Index m_;
  Effort effort_;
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
  Adapter adapter(executor, model, options);
  if (!options.as_given) return adapter.to_accuracy(patches);
  Answer result = adapter.as_given(patches, options.progress);
  if (result.error > options.accuracy) {
    result.warnings.push_back(fmt::format(
        "the mesh is coarse, and the estimated error is {}{}. To refine it, leave out as_given",
        result.error > 0.99 ? "over " : "", percent(result.error)));
  }
  return result;
}

}  // namespace kernfold::pfft::detail
