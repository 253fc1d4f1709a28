#include "host/vie/cover.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "host/core/validate.hpp"

namespace kernfold::vie {
namespace {

/// Past this, Gauss rules on the two sides of t = 0 are cheaper than one polynomial across it.
constexpr int most_interpolated = 13;

/// Multipliers of the shells that halve towards a singular point, which extrapolate their sum. What
/// is left inside shell l is a series in 2^(-l p) for p = power, power + 1, and so on.
std::vector<double> shell_factors(double power, double tolerance, int plain_shells) {
  std::vector<double> shares{1};  // Of the sums of 0, 1, .. shells.
  for (double error = 1; error > tolerance; power += 1) {
    const double ratio = std::exp2(-power);
    error *= ratio / (1 - ratio);
    shares.insert(shares.begin(), 0);
    for (std::size_t m = 0; m < shares.size(); ++m)
      shares[m] = (shares[m] - ratio * (m + 1 < shares.size() ? shares[m + 1] : 0)) / (1 - ratio);
  }
  std::vector<double> factors(static_cast<std::size_t>(plain_shells), 1);
  double rest = 1;
  for (std::size_t m = 0; m + 1 < shares.size(); ++m) factors.push_back(rest -= shares[m]);
  return factors;
}

/// A probe halves its distance this often, which takes it to the rounding of a cell's side.
constexpr int probe_shells = 52;
/// One into each octant, in no plane of symmetry, and of lengths that are spread over a shell.
constexpr std::array<Point, 8> probe_rays{{{0.97, 0.31, 0.59},
                                           {-0.23, 0.89, 0.47},
                                           {0.37, -0.13, 0.83},
                                           {-0.76, -0.67, 0.19},
                                           {0.53, 0.71, -0.29},
                                           {-0.41, 0.17, -0.64},
                                           {0.11, -0.58, -0.43},
                                           {-0.54, -0.49, -0.34}}};

}  // namespace

Cover::Cover(AxisRules& rules, const Kernel& kernel, const IntegralOptions& options,
             const std::array<bool, 3>& masses, bool differences, int level)
    : rules_(rules),
      kernel_(kernel),
      options_(options),
      wavenumber_(std::abs(kernel.wavenumber)),
      singularity_(kernel.function ? kernel.singularity : 1),
      masses_(masses),
      differences_(differences),
      level_(level) {
  for (const FactorPair& pair : rules.pairs)
    weight_degree_ = std::max(weight_degree_, pair.degree());
  if (options.subcells == 0) return;
  const AxisRules::Rule rule = rules.midpoints(static_cast<int>(options.subcells));
  patches.push_back({{rule, rule, rule}, 1});
}

double Cover::gap(const Region& region, int axis) const {
  return options_.sides[axis] *
         std::max({region.from[axis] - singular_[axis], singular_[axis] - region.to[axis], 0.0});
}

double Cover::distance(const Region& region) const {
  double squared = 0;
  for (int axis = 0; axis < 3; ++axis) squared += gap(region, axis) * gap(region, axis);
  return std::sqrt(squared);
}

std::array<int, 3> Cover::degrees(const Region& region, double tolerance) const {
  const double digits = std::log(3 / tolerance);
  std::array<int, 3> result{};
  for (int axis = 0; axis < 3; ++axis) {
    const double half = options_.sides[axis] * (region.to[axis] - region.from[axis]) / 2;
    if (half == 0) continue;
    // The singularity bounds the Bernstein ellipse, whose foci are the region's ends.
    const double across2 =
        std::pow(gap(region, (axis + 1) % 3), 2) + std::pow(gap(region, (axis + 2) % 3), 2);
    double major = 0;
    for (const double end : {region.from[axis], region.to[axis]})
      major += std::sqrt(std::pow(options_.sides[axis] * (end - singular_[axis]), 2) + across2) /
               (2 * half);
    const double by_distance = digits / std::acosh(std::max(major, 1.001));
    // A wave's Chebyshev coefficients are Bessel functions, below (phase / 2)^n / n!.
    int by_phase = 1;
    for (double size = 3 * wavenumber_ * half; size > tolerance;
         size *= wavenumber_ * half / 2 / by_phase)
      ++by_phase;
    result[axis] = std::max(static_cast<int>(std::ceil(by_distance)), by_phase);
    for (int i = 0; i < level_; ++i) result[axis] += std::max(2, 2 * result[axis] / 5);
  }
  return result;
}

kernels::vie::Offset Cover::operator()(const Point& offset) {
  if (options_.subcells > 0) return {offset, 0, 1};
  Point cells;
  Region all;
  for (int axis = 0; axis < 3; ++axis) {
    const double whole = std::round(offset[axis]);
    cells[axis] = std::abs(offset[axis] - whole) < 1e-14 ? whole : offset[axis];
    origin_[axis] = kernel_.function ? std::clamp(-cells[axis], -1.0, 1.0) : 0;
    singular_[axis] = -cells[axis] - origin_[axis];
    all.from[axis] = -1 - origin_[axis], all.to[axis] = 1 - origin_[axis];
  }

  const double apart = distance(all);
  if (apart > 0) {
    const double shortest = std::ranges::min(options_.sides);
    const double share = std::pow(shortest / apart, 2) + std::pow(shortest * wavenumber_, 2);
    std::array<int, 3> points = degrees(
        all, std::max(1e-15, options_.tolerance * (differences_ ? std::min(share, 1.0) : 1)));
    if (std::ranges::max(points) <= most_interpolated) {
      for (int& count : points) count = std::max(count, differences_ ? 3 : 2);
      const auto [entry, added] = distant_.try_emplace(points, std::ssize(patches));
      if (added) {
        patches.push_back({{rules_.interpolating(points[0]), rules_.interpolating(points[1]),
                            rules_.interpolating(points[2])},
                           1});
      }
      return {cells, entry->second, entry->second + 1};
    }
  }
  const Index begin = std::ssize(patches);
  add_pieces();
  return {cells, begin, std::ssize(patches)};
}

/// Cuts each axis where beta breaks and where the kernel is singular.
void Cover::add_pieces() {
  std::array<std::vector<std::pair<double, double>>, 3> pieces;
  for (int axis = 0; axis < 3; ++axis) {
    const std::array breaks{-1 - origin_[axis], -origin_[axis], 1 - origin_[axis]};
    for (const int side : {0, 1}) {
      const double from = breaks[side];
      const double to = breaks[side + 1];
      const double cut = singular_[axis] > from && singular_[axis] < to ? singular_[axis] : from;
      if (cut > from) pieces[axis].emplace_back(from, cut);
      pieces[axis].emplace_back(cut, to);
    }
    if (!masses_[axis]) continue;
    for (const double place : breaks) pieces[axis].emplace_back(place, place);
  }
  for (const auto& [x0, x1] : pieces[0]) {
    for (const auto& [y0, y1] : pieces[1]) {
      for (const auto& [z0, z1] : pieces[2]) {
        if (std::ranges::count(std::array{x1 - x0, y1 - y0, z1 - z0}, 0.0) > 1) continue;
        const Region region{{x0, y0, z0}, {x1, y1, z1}};
        distance(region) > 0 ? add_regular(region, 1) : add_singular(region);
      }
    }
  }
}

void Cover::add_regular(const Region& region, double factor) {
  Point lengths;
  for (int axis = 0; axis < 3; ++axis)
    lengths[axis] = options_.sides[axis] * (region.to[axis] - region.from[axis]);
  const auto longest = std::ranges::max_element(lengths) - lengths.begin();
  if (lengths[longest] > 1.5 * distance(region)) {
    Region lower = region;
    Region upper = region;
    lower.to[longest] = upper.from[longest] = (region.from[longest] + region.to[longest]) / 2;
    add_regular(lower, factor);
    add_regular(upper, factor);
    return;
  }
  const std::array<int, 3> needed = degrees(region, options_.tolerance);
  kernels::vie::Patch& patch = patches.emplace_back();
  patch.factor = factor;
  for (int axis = 0; axis < 3; ++axis) {
    patch.rules[axis] = rules_.gauss(origin_[axis], region.from[axis], region.to[axis],
                                     (needed[axis] + weight_degree_ + 1) / 2);
  }
}

// Along a ray, r^dimensions G(r) at distances that halve is a series like that of the shells, and
// is extrapolated in the same way. The core ends where beginning any deeper no longer changes the
// sum.
int Cover::core_shells(int dimensions) {
  if (!kernel_.function) return 0;
  const auto [entry, added] = core_shells_.try_emplace(dimensions, 0);
  if (!added) return entry->second;
  // A few rays are only a sample of a shell. The floor is the rounding of an extrapolated sum.
  const double tolerance = std::max(options_.tolerance / 100, 1e-13);
  const std::vector<double> factors = shell_factors(dimensions - singularity_, tolerance, 0);
  for (const Point& ray : probe_rays) {
    std::vector<Point> points(probe_shells);
    for (int shell = 0; shell < probe_shells; ++shell) {
      for (int axis = 0; axis < 3; ++axis)
        points[shell][axis] = std::ldexp(options_.sides[axis] * ray[axis], -shell);
    }
    probes += probe_shells;
    std::vector<Complex> terms;
    double size = 0;
    for (const Complex value : kernel_.function.at(points)) {
      // A formula may cancel to 0 / 0 long before its distance is 0.
      if (!std::isfinite(value.real() + value.imag())) break;
      terms.push_back(value * std::ldexp(1.0, -dimensions * static_cast<int>(terms.size())));
      size += std::abs(terms.back());
    }
    std::vector<Complex> sums;
    Complex outer = 0;
    for (std::size_t plain = 0; plain + factors.size() <= terms.size(); outer += terms[plain++])
      sums.push_back(std::inner_product(factors.begin(), factors.end(), &terms[plain], outer));
    int shells = static_cast<int>(sums.size());
    while (shells > 0 && std::abs(sums[shells - 1] - sums.back()) <= tolerance * size) --shells;
    if (sums.size() > 1 &&
        std::abs(sums.back() - sums[sums.size() - 2]) > options_.tolerance * size) {
      detail::reject(
          "singularity is {}, but even within {:.0e} of a cell the kernel is not r^{} times a "
          "smooth function. Give its power at 0, or widen its core",
          singularity_, std::ldexp(1.0, 2 - static_cast<int>(sums.size())), 0 - singularity_);
    }
    entry->second = std::max(entry->second, shells);
  }
  return entry->second;
}

/// The singular point is a corner of the region. Each shell is the region less its half there.
void Cover::add_singular(Region region) {
  int dimensions = 0;
  for (int axis = 0; axis < 3; ++axis) dimensions += region.from[axis] < region.to[axis] ? 1 : 0;
  // The series begins to converge once the phase and the weights change little across a shell.
  const double variation =
      1 + wavenumber_ * std::ranges::max(options_.sides) + weight_degree_ / 2.0;
  const int plain = std::max(static_cast<int>(std::log2(variation)), core_shells(dimensions));
  for (const double factor :
       shell_factors(dimensions - singularity_, options_.tolerance, plain + 4 * level_)) {
    for (int part = 7; part >= 0; --part) {
      Region half = region;
      bool exists = true;
      for (int axis = 0; axis < 3; ++axis) {
        const bool outer = (part >> axis & 1) == 1;
        exists = exists && !(outer && region.from[axis] == region.to[axis]);
        (outer == (singular_[axis] == region.from[axis]) ? half.from : half.to)[axis] =
            (region.from[axis] + region.to[axis]) / 2;
      }
      if (part == 0) {
        region = half;
      } else if (exists) {
        add_regular(half, factor);
      }
    }
  }
}

}  // namespace kernfold::vie
