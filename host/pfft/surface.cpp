#include "host/pfft/surface.hpp"

#include <utility>

#include "host/core/validate.hpp"
#include "host/pfft/box_tree.hpp"
#include "kernfold/linalg/krylov.hpp"

namespace kernfold::pfft::detail {
namespace {

using kernfold::detail::reject;

/// Whether two flat convex patches come within `margin`. If not, an axis of the usual ones
/// separates them.
bool touch(const Patch& a, const Patch& b, double margin) {
  const auto separates = [&](const Vector& axis) {
    std::array<double, 4> first{};
    std::array<double, 4> second{};
    for (int i = 0; i < 4; ++i)
      first[i] = dot(a.corners[i] - a.centroid, axis),
      second[i] = dot(b.corners[i] - a.centroid, axis);
    return std::max(std::ranges::min(second) - std::ranges::max(first),
                    std::ranges::min(first) - std::ranges::max(second)) > margin * norm(axis);
  };
  const auto directions = [](const Patch& patch) {
    const auto& c = patch.corners;
    return std::array{c[1] - c[0], c[2] - c[1], c[3] - c[2], c[0] - c[3], patch.normal};
  };
  for (const Vector& u : directions(a)) {
    for (const Vector& v : directions(b)) {
      if (separates(cross(u, v))) return false;
    }
  }
  return !separates(a.normal) && !separates(b.normal);
}

/// Whether b's centroid is inside a, and the two are in one plane.
bool lies_on(const Patch& a, const Patch& b, double margin) {
  for (int i = 0; i < 4; ++i) {
    const Vector side = a.corners[(i + 1) % 4] - a.corners[i];
    if (std::abs(dot(b.corners[i] - a.centroid, a.normal)) > margin) return false;
    if (norm(side) > 0 && dot(cross(side, b.centroid - a.corners[i]), a.normal) <= 0) return false;
  }
  return true;
}

Options with_settings(Options options, const SolverOptions& given) {
  options.tolerance = given.tolerance;
  options.preconditioner = true;
  options.max_bytes = given.max_bytes;
  if (given.progress)
    options.progress = [&given](double fraction) { return given.progress(fraction / 2); };
  if (given.residual && !(*given.residual > 0 && *given.residual < 1))
    reject("residual is {}; it must be between 0 and 1", *given.residual);
  return options;
}

}  // namespace

Surface::Surface(std::span<const Element> panels, const SolverOptions& options)
    : name_of(options.locate ? options.locate
                             : [](Index panel) { return fmt::format("panel {}", panel); }) {
  for (Index i = 0; i < std::ssize(panels); ++i) {
    require_finite(panels[i], [&] { return name_of(i); });
    if (panels[i].count == 1) reject("{}: is a point; the solvers need panels", name_of(i));
    for (const Element& part : flat_parts(panels[i])) {
      elements.push_back(part);
      patches.emplace_back(part);
      parent.push_back(i);
    }
  }
  if (elements.empty()) reject("there are no panels with any area");
}

void Surface::require_no_overlap(const std::function<bool(Index, Index)>& must_be_apart) const {
  const BoxTree tree(patches, 8);
  for (Index i = 0; i < std::ssize(patches); ++i) {
    const double margin = 1e-9 * patches[i].radius + 1e-15 * norm(patches[i].centroid);
    tree.for_touching(patches[i].box(), margin, [&](Index j) {
      if (j == i) return;
      if (must_be_apart(parent[i], parent[j]) && touch(patches[i], patches[j], margin)) {
        reject("{}: touches or overlaps another conductor, at {}", locate(std::max(i, j)),
               locate(std::min(i, j)));
      }
      if (lies_on(patches[i], patches[j], margin))
        reject("{}: overlaps the panel at {}", locate(std::max(i, j)), locate(std::min(i, j)));
    });
  }
}

Solver::Solver(const Executor& executor, const Kernel& kernel, const Surface& surface,
               Options options, const SolverOptions& given, Index right_hand_sides)
    : matrix(executor, kernel, surface.elements, with_settings(std::move(options), given)),
      executor_(executor),
      given_(given),
      total_(static_cast<double>(right_hand_sides)) {}

// The preconditioner is on the left, so that the residual is of charges whatever units the rows
// have.
std::vector<double> Solver::solve(const std::vector<double>& rhs) {
  const Shape shape{std::ssize(rhs) / matrix.size(), matrix.size()};
  Array<double> field(executor_, {rhs.data(), shape, Space::host});
  Array<double> b(executor_, shape);
  matrix.precondition(field, b);
  const std::vector<double> zeros(rhs.size());
  Array<double> x(executor_, {zeros.data(), shape, Space::host});

  const auto count = static_cast<double>(shape[0]);
  linalg::KrylovOptions options{.size = matrix.size(),
                                .tolerance = given_.residual.value_or(given_.tolerance / 10),
                                .restart = 80};
  if (given_.progress)
    options.progress = [&](double fraction) {
      return given_.progress(0.5 + 0.5 * (done_ + count * fraction) / total_);
    };
  const auto preconditioned = [&](const View<const double>& in, const View<double>& out) {
    matrix.apply(in, field);
    matrix.precondition(field, out);
  };
  iterations = std::max(iterations,
                        linalg::gmres<double>(executor_, preconditioned, b, x, options).iterations);
  done_ += count;
  return x.to_host();
}

}  // namespace kernfold::pfft::detail
