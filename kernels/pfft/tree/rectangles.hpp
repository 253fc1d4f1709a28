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
    const auto keeps = extent[1] < extent[0];
    const V half_length(length / 2);
    const V half_width(target.area / length / 2);
    x_ = {select(keeps, offset[0], offset[1]), select(keeps, half_length, half_width),
          larger(extent[0], extent[1])};
    y_ = {select(keeps, offset[1], offset[0]), select(keeps, half_width, half_length),
          parallel_ * select(keeps, extent[1], extent[0])};
    z_ = {select(V(coplanar) * (span + norm(source.centroid)) < abs(offset[2]), offset[2], V(0)),
          V(0), (V(1) - parallel_) * extent[2]};
  }

  /// Times -4 pi and the source's area.
  [[nodiscard]] KERNFOLD_SHARED V flux() const {
    using kernels::log, kernels::select, std::abs, std::atan2;
    const auto is_parallel = V(0) < parallel_;
    const V tiny(1e-200);
    V total(0);
    for (int j = 0; j < 4; ++j) {
      const V odd = select(is_parallel, V(0) - z_.end(j), y_.end(j));
      const V y = abs(y_.end(j));
      const V z = abs(z_.end(j));
      const V yz = mul_add(y, y, mul_add(z, z, tiny));
      const V per_yz = V(1) / yz;
      V sum(0);
      KERNFOLD_UNROLL
      for (int i = 0; i < 4; ++i) {
        const V x = abs(x_.end(i));
        const V r = sqrt(mul_add(x, x, yz));
        const V a = V(0.5) * log((x + r) * (x + r) * per_yz);
        const V b = V(0.5) * log((y + r) * (y + r) / mul_add(x, x, mul_add(z, z, tiny)));
        const V t = atan2(x * y, mul_add(z, r, tiny));
        const V term = select(is_parallel, x * y * t + z * (x * a + y * b - r),
                              x * (y * a - z * t) + V(0.5) * ((x - z) * (x + z) * b - y * r));
        sum = mul_add(V(sign_of(i)), term, sum);
      }
      total = mul_add(V(sign_of(j)), select(V(0) < odd, sum, select(odd < V(0), V(0) - sum, V(0))),
                      total);
    }
    return total;
  }

  V serves;  ///< 1 where both are such rectangles and the sum keeps enough digits, or else 0.

 private:
  struct Axis {
    /// One of the four differences between an end of the target and an end of the source.
    [[nodiscard]] KERNFOLD_SHARED V end(int i) const {
      return mul_add(V(i % 2 == 0 ? 1 : -1), target, mul_add(V(i < 2 ? 1 : -1), source, offset));
    }

    V offset;  ///< Between the centres.
    V target;  ///< Half of its extent.
    V source;
  };

  KERNFOLD_SHARED static double sign_of(int end) { return end % 3 == 0 ? 1 : -1; }

  V parallel_;
  Axis x_;
  Axis y_;
  Axis z_;
};

}  // namespace kernfold::kernels::pfft
