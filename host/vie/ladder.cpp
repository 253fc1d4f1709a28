#include "host/vie/ladder.hpp"

#include <algorithm>
#include <cmath>

#include "host/core/validate.hpp"
#include "host/vie/grid.hpp"
#include "host/vie/parts.hpp"
#include "host/vie/tuning.hpp"

namespace kernfold::vie {
namespace {

/// The most radians that a wave may turn through in a cell of the first grid. Past this, errors
/// follow no law. A dense body resonates sharply, and so needs less. A soft one scatters little but
/// forwards, and the band-limited method needs only to hold its wave.
double first_phase(Complex relative, bool has_cut_cells) {
  if (relative.real() < 0) return tuning::metal_phase;
  if (has_cut_cells) {
    return std::min(tuning::most_phase, tuning::soft_phase / std::pow(1 + std::abs(relative - 1.0),
                                                                      tuning::phase_power));
  }
  return std::min(tuning::most_rooftop_phase,
                  tuning::rooftop_phase / std::pow(std::abs(relative), 0.4));
}

/// Rounds a number of cells up, unless it is barely over a whole one.
double whole_cells(double cells) { return std::ceil(cells - std::min(0.03 * cells, 0.3)); }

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
              .single_precision = options.single_precision.value_or(options.accuracy >= 1e-3),
              .gain = options.gain},
      bounds_(specimen.bounds),
      may_widen_(!options.single_precision) {
  if (!options.gain) specimen.require_no_gain();
  if (options.conducting_plane && bounds_.low[1] < -1e-9 * bounds_.extent(1))
    detail::reject("the body reaches down to y = {}, under the conducting plane", bounds_.low[1]);
  if (options.conducting_plane) bounds_.low[1] = std::max(bounds_.low[1], 0.0);

  // Rooftops take a box's edges far better, which outweighs their cost unless the contrast is low.
  common_.corrected =
      !specimen.geometry || std::abs(specimen.typical_contrast(options.background)) > 1.3;
  method = specimen.method(common_.corrected);
  const bool sampled = method == Method::band_limited;
  common_.corrected = !sampled;
  const Complex host = checked_wavenumber(wavelength, options.background);
  const double wavenumber = std::abs(host);
  common_.preconditioner = sampled && circulant_pays(specimen, options.background, wavenumber);
  // The cross sections' errors are well under the residual. Rooftops' integrals need more care.
  common_.tolerance = std::min(options.accuracy, 0.016) / (sampled ? 8 : 30);
  const double contrast = specimen.largest_contrast(options.background);
  if (host.imag() > 0) {
    // The optical theorem takes a small part of the forward amplitude, if the body is small or
    // weak.
    const double size = std::min(wavenumber * bounds_.longest() / 2, 1.0);
    common_.tolerance =
        std::max(common_.tolerance * size * size * std::min(contrast, 1.0) / 4, 1e-9);
    if (may_widen_ && common_.tolerance < 1e-5) common_.single_precision = false;
  }
  if (common_.single_precision) common_.tolerance = std::max(common_.tolerance, 1e-5);

  const bool has_cut_cells = sampled && specimen.geometry;
  double longest_side = first_phase(1, has_cut_cells) / wavenumber;
  Complex last = 0;
  specimen.for_each_permittivity([&](Complex eps) {
    if (std::exchange(last, eps) == eps) return;
    const Complex relative = eps / options.background;
    longest_side = std::min(longest_side, first_phase(relative, has_cut_cells) / wavenumber /
                                              std::sqrt(std::max(std::abs(relative), 1.0)));
  });
  if (specimen.geometry) {
    if (options.points.empty()) parts = distant_parts(specimen);
    is_soft_ = contrast < tuning::soft_contrast;
    if (contrast > tuning::mild_contrast) gap_ = specimen.geometry->narrowest_gap;
    choose_for_solids(specimen, longest_side);
    return;
  }

  // A few voxels are too few cells, however small they are.
  voxels_ = specimen.counts;
  longest_side = std::min(longest_side, bounds_.longest() / 4);
  while (skipped_ < 40 && std::ranges::max(grid(cuts(0)).sides) > longest_side) ++skipped_;
}

/// The first grid resolves the wave, the body, and its smallest solid if that is affordable.
void Ladder::choose_for_solids(const Specimen& specimen, double longest_side) {
  double side = std::min(longest_side, bounds_.longest() / tuning::cells_along_body);
  stands_ =
      method == Method::band_limited && common_.conducting_plane && bounds_.low[1] < 1.05 * side;
  if (stands_) bounds_.low[1] = 0;
  double volume = 0;
  double length = 0;
  for (const Bounds& part : parts.empty() ? std::vector{bounds_} : parts) {
    volume += part.volume();
    length = std::max(length, part.longest());
  }
  const double affordable =
      std::max(std::cbrt(volume / tuning::most_first_cells), length / tuning::most_first_length);
  for (const Bounds& solid : specimen.geometry->solid_bounds)
    side = std::min(side, std::max(solid.longest() / tuning::cells_along_solid, affordable));
  first_cuts_ = static_cast<Index>(std::min(whole_cells(bounds_.longest() / side), 1e7));
}

bool Ladder::fall_back() {
  const bool had_shortcut = common_.preconditioner || (may_widen_ && common_.single_precision);
  common_.preconditioner = false;
  if (may_widen_) common_.single_precision = false;
  return had_shortcut;
}

Index Ladder::cuts(int rung) const {
  if (first_cuts_ == 0) {
    const int step = rung + skipped_;
    return step == 0 ? 1 : Index{3 - step % 2} << (step - 1) / 2;
  }
  if (rung == 0) return first_cuts_;
  const Index last = cuts(rung - 1);
  const double ratio = rung == 1 && is_soft_ ? tuning::soft_refinement : tuning::refinement;
  return std::max<Index>(last + 1, 2 * std::lround(ratio * static_cast<double>(last) / 2));
}

Options Ladder::grid(Index cuts) const {
  Options options = common_;
  options.corner = bounds_.low;
  if (first_cuts_ > 0) {
    fit_solids(cuts, options);
    return options;
  }
  for (int a = 0; a < 3; ++a) {
    options.cells[a] = voxels_[a] * cuts;
    options.sides[a] = bounds_.extent(a) / static_cast<double>(options.cells[a]);
  }
  return options;
}

/// The body's extremes lie on the cells' faces, and the band-limited method has a margin of one.
void Ladder::fit_solids(Index cuts, Options& options) const {
  const bool sampled = method == Method::band_limited;
  const double longest = bounds_.longest() / static_cast<double>(cuts);
  const double thinnest = longest / (sampled ? 16 : 1e3);
  const double least = (sampled ? tuning::least_cells : tuning::cells_along_body) *
                       static_cast<double>(cuts) / static_cast<double>(first_cuts_);
  for (int a = 0; a < 3; ++a) {
    const double extent = bounds_.extent(a);
    double side = std::max(extent / whole_cells(std::max(extent / longest, least)), thinnest);
    double count = std::ceil(extent / side - 1e-6);
    const bool is_vertical = a == 1 && common_.conducting_plane;
    if (!sampled) {
      side = extent / count;
    } else if (is_vertical && stands_) {
      count += 1;
    } else {
      // A body that is thinner than a cell may be lies in the middle of one.
      count += 2;
      options.corner[a] += (extent - count * side) / 2;
      // A narrow gap is sampled far better in the middle of a cell than on a face.
      const double place = (gap_.place - options.corner[a]) / side;
      const double shift = std::ceil(place - 0.51) + 0.5 - place;
      if (a == gap_.axis && gap_.width < 2 * side && shift > 0.01 && !is_vertical) {
        options.corner[a] -= shift * side;
        count += 1;
      }
    }
    options.sides[a] = side;
    options.cells[a] = static_cast<Index>(count);
  }
}

}  // namespace kernfold::vie
