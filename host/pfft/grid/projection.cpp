#include "host/pfft/grid/projection.hpp"

#include <numbers>
#include <random>

namespace kernfold::pfft::detail {

Projection::Projection(const Problem& problem, const Layout& layout)
    : problem_(problem),
      layout_(layout),
      inner_radius_((layout.near_radius - 0.5) * layout.spacing) {
  const int p = layout.stencil;
  for (int i = 0; i < p * p * p; ++i) offsets.push_back({i / (p * p), i / p % p, i % p});

  // One sphere would do for a harmonic kernel. The others fix what a general one does further out,
  // and weigh more, since most pairs are there.
  const PointKernel& probes = problem.green.probes();
  const std::vector<double> shells =
      problem.green.is_laplace ? std::vector{1.0, 3.0, 30.0} : std::vector{1.0, 1.5, 4.0};
  for (const double shell : shells) {
    const int count = shell > 10 ? 8 : std::max(16, p * p * p * (shell == 1 ? 4 : 2) / 5);
    double size = 0;
    const std::size_t first = tests_.size();
    Value sizes{};
    for (int i = 0; i < count; ++i) {
      const Vector position = (shell * inner_radius_) * on_sphere(i, count, shell / 3);
      tests_.push_back({position, false, {}});
      if (!probes.even) tests_.push_back({position, true, {}});
      const Value value = probes.at(position);
      size = std::max(size, magnitude(value));
      for (int c = 0; c < probes.size; ++c) sizes[c] = std::max(sizes[c], std::abs(value[c]));
    }
    // The parts of a complex kernel share a scale, and the Stokeslet's two functions do not.
    for (std::size_t t = first; t < tests_.size(); ++t) {
      for (int c = 0; c < probes.size; ++c) {
        const double own = problem.green.components > 1 ? sizes[c] / (c == 0 ? 10 : 1) : size;
        tests_[t].scale[c] = own > 1e-290 ? shell / own : 0;
      }
    }
  }
  rows_ = std::ssize(tests_) * probes.size;
}

Vector Projection::position(const Cell& cell) const {
  const double middle = (layout_.stencil - 1) / 2.0;
  return layout_.spacing * Vector{static_cast<double>(cell[0]) + middle,
                                  static_cast<double>(cell[1]) + middle,
                                  static_cast<double>(cell[2]) + middle};
}

void Projection::sample(std::span<const Node> nodes, const Vector* normal, double* column,
                        Index stride) const {
  // Moving y along the normal moves z - y against it.
  const LaplaceSlope slope(normal != nullptr ? -1 * *normal : Vector{});
  const PointKernel& probes = normal != nullptr ? slope : problem_.green.probes();
  Patch::Nodes mirrored;
  for (std::size_t i = 0; i < nodes.size() && !problem_.green.even; ++i)
    mirrored[i] = {-1 * nodes[i].point, nodes[i].weight};
  Value value{};
  for (const TestPoint& test : tests_) {
    probes.sum(test.reflected ? std::span(mirrored).first(nodes.size()) : nodes, test.position,
               value);
    for (int c = 0; c < probes.size; ++c, column += stride) *column = test.scale[c] * value[c];
  }
}

Sites Projection::project(bool as_targets, double from, double to) const {
  Sites result;
  for (Index e = 0; e < problem_.count(); ++e) {
    const Patch& element = problem_.elements[e];
    result.first.push_back(std::ssize(result.sites));
    if (layout_.grid_of[e] == Layout::off_grid) continue;
    if (element.area == 0 || (as_targets && !problem_.galerkin())) {
      result.sites.push_back({Patch(element.centroid), {}, e, 1});
      continue;
    }
    const auto [nu, nv] = cuts(element, layout_.spacing);
    for (Index i = 0; i < static_cast<Index>(nu * nv); ++i) {
      const double u = std::floor(static_cast<double>(i) / nv);
      const double v = static_cast<double>(i) - u * nv;
      const Patch piece =
          nu * nv == 1 ? element : element.part(u / nu, (u + 1) / nu, v / nv, (v + 1) / nv);
      result.sites.push_back({piece, {}, e, piece.area / element.area});
    }
  }
  result.first.push_back(std::ssize(result.sites));
  result.weights.resize(result.sites.size() * offsets.size());

  const Index points = std::ssize(offsets);
  std::vector<double> matrix(static_cast<std::size_t>(rows_ * points));
  for (Index s = 0; s < points; ++s)
    sample(std::array{Node{position(offsets[s]) - 2 * position({}), 1}}, nullptr, &matrix[s],
           points);
  std::vector<linalg::Tikhonov<double>> solvers;
  for (Index worker = 0; worker < std::min<Index>(problem_.threads, std::ssize(result.sites));
       ++worker) {
    const linalg::TikhonovOptions options{
        rows_, points, 1, {.relative = 1e-4 * problem_.options.tolerance}};
    solvers.emplace_back(Executor::cpu({.threads = 1}), options)
        .factor(host_view(matrix.data(), rows_, points));
  }
  problem_.in_parallel(std::ssize(result.sites), 4096, from, to, [&](kernels::Share share) {
    constexpr Index together = 64;
    for (Index begin = share.begin; begin < share.end; begin += together) {
      solve(solvers[share.worker], as_targets, result, begin,
            std::min(begin + together, share.end));
    }
  });
  return result;
}

void Projection::solve(linalg::Tikhonov<double>& solver, bool as_targets, Sites& sites, Index begin,
                       Index end) const {
  const Index count = end - begin;
  const Index points = std::ssize(offsets);
  std::vector<double> fields(static_cast<std::size_t>(rows_ * count));
  std::vector<double> weights(static_cast<std::size_t>(points * count));
  Patch::Nodes nodes;
  for (Index i = 0; i < count; ++i) {
    Site& site = sites.sites[begin + i];
    for (int a = 0; a < 3; ++a)
      site.anchor[a] =
          std::llround(site.patch.centroid[a] / layout_.spacing - (layout_.stencil - 1) / 2.0);
    const int order = std::min(
        Patch::most_order,
        problem_.integrator.order(problem_.green, site.patch, inner_radius_ - layout_.spacing / 2));
    const std::span<const Node> rule = site.patch.rule(order, nodes);
    for (std::size_t n = 0; n < rule.size(); ++n)
      nodes[n].point = nodes[n].point - position(site.anchor);
    sample(rule,
           as_targets && problem_.is_slope(site.element) ? &problem_.elements[site.element].normal
                                                         : nullptr,
           &fields[i], count);
  }
  solver.apply(host_view(fields.data(), rows_, count), host_view(weights.data(), points, count));
  for (Index i = 0; i < count * points; ++i)
    sites.weights[begin * points + i] = weights[i % points * count + i / points];
}

Value Projection::through_grid(const double* target_weights, const double* source_weights,
                               const Vector& shift) const {
  // Two stencils' points differ in only (2 p - 1)^3 ways, so the kernel is evaluated once for each.
  const int p = layout_.stencil;
  const int side = 2 * p - 1;
  std::vector<Value> table(static_cast<std::size_t>(side * side * side));
  for (int k = 0; k < std::ssize(table); ++k) {
    const std::array<int, 3> index{k / (side * side), k / side % side, k % side};
    table[k] =
        problem_.green.at(layout_.spacing * (shift + Vector{index[0] - p + 1.0, index[1] - p + 1.0,
                                                            index[2] - p + 1.0}));
  }
  Value total{};
  for (std::size_t a = 0; a < offsets.size(); ++a) {
    for (std::size_t b = 0; b < offsets.size(); ++b) {
      const auto along = [&](int axis) { return offsets[a][axis] - offsets[b][axis] + p - 1; };
      const Value& between = table[(along(0) * side + along(1)) * side + along(2)];
      for (int c = 0; c < problem_.green.size; ++c)
        total[c] += target_weights[a] * source_weights[b] * between[c];
    }
  }
  return total;
}

// The grid is the same everywhere, so a source keeps its weights when it moves by whole spacings.
// Random pairs are moved to about `radius` apart in directions spread over the sphere, and the
// grid's entry is compared with the exact one, in the root mean square.
bool Projection::is_accurate_at(double radius, const Sites& targets, const Sites& sources,
                                std::mt19937_64& engine) const {
  constexpr int samples = 48;
  const Green& green = problem_.green;
  const double h = layout_.spacing;
  struct Squares {
    double error = 0;
    double size = 0;
  } values, slopes;
  for (int i = 0; i < samples; ++i) {
    const std::size_t t = engine() % targets.sites.size();
    const std::size_t s = engine() % sources.sites.size();
    const Site& target = targets.sites[t];
    const Vector direction = radius * on_sphere(i, samples, radius);
    const Vector shift{std::round(direction[0]), std::round(direction[1]),
                       std::round(direction[2])};
    if (norm(shift) < radius - 0.4) continue;
    std::array<Vector, 4> corners = sources.sites[s].patch.corners;
    for (Vector& corner : corners)
      corner = corner - position(sources.sites[s].anchor) + position(target.anchor) - h * shift;

    const Value exact = problem_.exact(target.element, target.patch, -1, Patch(corners));
    Value error = through_grid(&targets.weights[t * offsets.size()],
                               &sources.weights[s * offsets.size()], shift);
    for (int c = 0; c < green.size; ++c) error[c] -= exact[c];
    // A normal derivative can vanish by symmetry, so it is held to the size of the whole gradient.
    const bool slope = problem_.is_slope(target.element);
    Squares& squares = slope ? slopes : values;
    squares.error += std::pow(magnitude(error), 2);
    squares.size +=
        std::pow(slope ? magnitude(green.at(h * shift)) / (h * radius) : magnitude(exact), 2);
  }
  // A kernel that dies away fast is held to the size that a dipole's field would have fallen to.
  const double floor =
      samples * std::pow(magnitude(green.at({h, h / 2, h / 3})) / std::pow(radius, 3), 2);
  const double limit = std::pow(problem_.options.tolerance, 2);
  return values.error <= limit * std::max(values.size, floor) &&
         slopes.error <= limit * slopes.size;
}

// No bound on a stencil's error is both sharp and true of every kernel, so the radius is measured.
// The grid must first be accurate far away. The radius then shrinks until it no longer is.
std::optional<double> Projection::measure_near_radius(const Sites& targets,
                                                      const Sites& sources) const {
  std::mt19937_64 engine(3);
  for (const double far : {3.0, 8.0}) {
    if (!is_accurate_at(far * layout_.near_radius, targets, sources, engine)) return std::nullopt;
  }
  std::optional<double> least;
  for (int step = 0; step < 14; ++step) {
    const double radius = 1.7 * layout_.near_radius * std::pow(0.92, step);
    if (radius < layout_.stencil || !is_accurate_at(radius, targets, sources, engine)) break;
    least = radius;
  }
  return least;
}

}  // namespace kernfold::pfft::detail
