#include "host/vie/ladder.hpp"

#include <algorithm>
#include <cmath>

#include "host/core/validate.hpp"
#include "host/vie/grid.hpp"

namespace kernfold::vie {
namespace {

/// The most radians that a wave may turn through in a cell of the first grid. Past this, errors
/// follow no law. A dense body resonates sharply, and so needs less.
double first_phase(Complex relative) {
  return relative.real() < 0 ? 1.5 : std::min(1.75, 2.3 / std::pow(std::abs(relative), 0.4));
}

/// Whether the circulant preconditioner saves time. It needs one dielectric that fills much of the
/// grid. It then halves the iterations, once a wave inside lags some radians behind one outside.
bool circulant_pays(const Specimen& specimen, Complex background, double wavenumber) {
  const Complex typical = specimen.typical_contrast(background);
  bool alike = true;
  specimen.for_each_permittivity([&](Complex eps) {
    const bool is_empty = !specimen.geometry && eps == background;
    alike = alike && (is_empty || (eps.real() > 0 && std::abs(eps / background - 1.0 - typical) <=
                                                         std::abs(typical) / 2));
  });
  const double volume = specimen.geometry ? std::ranges::max(specimen.geometry->volumes)
                                          : specimen.voxel_volume(background);
  const double lag =
      std::abs(std::sqrt(typical + 1.0) - 1.0) * wavenumber * specimen.bounds.longest();
  return alike && volume > 0.4 * specimen.bounds.volume() && lag > 4;
}

}  // namespace

Ladder::Ladder(const Specimen& specimen, double wavelength, const ScatterOptions& options)
    : common_{.wavelength = wavelength,
              .background = options.background,
              .conducting_plane = options.conducting_plane,
              .max_iterations = options.max_iterations,
              .single_precision = options.single_precision.value_or(options.accuracy >= 1e-3)},
      bounds_(specimen.bounds),
      may_widen_(!options.single_precision) {
  if (options.conducting_plane && bounds_.low[1] < -1e-9 * bounds_.extent(1))
    detail::reject("the body reaches down to y = {}, under the conducting plane", bounds_.low[1]);
  if (options.conducting_plane) bounds_.low[1] = std::max(bounds_.low[1], 0.0);

  const double wavenumber = std::abs(checked_wavenumber(wavelength, options.background));
  double longest_side = first_phase(1) / wavenumber;
  Complex last = 0;
  specimen.for_each_permittivity([&](Complex eps) {
    if (std::exchange(last, eps) == eps) return;
    const Complex relative = eps / options.background;
    longest_side =
        std::min(longest_side, first_phase(relative) / wavenumber / std::sqrt(std::abs(relative)));
  });

  // Rooftops take a box's edges far better, which outweighs their cost unless the contrast is low.
  common_.corrected =
      !specimen.geometry || std::abs(specimen.typical_contrast(options.background)) > 1.3;
  method = specimen.method(common_.corrected);
  const bool sampled = method == Method::band_limited;
  common_.corrected = !sampled;
  common_.preconditioner = sampled && circulant_pays(specimen, options.background, wavenumber);
  // The cross sections' errors are well under the residual. Rooftops' integrals need more care.
  common_.tolerance = std::max(std::min(options.accuracy, 0.016) / (sampled ? 8 : 30),
                               common_.single_precision ? 1e-5 : 0);
  if (specimen.geometry) {
    margin_ = sampled;
    choose_for_solids(specimen, longest_side);
    return;
  }

  // A few voxels are too few cells, however small they are.
  units_ = specimen.counts;
  longest_side = std::min(longest_side, bounds_.longest() / 4);
  for (int a = 0; a < 3; ++a) unit_sides_[a] = bounds_.extent(a) / static_cast<double>(units_[a]);
  while (skipped_ < 40 &&
         std::ranges::max(unit_sides_) > longest_side * static_cast<double>(cuts(0)))
    ++skipped_;
}

/// The first grid has three cells to a unit, six across the body, and three across its smaller
/// solids if that takes no more than 48 in all. The body's extremes lie on the cells' faces.
void Ladder::choose_for_solids(const Specimen& specimen, double longest_side) {
  constexpr double most_oblong = 16;
  skipped_ = 2;
  stands_ = margin_ && common_.conducting_plane &&
            bounds_.low[1] < std::min(longest_side, bounds_.longest() / 6);
  if (stands_) bounds_.low[1] = 0;
  for (int a = 0; a < 3; ++a) {
    const double extent = bounds_.extent(a);
    double side = std::min(longest_side, extent / 6);
    for (const Bounds& solid : specimen.geometry->solid_bounds)
      side = std::min(side, std::max(solid.extent(a) / 3, extent / 48));
    units_[a] = static_cast<Index>(std::min(std::ceil(extent / side / 3 - 0.15), 1e5));
    unit_sides_[a] = extent / static_cast<double>(units_[a]);
  }
  const double thinnest = std::ranges::max(unit_sides_) / (margin_ ? most_oblong : 1e3);
  for (double& side : unit_sides_) side = std::max(side, thinnest);
}

bool Ladder::fall_back() {
  const bool had_shortcut = common_.preconditioner || (may_widen_ && common_.single_precision);
  common_.preconditioner = false;
  if (may_widen_) common_.single_precision = false;
  return had_shortcut;
}

Index Ladder::cuts(int rung) const {
  const int step = rung + skipped_;
  return step == 0 ? 1 : Index{3 - step % 2} << (step - 1) / 2;
}

Options Ladder::grid(Index cuts) const {
  Options options = common_;
  for (int a = 0; a < 3; ++a) {
    const double extent = bounds_.extent(a);
    const double count = std::ceil(extent / unit_sides_[a] * static_cast<double>(cuts) - 1e-6);
    // A body that is thinner than a cell may be lies in the middle of one.
    const double side = margin_ ? unit_sides_[a] / static_cast<double>(cuts) : extent / count;
    const double margin = margin_ ? 1 : 0;
    const bool stands = stands_ && a == 1;
    options.sides[a] = side;
    options.cells[a] = static_cast<Index>(count + (stands ? 1 : 2) * margin);
    options.corner[a] =
        stands || !margin_ ? bounds_.low[a] : bounds_.low[a] + (extent - (count + 2) * side) / 2;
  }
  return options;
}

}  // namespace kernfold::vie
