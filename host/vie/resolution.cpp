// Each material has a weight, which is its share of the body's polarisation or of its loss. Its
// errors are then those of its own surfaces and layers, so that a small core or a thin coat which
// does most of the absorbing counts for more than its volume.
#include "host/vie/resolution.hpp"

#include <algorithm>
#include <cmath>

#include "host/vie/tuning.hpp"

namespace kernfold::vie {
namespace {

/// One of the numbered materials of Interface and Layer.
struct Constituent {
  Complex eps = 1;      ///< Over the background's.
  double volume = 0;    ///< That it fills.
  double enclosed = 0;  ///< The same, with any core that it coats.
  double weight = 0;
  double cut = 0;         ///< The volume of the cells that its surfaces cut.
  double strong_cut = 0;  ///< The same, times the strength of those surfaces.
};

/// Of a surface. It runs from 0 to 1.
double strength(const Constituent& one, const Constituent& other) {
  const double jump = std::norm(one.eps - other.eps);
  return jump / (jump + 4 * std::abs(one.eps * other.eps));
}

std::vector<Constituent> constituents(const Specimen& specimen, Complex background,
                                      double absorbed) {
  const Geometry& geometry = *specimen.geometry;
  std::vector<Constituent> all(1 + specimen.permittivities.size());
  for (std::size_t i = 0; i + 1 < all.size(); ++i) {
    all[i + 1].eps = specimen.permittivities[i] / background;
    all[i + 1].volume = geometry.visible_volumes[i];
    all[geometry.materials[i]].enclosed += geometry.volumes[i];
  }
  const auto moment = [](const Constituent& of) {
    return of.volume * std::abs(of.eps - 1.0) / (std::abs(of.eps - 1.0) + 3);
  };
  const auto loss = [&](const Constituent& of) {
    return of.volume * std::abs((of.eps * background).imag()) * (1 + 2 / std::norm(of.eps));
  };
  double moments = 0;
  double losses = 0;
  for (const Constituent& each : all) {
    moments += moment(each);
    losses += loss(each);
  }
  for (Constituent& each : all) {
    each.enclosed = std::max(each.enclosed, each.volume);
    each.weight = std::max(moments > 0 ? moment(each) / moments : 0,
                           losses > 0 ? absorbed * loss(each) / losses : 0);
  }
  return all;
}

/// Sums over the layers that are thinner than about a cell.
struct LayerTerms {
  double sheet = 0;     ///< A sheet aliases most where it is about half a cell thick.
  double metal = 0;     ///< The samples of a metal one then resonate, unless it is lossy.
  double on_metal = 0;  ///< A coat blurs the surface of a metal.
  double noise = 0;     ///< A coat feels the noise in the flux across the surface under it.
  double gap = 0;       ///< The field in a gap grows as it narrows, up to the ratio of the eps.
  double coat_weight = 0;
  double coat_cells = 0;  ///< Times that weight.
  double coat_cut = 0;    ///< The same for the share of cut cells.

  void add(const Layer& layer, const std::vector<Constituent>& all, double side) {
    const auto [before, within, after] = layer.materials;
    const Constituent& one = all[before];
    const Constituent& own = all[within];
    const Constituent& other = all[after];
    const double cells = layer.thickness / side;
    const double unresolved = layer.area / (1 + std::pow(cells, 4));
    const double weakest = std::min(strength(one, own), strength(own, other));
    const double ratio = std::min(std::abs(one.eps), std::abs(other.eps)) / std::abs(own.eps);
    if (ratio > 1 && one.volume > 0 && other.volume > 0) {
      gap += unresolved * side * weakest * std::min(1 + 1 / cells, ratio) *
             std::min(one.weight / one.enclosed, other.weight / other.enclosed);
    }
    if (!(own.volume > 0)) return;

    const double weight = own.weight * unresolved * layer.thickness / own.volume;
    const double aliased = weight * std::min(1.0, 3 * cells);
    if (own.eps.real() < 0) {
      const double quality = -own.eps.real() / std::max(own.eps.imag(), -own.eps.real() / 3);
      metal += aliased * std::pow(quality, 3);
    } else if (std::min(one.eps.real(), other.eps.real()) < 0) {
      on_metal += aliased * weakest;
    }
    if (one.eps == other.eps) {
      sheet += aliased * weakest;
      return;
    }
    noise += weight * 2 / (1 + std::norm(own.eps));
    coat_weight += weight;
    coat_cells += weight * cells;
    coat_cut += weight * own.cut / own.enclosed;
  }
};

}  // namespace

Resolution::Resolution(const Specimen& specimen, const Options& grid, double absorbed) {
  const Geometry& geometry = *specimen.geometry;
  std::vector<Constituent> all = constituents(specimen, grid.background, absorbed);
  double strongest = 0;
  for (const auto& [materials, axis, area] : geometry.interfaces) {
    const double own = strength(all[materials[0]], all[materials[1]]);
    strongest = std::max(strongest, own);
    for (const int material : materials) {
      all[material].cut += area * grid.sides[axis];
      all[material].strong_cut += area * grid.sides[axis] * own;
    }
  }

  // The samples of a surface alias, which costs a small error of first order. Its curvature costs
  // one of third order, and the field is singular at its edges.
  double aliasing = 0;
  double curvature = 0;
  double cut = 0;
  double volume = 0;
  for (const Constituent& each : all) {
    if (!(each.volume > 0)) continue;
    aliasing += each.weight * each.strong_cut / each.enclosed;
    curvature += each.weight * std::pow(each.cut / each.enclosed, 3);
    cut += each.weight * each.cut / each.enclosed;
    volume += each.volume;
  }
  const double face = std::pow(grid.sides[0] * grid.sides[1] * grid.sides[2], 2.0 / 3);
  const double edges =
      volume > 0 ? strongest * cut * std::pow(geometry.edges * face / volume, 0.65) : 0;

  LayerTerms layers;
  for (const Layer& layer : geometry.layers) layers.add(layer, all, grid.sides[layer.axis]);
  coat_weight = layers.coat_weight;
  coat_cells = coat_weight > 0 ? layers.coat_cells / coat_weight : 0;
  of_layers = tuning::coat * layers.coat_cut + tuning::gap * layers.gap;
  for (const double term :
       {tuning::aliasing * aliasing, tuning::curvature * curvature, tuning::edges * edges,
        tuning::sheet * layers.sheet, tuning::metal_layer * layers.metal,
        tuning::layer_on_metal * layers.on_metal, tuning::coat_noise * layers.noise,
        tuning::coat_floor * std::min(1.0, coat_weight / tuning::leading_coat),
        tuning::gap * layers.gap})
    hidden = std::hypot(hidden, term);
}

}  // namespace kernfold::vie
