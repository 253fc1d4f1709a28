#pragma once

#include <algorithm>
#include <cmath>
#include <span>
#include <string>
#include <vector>

#include "kernels/pfft/tree/site.hpp"
#include "kernfold/pfft/operator.hpp"

namespace kernfold::pfft {

using kernels::pfft::operator+, kernels::pfft::operator-, kernels::pfft::operator*;
using kernels::pfft::cross, kernels::pfft::dot, kernels::pfft::norm;
using kernels::pfft::over_four_pi;

struct Box {
  Vector low{HUGE_VAL, HUGE_VAL, HUGE_VAL};
  Vector high{-HUGE_VAL, -HUGE_VAL, -HUGE_VAL};

  void add(const Vector& point) {
    for (int a = 0; a < 3; ++a)
      low[a] = std::min(low[a], point[a]), high[a] = std::max(high[a], point[a]);
  }
  void add(const Box& other) { add(other.low), add(other.high); }

  [[nodiscard]] Box grown(double margin) const {
    const Vector all{margin, margin, margin};
    return {low - all, high + all};
  }

  [[nodiscard]] double squared_distance(const Box& other) const {
    Vector gap{};
    for (int a = 0; a < 3; ++a)
      gap[a] = std::max(0.0, std::max(low[a] - other.high[a], other.low[a] - high[a]));
    return dot(gap, gap);
  }

  [[nodiscard]] bool meets(const Box& other) const {
    double gap = 0;
    for (int a = 0; a < 3; ++a)
      gap = std::max(gap, std::max(low[a] - other.high[a], other.low[a] - high[a]));
    return gap == 0;
  }

  [[nodiscard]] bool meets_ray(const Vector& start, const Vector& direction,
                               double reach = HUGE_VAL) const {
    double enters = 0;
    double leaves = reach;
    for (int a = 0; a < 3; ++a) {
      const auto [first, last] =
          std::minmax({(low[a] - start[a]) / direction[a], (high[a] - start[a]) / direction[a]});
      enters = std::max(enters, first);
      leaves = std::min(leaves, last);
    }
    return enters <= leaves;
  }
};

/// A point with its share of a patch. The shares add up to 1.
struct Node {
  Vector point;
  double weight;
};

/// An element or a piece of one: a flat convex quadrilateral, which is a triangle if its first two
/// corners are one, and a point if all are. It is the image of the unit square under a bilinear
/// map.
struct Patch : kernels::pfft::Site {
  Patch() = default;
  explicit Patch(const std::array<Vector, 4>& given);
  explicit Patch(const Vector& point) : Site{{.corners = {point, point, point, point}}, point} {}
  /// The element must be flat and convex.
  explicit Patch(const Element& element);

  [[nodiscard]] Vector at(double u, double v) const;
  [[nodiscard]] Patch part(double u0, double u1, double v0, double v1) const;
  /// The longer of the two sides along u, and along v.
  [[nodiscard]] std::array<double, 2> sides() const;
  [[nodiscard]] Box box() const;
  /// Within a factor of 2 of its narrowest extent.
  [[nodiscard]] double width() const { return area / radius; }
  /// How far a point is outside the line of side i, which must have a length.
  [[nodiscard]] double beyond_side(int i, const Vector& point) const;
  /// The most of that, which is negative over the patch.
  [[nodiscard]] double outside_by(const Vector& point) const;
  /// With its corners moved into its plane.
  [[nodiscard]] Patch flattened() const;

  static constexpr int most_order = 16;
  using Nodes = std::array<Node, most_order * most_order>;
  /// A product Gauss rule. A `graded` one crowds its nodes towards the edges.
  std::span<const Node> rule(int order, Nodes& storage, bool graded = false) const;
};

/// A patch's part in a closed surface.
struct Enclosure {
  Index surface = -1;  ///< They count from 0, and a patch that is in none has -1.
  Vector outward{};
};

/// The flat convex panels that make up an element: itself, two triangles, or none if it has no
/// area. It must be finite.
std::vector<Element> flat_parts(const Element& element);

/// Throws InvalidArgument, naming the element, unless it has 1, 3 or 4 finite corners.
void require_finite(const Element& element, const std::function<std::string()>& name);

/// Point i of `count` spread evenly over the unit sphere, on Fibonacci's spiral.
Vector on_sphere(Index i, Index count, double turn);

/// Gauss-Legendre on [0, 1], for up to Patch::most_order points.
struct GaussRule {
  std::span<const double> nodes;
  std::span<const double> weights;
};
GaussRule gauss_rule(int order);

}  // namespace kernfold::pfft
