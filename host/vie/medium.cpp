#include "host/vie/medium.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "host/core/state.hpp"
#include "host/core/validate.hpp"
#include "host/quadrature/legendre.hpp"
#include "host/vie/product.hpp"

namespace kernfold::vie {
namespace {

constexpr double cells_a_wavelength = 10;

/// At the peak, which is in a solve.
double bytes_needed(const Executor& executor, const Options& options) {
  double cells = 1;
  double faces = 3;
  for (const Index count : options.cells) {
    cells *= static_cast<double>(count);
    faces *= static_cast<double>(count + 1);
  }
  const double product = toeplitz::convolver_bytes<Complex>(
      executor, convolution_of(swapped(options.cells), options.conducting_plane));
  const double working = product + 16 * (7 * faces + 8 * cells);
  return (options.single_precision ? 0.5 : 1) * working + 16 * 22 * cells;
}

/// So that the matrix's diagonal is near 1: a half rooftop's square has the mean 1 / 3, and its
/// charges give back about a third of that.
std::vector<double> face_scales(const kernels::vie::Cells& grid, const Medium& medium,
                                Basis basis) {
  const auto [n0, n1, n2] = grid.counts;
  const std::array<Index, 3> steps{3 * (n1 + 1) * (n2 + 1), 3 * (n2 + 1), 3};
  std::vector<double> scales(static_cast<std::size_t>((n0 + 1) * steps[0]));
  std::vector<char> sides(scales.size());
  for (Index cell = 0; cell < grid.size(); ++cell) {
    if (medium.shares[cell] == 0.0) continue;
    const double diagonal = std::norm(medium.shares[cell]) *
                            (std::sqrt(std::norm(medium.resistances[cell])) / 3 + 1.0 / 9);
    const Index corner = cell / (n1 * n2) * steps[0] + cell / n2 % n1 * steps[1] + cell % n2 * 3;
    for (int axis = 0; axis < 3; ++axis) {
      for (const Index face : {corner + axis, corner + axis + steps[axis]}) {
        scales[face] += diagonal;
        ++sides[face];
      }
    }
  }
  for (std::size_t face = 0; face < scales.size(); ++face)
    scales[face] =
        sides[face] < (basis == Basis::all_faces ? 1 : 2) ? 0 : 1 / std::sqrt(scales[face]);
  return scales;
}

}  // namespace

kernels::vie::SmallRule small_rule(int points) {
  const quadrature::Rule rule = quadrature::gauss_legendre(points);
  kernels::vie::SmallRule small{points, {}, {}};
  std::ranges::copy(rule.nodes, small.nodes.begin());
  std::ranges::copy(rule.weights, small.weights.begin());
  return small;
}

kernels::vie::Cells make_grid(const Executor& executor, const Options& options) {
  for (int axis = 0; axis < 3; ++axis) {
    detail::require_range(fmt::format("cells[{}]", axis), options.cells[axis], 1, 4096);
    if (!(std::abs(options.corner[axis]) <= 1e9 * std::abs(options.sides[axis])) &&
        options.sides[axis] > 0)
      detail::reject("corner[{}] is {}; it must be within 1e9 cells of 0", axis,
                     options.corner[axis]);
  }
  require_sides(options.sides);
  detail::require_tolerance(options.tolerance, options.single_precision ? 1e-5 : 1e-12);
  detail::require_range("max_iterations", options.max_iterations, 0, Shape::max_size);
  if (!(options.wavelength > 0))
    detail::reject("wavelength is {}; it must be positive, or infinity for the static limit",
                   options.wavelength);
  const Complex background = options.background;
  if (!(background.real() > 0 && background.imag() >= 0 && std::isfinite(std::abs(background)))) {
    detail::reject(
        "background is ({}, {}); its real part must be positive, and its imaginary part at least 0",
        background.real(), background.imag());
  }
  if (options.conducting_plane && options.corner[1] < 0)
    detail::reject("corner[1] is {}; the grid must be above the conducting plane",
                   options.corner[1]);

  const Complex k = 2 * std::numbers::pi / options.wavelength * std::sqrt(background);
  if (std::abs(k) * std::ranges::max(options.sides) > max_phase) {
    detail::reject("the cells' side is {}, many times the wavelength; it should be at most {:.3g}",
                   std::ranges::max(options.sides),
                   2 * std::numbers::pi / std::abs(k) / cells_a_wavelength);
  }
  detail::require_memory(executor,
                         fmt::format("a grid of {} x {} x {} cells", options.cells[0],
                                     options.cells[1], options.cells[2]),
                         bytes_needed(executor, options));
  return {swapped(options.cells), swapped(options.sides), swapped(options.corner), scalar_of(k),
          options.conducting_plane};
}

Medium::Medium(const Executor& executor, const View<const Complex>& permittivity,
               const kernels::vie::Cells& grid, const Options& options) {
  const auto [n0, n1, n2] = options.cells;
  detail::require_shape({"permittivity", permittivity}, {n0, n1, n2});
  detail::require_in(executor, permittivity.space() == Space::host ? Space::host : executor.space(),
                     {"permittivity", permittivity});
  std::vector<Complex> given(static_cast<std::size_t>(grid.size()));
  executor.state().copy(permittivity.data(), given.data(), given.size() * sizeof(Complex));
  executor.state().wait();

  shares.resize(given.size());
  resistances.resize(given.size());
  double densest = std::norm(options.background);
  for (Index i = 0; i < grid.size(); ++i) {
    const Complex eps = given[i];
    if (!(std::norm(eps) >= 1e-60 && std::norm(eps) <= 1e60)) {
      detail::reject("permittivity[{}, {}, {}] is ({}, {}); its size must be from 1e-30 to 1e30",
                     i / (n1 * n2), i / n2 % n1, i % n2, eps.real(), eps.imag());
    }
    // A difference that is only rounding is none.
    if (std::norm(eps - options.background) <= 1e-30 * std::norm(eps)) continue;
    densest = std::max(densest, std::norm(eps));
    const Index cell = (i / (n1 * n2) * n2 + i % n2) * n1 + i / n2 % n1;
    resistances[cell] = options.background / (eps - options.background);
    shares[cell] = options.basis == Basis::all_faces ? (eps - options.background) / eps : 1;
  }
  scales = face_scales(grid, *this, options.basis);

  const double wavelength = options.wavelength / std::pow(densest, 0.25);
  const double side = std::ranges::max(options.sides);
  if (side > 1.000001 * wavelength / cells_a_wavelength) {
    warning = fmt::format(
        "the grid is too coarse: it has {:.3g} cells a wavelength in the densest material; for {} "
        "the cells' side must be at most {:.3g}, not {:.3g}",
        wavelength / side, cells_a_wavelength, wavelength / cells_a_wavelength, side);
  }
}

}  // namespace kernfold::vie
