// The forms of these terms are those of the methods' errors. The factors of the likely error were
// measured on spheres and cubes, with indices from 1.3 to 7 and of gold.
#include "host/vie/error_model.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

#include "host/vie/resolution.hpp"
#include "host/vie/tuning.hpp"

namespace kernfold::vie {
namespace {

/// Each voxel's polarizability, (eps - 1) / (eps + 2), with a margin of empty ones.
std::vector<Complex> polarizabilities(const Specimen& specimen, Complex background) {
  const auto [n0, n1, n2] = specimen.counts;
  std::vector<Complex> values(static_cast<std::size_t>((n0 + 2) * (n1 + 2) * (n2 + 2)));
  for (Index i = 0; i < n0 * n1 * n2; ++i) {
    const Complex* const given = &specimen.permittivities[i * specimen.entries];
    const Complex eps = specimen.entries == 1 ? given[0] : (given[0] + given[4] + given[8]) / 3.0;
    if (std::norm(eps - background) <= 1e-30 * std::norm(eps)) continue;
    values[((i / (n1 * n2) + 1) * (n1 + 2) + i / n2 % n1 + 1) * (n2 + 2) + i % n2 + 1] =
        (eps - background) / (eps + background * Complex(2, 0.3));
  }
  return values;
}

/// The field is singular along the voxels' edges. A step of a staircase costs most, since it also
/// moves the surface that it stands for. Rooftops that leave out the faces pay for those too.
double error_of_edges(const Specimen& specimen, const Options& options) {
  const std::vector<Complex> p = polarizabilities(specimen, options.background);
  const std::array<Index, 3> steps{(specimen.counts[1] + 2) * (specimen.counts[2] + 2),
                                   specimen.counts[2] + 2, 1};
  double edges = 0;
  double faces = 0;
  double filled = 0;
  for (Index i = 0; i + steps[0] + steps[1] < std::ssize(p); ++i) {
    filled += p[i] == 0.0 ? 0 : 1;
    for (int a = 0; a < 3; ++a) {
      const Index across = steps[(a + 1) % 3];
      const std::array four{p[i], p[i + steps[a]], p[i + across], p[i + steps[a] + across]};
      const double bend = std::norm(four[0] - four[1] - four[2] + four[3]);
      if (bend > 0) edges += bend * (std::ranges::count(four, 0.0) == 3 ? 0.05 : 0.25);
      if (four[0] != four[1]) faces += 0.3 * std::abs(four[0] - four[1]);
    }
  }
  const double cuts =
      std::cbrt(static_cast<double>(options.cells[0] * options.cells[1] * options.cells[2]) /
                static_cast<double>(specimen.counts[0] * specimen.counts[1] * specimen.counts[2]));
  const bool has_faces = options.basis == Basis::all_faces || specimen.entries > 1;
  return (edges / std::pow(cuts, 1.3) + (has_faces ? 0 : faces / cuts)) / std::max(filled, 1.0);
}

}  // namespace

ErrorModel::ErrorModel(const Specimen& specimen, Complex background)
    : specimen_(specimen), contrast_(specimen.largest_contrast(background)) {
  double densest = std::norm(background);
  specimen.for_each_permittivity([&](Complex eps) {
    densest = std::max(densest, std::norm(eps));
    has_metal_ = has_metal_ || eps.real() < 0;
  });
  index_ = std::pow(densest, 0.25);
}

std::array<double, 2> ErrorModel::parts(const Options& grid) const {
  if (contrast_ == 0) return {};
  const Method method = specimen_.method(grid.corrected);
  if (is_sampled(grid)) {
    double across = HUGE_VAL;
    for (int a = 0; a < 3; ++a)
      across = std::min(across, specimen_.bounds.extent(a) / grid.sides[a]);
    return {0.003 * std::pow(contrast_, 1.3) * std::pow(phase(grid), 3),
            (has_metal_ ? 0.3 : 0.06 * strength()) / std::max(across, 1.0) +
                Resolution(specimen_, grid, 0.5).of_layers};
  }
  const double square = std::pow(phase(grid), 2);
  const double factor = method == Method::galerkin    ? 1.0 / 12
                        : method == Method::corrected ? 0.003 * square
                                                      : 0.014;
  return {factor * square, (has_metal_ ? 3 : 1) * error_of_edges(specimen_, grid)};
}

double ErrorModel::likely(const Options& grid) const {
  const auto [waves, surface] = parts(grid);
  return waves + surface;
}

std::string ErrorModel::warning(const Options& grid) const {
  const auto [waves, surface] = parts(grid);
  if (waves + surface <= 0.01) return {};
  return fmt::format(
      "the grid is too coarse for {}, and its error is likely to be {}. To have the grid chosen "
      "and "
      "the error estimated, give the body and an accuracy to scatter",
      waves > surface ? "the wavelength" : "the body's surface",
      waves + surface > 0.3 ? "over 30%" : fmt::format("about {:.0f}%", 100 * (waves + surface)));
}

/// A body in which the wave lags far can resonate, and two grids may miss that alike.
bool ErrorModel::is_mild(const Options& grid) const {
  if (!is_sampled(grid) || has_metal_ || contrast_ > tuning::mild_contrast) return false;
  const Geometry& geometry = *specimen_.geometry;
  double area = 0;
  for (const Interface& each : geometry.interfaces) area += each.materials[0] == 0 ? each.area : 0;
  const double width =
      6 * std::reduce(geometry.visible_volumes.begin(), geometry.visible_volumes.end()) / area;
  double excess = 0;
  specimen_.for_each_permittivity([&](Complex eps) {
    excess = std::max(excess, std::abs(std::sqrt(eps) - std::sqrt(grid.background)));
  });
  return 2 * std::numbers::pi * excess * width / grid.wavelength < tuning::mild_lag &&
         Resolution(specimen_, grid, 1).coat_weight < tuning::faint_coat;
}

/// The field is singular at an edge, and most of all at a metal's. Ties cost an error of low order,
/// though coarse grids may not show it. The field has a kink at a surface, so the samples of a thin
/// coat there cost an error of first order, which turns into one of second as the coat is resolved.
Orders ErrorModel::orders(const Options& grid, double absorbed) const {
  const double most = has_metal_ || contrast_ > 16 ? 2 : 4.5;
  if (!is_sampled(grid)) return {0.7, most, true};
  const Resolution resolution(specimen_, grid, absorbed);
  if (resolution.coat_weight > tuning::leading_coat) {
    const double order = 2 - 1 / (1 + tuning::coat_fading * resolution.coat_cells);
    return {order, order};
  }
  // The facets of a smooth mesh add up to less than this.
  const bool has_edges = specimen_.geometry->edges > specimen_.geometry->bounds.longest();
  if (has_edges && has_metal_) return {0.7, most};
  return {has_edges || resolution.coat_weight > tuning::faint_coat ? 1 : 1.3, most};
}

/// Surfaces and edges leave errors of low order. They are small, so on coarse grids the others hide
/// them. The error of a metal's ties stalls until its skin is several cells deep. The solves leave
/// a little too.
double ErrorModel::hidden(const Options& grid, double absorbed) const {
  const double residual = tuning::residual_share * grid.tolerance;
  const double skin = has_metal_ && !grid.corrected ? std::pow(phase(grid), 1.5) : 0;
  if (is_sampled(grid)) {
    const double waves = std::pow(phase(grid), 2) * std::pow(std::min(contrast_, 1.0), 0.25);
    return std::hypot(std::hypot(Resolution(specimen_, grid, absorbed).hidden, residual),
                      tuning::waves * waves, tuning::skin * skin);
  }
  const double across =
      std::cbrt(specimen_.bounds.volume() / (grid.sides[0] * grid.sides[1] * grid.sides[2]));
  const double edges = grid.corrected ? tuning::rooftop_edges : tuning::voxel_edges;
  return std::hypot(edges * strength() / std::pow(across, 1.3), tuning::voxel_skin * skin,
                    residual);
}

ErrorModel::Assessment ErrorModel::assess(std::span<const Rung> rungs, const Options& finest,
                                          bool enough) const {
  constexpr std::size_t sections = 3;
  constexpr std::size_t absorption = 1;
  const auto largest = [](const std::vector<double>& all) {
    return std::max({std::abs(all[0]), std::abs(all[1]), std::abs(all[2]), 1e-300});
  };
  const double absorbed = std::abs(rungs.back().values[absorption]) / largest(rungs.back().values);
  const double unconfirmed = enough ? 0 : 2 * likely(finest);
  Assessment found{extrapolate(rungs, sections, orders(finest, absorbed)),
                   std::hypot(hidden(finest, absorbed), unconfirmed)};
  auto& [values, errors] = found.limit;
  for (std::size_t i = 0; i < values.size(); ++i) {
    const double own = i == absorption ? std::hypot(hidden(finest, 1), unconfirmed) : found.hidden;
    errors[i] = std::hypot(errors[i], own * values[i]);
  }
  const double doubt = std::min(largest(errors) / largest(values) / tuning::lawless_error, 1.0);
  for (double& error : errors) error *= 1 + doubt;
  return found;
}

double ErrorModel::phase(const Options& grid) const {
  return 2 * std::numbers::pi * index_ * std::ranges::max(grid.sides) / grid.wavelength;
}

}  // namespace kernfold::vie
