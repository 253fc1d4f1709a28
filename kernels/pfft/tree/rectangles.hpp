// The flux between two rectangles whose sides are parallel or perpendicular, as most are in a
// layered model. All four integrals then have a closed form, however long the rectangles are and
// however close. Let z be along the target's normal, and x along a side of both. With
//
//     A = asinh(x / hypot(y, z)),  B = asinh(y / hypot(x, z)),  T = atan(x y / (z r)),
//
// the flux is a sum over the 16 differences of their ends, with alternating signs, of
//
//     z r - x y T - x z A - y z B                         if their planes are parallel, and
//     x y A + (x^2 - z^2) B / 2 - x z T - y r / 2         if the source's normal is along y.
//
// Terms with the same factor share one logarithm or one arctangent, which halves their number.
// Strips that are far apart beside their widths need none: only x is integrated in closed form.
#pragma once

#include "kernels/pfft/tree/entry.hpp"

namespace kernfold::kernels::pfft {

/// A target, and the source in each lane, in the frame of the target's sides.
template <class V>
class Rectangles {
 public:
  KERNFOLD_SHARED Rectangles(const Site& target, const Panels<V>& source, const Rules& rules) {
    using kernels::select, std::abs;
    const Triple<double> u = target.corners[2] - target.corners[3];
    const Triple<double> v = target.corners[3] - target.corners[0];
    const Triple<double> longer = dot(u, u) > dot(v, v) ? u : v;
    const Triple<double> shorter = dot(u, u) > dot(v, v) ? v : u;
    const double length = norm(longer);
    const Triple<double> along = (1 / length) * longer;
    const Triple<double> across = cross(target.normal, along);
    const auto in_frame = [&](const Triple<V>& a) KERNFOLD_INLINED {
      return Triple<V>{dot(a, in_lanes<V>(along)), dot(a, in_lanes<V>(across)),
                       dot(a, in_lanes<V>(target.normal))};
    };

    // By how much either is not such a rectangle.
    const Triple<double> twist = target.corners[1] - target.corners[0] - u;
    V skew = V(std::abs(dot(shorter, along)) + norm(twist)) + norm(source.twist);
    Triple<V> extent{V(0), V(0), V(0)};
    const auto add_side = [&](const Triple<V>& side) KERNFOLD_INLINED {
      const Triple<V> parts{abs(side[0]), abs(side[1]), abs(side[2])};
      extent = extent + V(0.5) * parts;
      skew = skew + parts[0] + parts[1] + parts[2] - larger(parts[0], larger(parts[1], parts[2]));
    };
    add_side(in_frame(source.along_u));
    add_side(in_frame(source.along_v));
    const Triple<V> offset = in_frame(in_lanes<V>(target.centroid) - source.centroid);

    // The terms are as large as the square of the span, and the sum may be as small as the product
    // of the areas over that.
    const V span = norm(offset) + source.radius + V(target.radius);
    const V slack(rules.tolerance / 100);
    serves = select(skew * V(target.radius) < slack * V(target.area), V(1), V(0));
    serves = select(skew * source.radius < slack * source.area, serves, V(0));
    serves = select(
        V(2e-15) * span * span * span * span < V(rules.tolerance * target.area) * source.area,
        serves, V(0));

    parallel_ = select(V(0.5) < abs(dot(source.normal, in_lanes<V>(target.normal))), V(1), V(0));
    const V half_length(length / 2);
    const V half_width(target.area / length / 2);
    // If x may be along either side, it leaves the narrower widths.
    const auto keeps = mul_add(parallel_, larger(half_width - extent[1], V(0)), extent[1]) <
                       mul_add(parallel_, larger(half_length - extent[0], V(0)), extent[0]);
    x_ = {select(keeps, offset[0], offset[1]), select(keeps, half_length, half_width),
          select(keeps, extent[0], extent[1])};
    y_ = {abs(select(keeps, offset[1], offset[0])), select(keeps, half_width, half_length),
          select(keeps, extent[1], extent[0])};
    z_ = {select(V(coplanar) * (span + norm(source.centroid)) < abs(offset[2]), offset[2], V(0)),
          V(0), extent[2]};
  }

  /// Times -4 pi and the source's area, in the lanes where `wanted` is 1 and not 0.
  [[nodiscard]] KERNFOLD_SHARED V flux(const V& wanted, const Rules& rules) const {
    using kernels::any, kernels::select;
    const Triple<V> gaps{x_.gap(), y_.gap(), z_.gap()};
    const V half_width = larger(y_.target, y_.source + z_.source);
    const V room = mul_add(half_width, half_width, dot(gaps, gaps));
    int order = 2;
    while (order <= 4 && any(V(rules.reach[order]) * room < wanted * half_width * half_width))
      ++order;
    if (order <= 4) return between_strips(order, V(1e-12) * room, rules);

    const auto is_parallel = V(0) < wanted * parallel_;
    V result(0);
    if (any(parallel_ < wanted)) result = between_perpendicular();
    if (any(is_parallel)) result = select(is_parallel, between_parallel(), result);
    return result;
  }

  V serves;  ///< 1 where both are such rectangles and the sum keeps enough digits, or else 0.

 private:
  struct Axis {
    /// One of the four differences between an end of the target and an end of the source.
    [[nodiscard]] KERNFOLD_SHARED V end(int i) const {
      return mul_add(V(i % 2 == 0 ? 1 : -1), target, mul_add(V(i < 2 ? 1 : -1), source, offset));
    }

    [[nodiscard]] KERNFOLD_SHARED V gap() const {
      using std::abs;
      return larger(abs(offset) - target - source, V(0));
    }

    V offset;  ///< Between the centres.
    V target;  ///< Half of its extent.
    V source;
  };

  KERNFOLD_SHARED static double sign_of(int end) { return end % 3 == 0 ? 1 : -1; }

  /// It keeps a logarithm finite where its factor is 0.
  static constexpr double tiny = 1e-60;

  /// Between two lines along x, the terms are -z r / (y^2 + z^2). `blur` keeps that from dividing
  /// their rounding by nothing, where one line continues the other.
  [[nodiscard]] KERNFOLD_SHARED V between_strips(int order, const V& blur,
                                                 const Rules& rules) const {
    std::array<V, 4> squares;
    KERNFOLD_UNROLL
    for (int i = 0; i < 4; ++i) squares[i] = x_.end(i) * x_.end(i);
    V total(0);
    for (int s = 0; s < order; ++s) {
      const V place(2 * rules.nodes[order][s] - 1);
      const V z = mul_add(place, z_.source, z_.offset);
      const V middle = mul_add(place, y_.source, y_.offset);
      V sum(0);
      for (int t = 0; t < order; ++t) {
        const V y = mul_add(V(2 * rules.nodes[order][t] - 1), y_.target, middle);
        const V yz = mul_add(y, y, mul_add(z, z, blur));
        V ranges(0);
        KERNFOLD_UNROLL
        for (int i = 0; i < 4; ++i) {
          const V square = squares[i] + yz;
          ranges = sign_of(i) > 0 ? mul_add(square, inverse_root(square), ranges)
                                  : neg_mul_add(square, inverse_root(square), ranges);
        }
        sum = mul_add(V(rules.weights[order][t]) / yz, ranges, sum);
      }
      total = mul_add(V(rules.weights[order][s]) * z, sum, total);
    }
    return V(-4) * y_.target * (y_.source + z_.source) * total;
  }

  [[nodiscard]] KERNFOLD_SHARED V between_parallel() const {
    using kernels::log, kernels::select, std::abs, std::atan2;
    const V z = abs(z_.offset) + V(tiny);
    // For each end in y, and for each in x, exp(2 B) and exp(2 A) as the product of fractions.
    std::array<V, 4> y;
    std::array<V, 4> yz;
    std::array<V, 4> b_above;
    std::array<V, 4> b_below;
    KERNFOLD_UNROLL
    for (int j = 0; j < 4; ++j) {
      y[j] = abs(y_.end(j));
      yz[j] = mul_add(y[j], y[j], z * z);
      b_above[j] = b_below[j] = V(1);
    }
    const V a_scale = yz[1] * yz[2] / (yz[0] * yz[3]);
    V b_scale(1);
    V total(0);
    for (int i = 0; i < 4; ++i) {
      const V x = abs(x_.end(i));
      std::array<V, 4> r;
      V angles(0);
      KERNFOLD_UNROLL
      for (int j = 0; j < 4; ++j) {
        r[j] = sqrt(mul_add(x, x, yz[j]));
        angles = mul_add(V(sign_of(j)) * y[j], atan2(x * y[j], z * r[j]), angles);
        b_above[j] = b_above[j] * (sign_of(i) > 0 ? y[j] + r[j] : V(1));
        b_below[j] = b_below[j] * (sign_of(i) > 0 ? V(1) : y[j] + r[j]);
      }
      const V xz = mul_add(x, x, z * z);
      b_scale = sign_of(i) > 0 ? b_scale / xz : b_scale * xz;
      const V ratio = (x + r[0]) * (x + r[3]) / ((x + r[1]) * (x + r[2]));
      const V a = V(0.5) * log(ratio * ratio * a_scale);
      total = mul_add(V(sign_of(i)), x * mul_add(z, a, angles) - z * (r[0] - r[1] - r[2] + r[3]),
                      total);
    }
    KERNFOLD_UNROLL
    for (int j = 0; j < 4; ++j) {
      const V ratio = b_above[j] / b_below[j];
      total = mul_add(V(sign_of(j) / 2) * y[j] * z, log(ratio * ratio * b_scale), total);
    }
    return select(V(0) < z_.offset, V(0) - total, select(z_.offset < V(0), total, V(0)));
  }

  [[nodiscard]] KERNFOLD_SHARED V between_perpendicular() const {
    using kernels::log, kernels::select, std::abs, std::atan2;
    // Only the second y can be negative.
    const std::array<V, 2> y{y_.offset + y_.target, y_.offset - y_.target};
    const std::array<V, 2> z{abs(z_.offset + z_.source) + V(tiny),
                             abs(z_.offset - z_.source) + V(tiny)};
    V total(0);
    for (int i = 0; i < 4; ++i) {
      const V x = abs(x_.end(i));
      std::array<V, 4> yz;  // By y, and then by z.
      std::array<V, 4> r;
      KERNFOLD_UNROLL
      for (int j = 0; j < 4; ++j) {
        yz[j] = mul_add(y[j / 2], y[j / 2], z[j % 2] * z[j % 2]);
        r[j] = sqrt(mul_add(x, x, yz[j]));
      }
      KERNFOLD_UNROLL
      for (int k = 0; k < 2; ++k) {
        // The difference in z at y[k],
        const V first = x + r[2 * k];
        const V second = x + r[2 * k + 1];
        const V a = log(first * first * yz[2 * k + 1] / (second * second * yz[2 * k]));
        // and that in y at z[k].
        const V upper = y[0] + r[k];
        const V lower = abs(y[1]) + r[2 + k];
        const auto straddles = y[1] < V(0);
        const V b = log(select(straddles, upper * lower, upper) /
                        select(straddles, mul_add(x, x, z[k] * z[k]), lower));
        const V t = atan2(x * z[k] * abs(y[0] * r[2 + k] - y[1] * r[k]),
                          z[k] * z[k] * r[k] * r[2 + k] + x * x * y[0] * y[1]);
        const V terms =
            V(0.5) * (y[k] * (x * a - r[2 * k] + r[2 * k + 1]) + (x - z[k]) * (x + z[k]) * b) -
            x * z[k] * t;
        total = mul_add(V(k == 0 ? sign_of(i) : -sign_of(i)), terms, total);
      }
    }
    return total;
  }

  V parallel_;  ///< 1 or 0.
  Axis x_;
  Axis y_;
  Axis z_;
};

}  // namespace kernfold::kernels::pfft
