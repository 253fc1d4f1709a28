// Entries of a matrix between panels: Gauss rules at a distance, and closed forms close by. V holds
// one column on a device, and neighbouring columns on a CPU.
#pragma once

#include <type_traits>

#include "kernels/pfft/panel_integrals/outline.hpp"
#include "kernels/pfft/tree/site.hpp"

namespace kernfold::kernels {

KERNFOLD_SHARED double inverse_root(double x) {
#ifdef __CUDA_ARCH__
  return rsqrt(x);
#else
  return 1 / std::sqrt(x);
#endif
}

}  // namespace kernfold::kernels

namespace kernfold::kernels::pfft {

template <class V>
KERNFOLD_SHARED Triple<V> in_lanes(const Triple<double>& a) {
  return {V(a[0]), V(a[1]), V(a[2])};
}

template <class V>
KERNFOLD_SHARED V larger(const V& a, const V& b) {
  using kernels::select;
  return select(a < b, b, a);
}

/// A height under this share of the coordinates is rounding.
inline constexpr double coplanar = 1e-13;

/// A panel in each lane, as the image of the unit square under a bilinear map.
template <class V>
struct Panels {
  Panels() = default;
  KERNFOLD_SHARED explicit Panels(const Site& site)
      : corners{in_lanes<V>(site.corners[0]), in_lanes<V>(site.corners[1]),
                in_lanes<V>(site.corners[2]), in_lanes<V>(site.corners[3])},
        normal(in_lanes<V>(site.normal)),
        centroid(in_lanes<V>(site.centroid)),
        radius(site.radius),
        area(site.area) {
    finish();
  }

  /// Once the first five members are set. The map's Jacobian is linear, since the panel is flat.
  KERNFOLD_SHARED void finish() {
    using kernels::select;
    along_u = corners[1] - corners[0];
    along_v = corners[3] - corners[0];
    twist = corners[2] - corners[3] - along_u;
    per_area = select(V(0) < area, V(1) / area, V(0));
    const Triple<V> across_u = cross(normal, along_u);
    jacobian = per_area * Triple<V>{dot(across_u, along_v), dot(across_u, twist),
                                    dot(cross(twist, along_v), normal)};
  }

  [[nodiscard]] KERNFOLD_SHARED Triple<V> at(const V& u, const V& v) const {
    return corners[0] + u * along_u + v * (along_v + u * twist);
  }
  /// The Jacobian there, over the area.
  [[nodiscard]] KERNFOLD_SHARED V share(const V& u, const V& v) const {
    return jacobian[0] + u * jacobian[1] + v * jacobian[2];
  }

  /// A lower bound, by the plane and the furthest edge's line.
  [[nodiscard]] KERNFOLD_SHARED V squared_distance(const Triple<V>& x) const {
    V outside(0);
    KERNFOLD_UNROLL
    for (int i = 0; i < 4; ++i) {
      const Triple<V> outward = cross(corners[(i + 1) % 4] - corners[i], normal);
      const V beyond = larger(dot(x - corners[i], outward), V(0));
      outside = larger(outside, beyond * beyond / (dot(outward, outward) + V(1e-200)));
    }
    const V height = dot(x - centroid, normal);
    return mul_add(height, height, outside);
  }

  std::array<Triple<V>, 4> corners;
  Triple<V> normal;
  Triple<V> centroid;
  V radius;
  V area;
  V per_area;
  Triple<V> along_u;
  Triple<V> along_v;
  Triple<V> twist;
  Triple<V> jacobian;
};

// Each kernel adds weight times 4 pi G(d), and has 4 pi times its integral over a panel.

struct Potential {
  static constexpr int size = 1;

  template <class V>
  KERNFOLD_SHARED void add(const Triple<V>& d, const V& weight, std::array<V, 1>& sum) const {
    sum[0] = mul_add(weight, inverse_root(dot(d, d)), sum[0]);
  }
  template <class V>
  [[nodiscard]] KERNFOLD_SHARED std::array<V, 1> over(const Outline<V>& outline,
                                                      const Triple<V>&) const {
    return {potential_integral(outline)};
  }
};

struct Slope {
  static constexpr int size = 1;

  template <class V>
  KERNFOLD_SHARED void add(const Triple<V>& d, const V& weight, std::array<V, 1>& sum) const {
    const V inverse = inverse_root(dot(d, d));
    sum[0] =
        neg_mul_add(weight * dot(in_lanes<V>(direction), d) * inverse, inverse * inverse, sum[0]);
  }
  template <class V>
  [[nodiscard]] KERNFOLD_SHARED std::array<V, 1> over(const Outline<V>& outline,
                                                      const Triple<V>& normal) const {
    return {slope_integral(outline, normal, direction)};
  }

  Triple<double> direction;
};

struct Flow {
  static constexpr int size = 9;

  template <class V>
  KERNFOLD_SHARED void add(const Triple<V>& d, const V& weight, std::array<V, 9>& sum) const {
    const V inverse = inverse_root(dot(d, d));
    const V scale = V(0.5) * weight * inverse;
    const Triple<V> scaled = (scale * inverse * inverse) * d;
    KERNFOLD_UNROLL
    for (int k = 0; k < 9; ++k)
      sum[k] = mul_add(scaled[k / 3], d[k % 3], k % 4 == 0 ? sum[k] + scale : sum[k]);
  }
  template <class V>
  [[nodiscard]] KERNFOLD_SHARED std::array<V, 9> over(const Outline<V>& outline,
                                                      const Triple<V>& normal) const {
    return stokeslet_integral(outline, normal);
  }
};

/// Columns, with the rule of order 2 at hand, since most entries take that.
template <class V>
struct Sources : Panels<V> {
  using Panels<V>::Panels;

  KERNFOLD_SHARED void place_nodes(const Rules& rules) {
    KERNFOLD_UNROLL
    for (int k = 0; k < 4; ++k) {
      const V u(rules.nodes[2][k / 2]);
      const V v(rules.nodes[2][k % 2]);
      nodes[k] = this->at(u, v);
      shares[k] = V(0.25) * this->share(u, v);
    }
    for (V& entry : quadrupole) entry = V(0);
    KERNFOLD_UNROLL
    for (int k = 0; k < 4; ++k) {
      const Triple<V> arm = nodes[k] - this->centroid;
      const V third = V(1.0 / 3) * dot(arm, arm);
      KERNFOLD_UNROLL
      for (int a = 0; a < 3; ++a) {
        quadrupole[a] = mul_add(V(1.5) * shares[k], arm[a] * arm[a] - third, quadrupole[a]);
        quadrupole[3 + a] = mul_add(V(3) * shares[k], arm[a] * arm[(a + 1) % 3], quadrupole[3 + a]);
      }
    }
  }

  /// The mean of 1 / r to the same degree as the rule of order 2, with one root in place of four.
  [[nodiscard]] KERNFOLD_SHARED V expanded(const Triple<V>& d, const V& square) const {
    V form(0);
    KERNFOLD_UNROLL
    for (int a = 0; a < 3; ++a)
      form = mul_add(d[a], mul_add(quadrupole[a], d[a], quadrupole[3 + a] * d[(a + 1) % 3]), form);
    const V inverse = inverse_root(square);
    return mul_add(form * (inverse * inverse), inverse * inverse * inverse, inverse);
  }

  /// 4 pi times the kernel's mean over each panel.
  template <class Kernel>
  [[nodiscard]] KERNFOLD_SHARED std::array<V, Kernel::size> mean(const Kernel& kernel,
                                                                 const Triple<double>& point,
                                                                 const Rules& rules) const {
    using kernels::any, kernels::select;
    const Triple<V> x = in_lanes<V>(point);
    const Triple<V> d = x - this->centroid;
    const V distance = dot(d, d);
    const V size = this->radius * this->radius;
    const auto is_beyond = [&](int order)
                               KERNFOLD_INLINED { return V(rules.reach[order]) * distance < size; };
    std::array<V, Kernel::size> sum;
    for (V& entry : sum) entry = V(0);
    std::array<V, Kernel::size> near = sum;
    if constexpr (std::is_same_v<Kernel, Potential>) {
      sum[0] = expanded(d, distance);
    } else if (any(is_beyond(1))) {
      KERNFOLD_UNROLL
      for (int k = 0; k < 4; ++k) kernel.add(x - nodes[k], shares[k], sum);
    } else {
      kernel.add(d, V(1), sum);
    }
    if (!any(is_beyond(2))) return sum;

    if (any(is_beyond(4))) {
      near = kernel.over(Outline<V>(*this, x), this->normal);
      for (V& entry : near) entry = entry * this->per_area;
    } else {
      const int order = any(is_beyond(3)) ? 4 : 3;
      for (int i = 0; i < order; ++i) {
        const V u(rules.nodes[order][i]);
        const Triple<V> start = x - this->corners[0] - u * this->along_u;
        const Triple<V> direction = this->along_v + u * this->twist;
        for (int j = 0; j < order; ++j) {
          const V v(rules.nodes[order][j]);
          kernel.add(start - v * direction,
                     V(rules.weights[order][i] * rules.weights[order][j]) * this->share(u, v),
                     near);
        }
      }
    }
    // Far from a small panel the closed form would cancel.
    KERNFOLD_UNROLL
    for (int k = 0; k < Kernel::size; ++k) sum[k] = select(is_beyond(2), near[k], sum[k]);
    return sum;
  }

  std::array<Triple<V>, 4> nodes;
  std::array<V, 4> shares;
  std::array<V, 6> quadrupole;  ///< The coefficients of xx, yy, zz, xy, yz and zx.
};

}  // namespace kernfold::kernels::pfft
