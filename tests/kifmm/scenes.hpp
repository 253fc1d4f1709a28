// Sets of rings, as rows (r, z).
#pragma once

#include <cmath>
#include <numbers>
#include <random>
#include <vector>

#include "kernfold/kernfold.hpp"

namespace kernfold::test {

using Rings = std::vector<double>;

inline Index count_of(const Rings& rings) { return std::ssize(rings) / 2; }
inline View<const double> view_of(const Rings& rings) {
  return host_view(rings.data(), count_of(rings), 2);
}

/// Ring i is place(t, a, b), where t runs evenly through (0, 1), and a and b are random in it.
template <class Place>
Rings rings_at(Index count, const Place& place) {
  std::mt19937_64 engine(count);
  std::uniform_real_distribution<double> uniform;
  Rings rings;
  for (Index i = 0; i < count; ++i) {
    const double a = uniform(engine);
    const kifmm::Point point =
        place((static_cast<double>(i) + 0.5) / static_cast<double>(count), a, uniform(engine));
    rings.insert(rings.end(), {point.r, point.z});
  }
  return rings;
}

inline Rings square(Index count, double left = 0, double side = 1) {
  return rings_at(
      count, [=](double, double a, double b) { return kifmm::Point{left + side * a, side * b}; });
}

/// The section of a sphere, or of a torus if centre > 1.
inline Rings circle(Index count, double centre = 0) {
  return rings_at(count, [=](double t, double, double) {
    const double angle = (centre > 1 ? 2 : 1) * std::numbers::pi * t;
    return kifmm::Point{centre + std::sin(angle), std::cos(angle)};
  });
}

/// Twelve decades of distance from a point.
inline Rings cluster(Index count, kifmm::Point centre) {
  return rings_at(count, [=](double, double a, double b) {
    const double distance = std::pow(1e-12, a);
    return kifmm::Point{centre.r + distance * std::sin(3 * b),
                        centre.z + distance * std::cos(3 * b)};
  });
}

inline Rings joined(Rings rings, const Rings& more) {
  rings.insert(rings.end(), more.begin(), more.end());
  return rings;
}

}  // namespace kernfold::test
