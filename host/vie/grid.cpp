#include "host/vie/grid.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "host/core/state.hpp"
#include "host/core/validate.hpp"
#include "host/quadrature/legendre.hpp"
#include "host/vie/product.hpp"

namespace kernfold::vie {

kernels::vie::SmallRule small_rule(int points) {
  const quadrature::Rule rule = quadrature::gauss_legendre(points);
  kernels::vie::SmallRule small{points, {}, {}};
  std::ranges::copy(rule.nodes, small.nodes.begin());
  std::ranges::copy(rule.weights, small.weights.begin());
  return small;
}

Complex checked_wavenumber(double wavelength, Complex background) {
  if (!(wavelength > 0))
    detail::reject("wavelength is {}; it must be positive, or infinity for the static limit",
                   wavelength);
  if (!(background.real() > 0 && background.imag() >= 0 && std::isfinite(std::abs(background)))) {
    detail::reject(
        "background is ({}, {}); its real part must be positive, and its imaginary part at least 0",
        background.real(), background.imag());
  }
  return 2 * std::numbers::pi / wavelength * std::sqrt(background);
}

double bytes_needed(const Executor& executor, const Options& options, Method method, int ranks) {
  if (ranks > 1) {
    // The exchanged arrays and the tables that are no longer mirrored add about half.
    const Index planes = kernels::ceil_div(options.cells[0], ranks) + 2 * Slab::halo;
    return 1.5 * bytes_needed(executor, options, method) *
           std::min(static_cast<double>(planes) / static_cast<double>(options.cells[0]), 1.0);
  }
  double cells = 1;
  double faces = 3;
  for (const Index count : options.cells) {
    cells *= static_cast<double>(count);
    faces *= static_cast<double>(count + 1);
  }
  const bool sampled = method == Method::band_limited;
  const double product = toeplitz::convolver_bytes<Complex>(
      executor, convolution_of(swapped(options.cells), options.conducting_plane, sampled ? 1 : 2));
  const double working = product + 16 * (sampled ? 18 * cells : 7 * faces + 8 * cells);
  return (options.single_precision ? 0.5 : 1) * working + 16 *
                                                              (!sampled                 ? 22
                                                               : options.preconditioner ? 18
                                                                                        : 12) *
                                                              cells;
}

kernels::vie::Cells make_grid(const Executor& executor, const Options& options, Method method,
                              int ranks) {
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
  const Complex k = checked_wavenumber(options.wavelength, options.background);
  if (options.conducting_plane && options.corner[1] < 0)
    detail::reject("corner[1] is {}; the grid must be above the conducting plane",
                   options.corner[1]);

  const bool sampled = method == Method::band_limited;
  const auto [shortest, longest] = std::ranges::minmax(options.sides);
  // The band must hold the wave with room to spare.
  if (std::abs(k) * longest > (sampled ? 2.8 : max_phase)) {
    detail::reject(
        "the cells' side is {}, too large for the wavelength; it should be at most {:.3g}", longest,
        0.2 * std::numbers::pi / std::abs(k));
  }
  if (sampled && longest > 32 * shortest)
    detail::reject("the cells' sides are from {} to {}; they must be within 32 of each other",
                   shortest, longest);
  detail::require_memory(executor,
                         fmt::format("a grid of {} x {} x {} cells", options.cells[0],
                                     options.cells[1], options.cells[2]),
                         bytes_needed(executor, options, method, ranks));
  return cells_of(options, method);
}

kernels::vie::Cells cells_of(const Options& options, Method method) {
  return {swapped(options.cells),
          swapped(options.sides),
          swapped(options.corner),
          scalar_of(checked_wavenumber(options.wavelength, options.background)),
          options.conducting_plane,
          method == Method::band_limited ? 1 : 2};
}

}  // namespace kernfold::vie
