// The rules and the one-dimensional tables of kernels/vie/band_limited/symbol.hpp. Lengths here are
// in units of the cells' longest side.
#include "host/vie/band_symbol.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

#include "host/quadrature/legendre.hpp"
#include "host/vie/integrals.hpp"
#include "kernels/core/each.hpp"
#include "kernels/vie/band_limited/symbol.hpp"

namespace kernfold::vie {
namespace {

using kernels::vie::HeatSample;
using std::numbers::pi;

/// An image this many cells away sees no band limit. Only the grid's highest frequencies would.
constexpr double distant_image = 32;

constexpr int panel_nodes = 10;

/// Equal Gauss panels on [0, length].
quadrature::Rule panels_on(double length, double at_least) {
  static const quadrature::Rule panel = quadrature::gauss_legendre(panel_nodes);
  const int count = static_cast<int>(std::ceil(at_least));
  quadrature::Rule rule;
  for (int p = 0; p < count; ++p) {
    for (std::size_t i = 0; i < panel.nodes.size(); ++i) {
      rule.nodes.push_back((p + panel.nodes[i]) * length / count);
      rule.weights.push_back(panel.weights[i] * length / count);
    }
  }
  return rule;
}

/// A rule on [0, last] that is even near 0, and logarithmic once the heat has crossed a cell.
quadrature::Rule time_rule(double last, double shortest, double digits) {
  const double first = 0.02 * shortest * shortest;
  const double range = std::log1p(last / first);
  quadrature::Rule rule = panels_on(range, std::max(2.0, range * digits / 24));
  for (std::size_t i = 0; i < rule.nodes.size(); ++i) {
    rule.weights[i] *= first * std::exp(rule.nodes[i]);
    rule.nodes[i] = first * std::expm1(rule.nodes[i]);
  }
  return rule;
}

/// (count, times) samples at the offsets (lift + j) side.
std::vector<HeatSample> heat_table(const std::vector<double>& times, double side, Index count,
                                   double lift) {
  if (times.empty()) return {};
  const quadrature::Rule band = panels_on(
      pi / side, (static_cast<double>(count) + lift) / 2 + 2 * std::sqrt(times.back()) / side);
  std::vector<double> decays;
  for (std::size_t q = 0; q < band.nodes.size(); ++q) {
    for (const double t : times)
      decays.push_back(band.weights[q] / pi * std::exp(-t * band.nodes[q] * band.nodes[q]));
  }

  std::vector<HeatSample> table(static_cast<std::size_t>(count) * times.size());
  for (Index j = 0; j < count; ++j) {
    const double x = (lift + static_cast<double>(j)) * side;
    HeatSample* const samples = &table[j * times.size()];
    for (std::size_t q = 0; q < band.nodes.size(); ++q) {
      const double xi = band.nodes[q];
      const Complex phase = std::polar(1.0, xi * x);
      const Point waves{phase.real(), -xi * phase.imag(), -xi * xi * phase.real()};
      for (std::size_t t = 0; t < times.size(); ++t) {
        for (int d = 0; d < 3; ++d)
          samples[t].limited[d] += decays[q * times.size() + t] * waves[d];
      }
    }
    for (std::size_t t = 0; t < times.size(); ++t) {
      const double rate = 0.5 / times[t];
      const double exponent = x * x * rate / 2;
      const double heat = exponent > 80 ? 0 : std::exp(-exponent) * std::sqrt(rate / (2 * pi));
      samples[t].whole = {heat, -x * rate * heat, (x * x * rate - 1) * rate * heat};
    }
  }
  return table;
}

/// At the origin the rest is isotropic, so its second derivatives follow from the Helmholtz
/// equation.
Complex centre_of_rest(Complex k, double last) {
  Complex series = 0;
  Complex term = 1 / std::sqrt(last);
  for (double n = 0; std::norm(term) > 1e-34 * std::norm(series); ++n) {
    series += term / (0.5 - n);
    term *= k * k * last / (n + 1);
  }
  const Complex rest = Complex(0, 1) * k / (4 * pi) + series / std::pow(4 * pi, 1.5);
  return (2.0 * k * k * rest - std::exp(k * k * last) / std::pow(4 * pi * last, 1.5)) / 3.0;
}

/// The rest and the integrand both grow as exp(t k^2) there, and cancel. On a grid with few cells
/// to a wavelength that would magnify the rule's error, so the rule itself carries the rest from
/// the end of its first panel to the last time.
Complex centre_for(const quadrature::Rule& rule, Complex k, double last) {
  if (rule.nodes.empty()) return centre_of_rest(k, last);
  const auto first = rule.weights.begin();
  Complex centre = centre_of_rest(k, std::reduce(first, first + panel_nodes));
  for (std::size_t i = panel_nodes; i < rule.nodes.size(); ++i) {
    const double t = rule.nodes[i];
    centre -= rule.weights[i] * std::exp(k * k * t) * (k * k - 0.5 / t) / std::pow(4 * pi * t, 1.5);
  }
  return centre;
}

}  // namespace

Array<kernels::vie::Scalar> band_blocks(const Executor& executor, const kernels::vie::Cells& grid,
                                        double tolerance, const Offsets& offsets) {
  const double unit = std::ranges::max(grid.sides);
  const Point sides{grid.sides[0] / unit, grid.sides[1] / unit, grid.sides[2] / unit};
  const Complex k = Complex(grid.wavenumber.re, grid.wavenumber.im) * unit;
  const double digits = -std::log(std::max(tolerance, 1e-11));
  const double last = digits / (pi * pi - std::norm(k));
  const quadrature::Rule rule = offsets.lift * sides[2] > distant_image
                                    ? quadrature::Rule{}
                                    : time_rule(last, std::ranges::min(sides), digits);

  detail::PlanBase memory(executor);
  std::vector<kernels::vie::Scalar> weights;
  weights.reserve(rule.nodes.size());
  for (std::size_t t = 0; t < rule.nodes.size(); ++t)
    weights.push_back(scalar_of(rule.weights[t] * std::exp(k * k * rule.nodes[t])));
  std::array<const HeatSample*, 3> heat{};
  for (int a = 0; a < 3; ++a) {
    const double lift = a == 2 ? offsets.lift : a == 0 ? static_cast<double>(offsets.first) : 0;
    const bool repeats = a > (offsets.first > 0 ? 1 : 0) && lift == 0 && sides[a] == sides[a - 1] &&
                         offsets.counts[a] <= offsets.counts[a - 1];
    heat[a] = repeats ? heat[a - 1]
                      : memory.upload(heat_table(rule.nodes, sides[a], offsets.counts[a], lift));
  }

  detail::Scratch<kernels::vie::Scalar> blocks(executor, {6, offsets.size()});
  for_each_entry(memory.context,
                 kernels::vie::BandSymbol{
                     offsets.counts[0] * offsets.counts[1], offsets.counts[2], offsets.counts[1],
                     sides, offsets.first, offsets.lift, scalar_of(k),
                     static_cast<int>(weights.size()), heat, memory.upload(weights), 2 * pi * last,
                     scalar_of(centre_for(rule, k, last)), offsets.sign, blocks.data()});
  return blocks;
}

}  // namespace kernfold::vie
