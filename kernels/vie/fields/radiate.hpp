// The field of a slab's currents at a point, shared by SIMD lanes and device threads:
//
//     E = integral of G [(k^2 r^2 + i k r - 1) J + (3 - 3 i k r - k^2 r^2) n (n . J)] / r^2,
//
// by Gauss rules on boxes that are halved until every lane's point is clear of them. A sample of
// the band-limited method radiates as a point.
#pragma once

#include "kernels/core/deal.hpp"
#include "kernels/vie/fields/interface.hpp"

namespace kernfold::kernels::vie {

/// A point within 2^-deepest cells of the body counts as inside it.
inline constexpr int deepest = 13;

template <class V>
class Radiator {
 public:
  using Field = std::array<Complex<V>, 3>;

  KERNFOLD_SHARED Radiator(const Radiation& job, const std::array<V, 3>& x) : job_(job), x_(x) {
    for (Complex<V>& component : sum_) component = {V(0), V(0)};
  }

  /// Of a hand of the slab's cells. The image's field is minus the mirror image of the body's.
  KERNFOLD_SHARED Field of_slab(Index slab, const Hand& hand = {}) {
    const std::array<Index, 3>& counts = job_.grid.counts;
    for (int image = job_.grid.plane ? 1 : 0; image >= 0; --image) {
      if (job_.grid.plane) x_[2] = V(0) - x_[2];
      for (Index i = 0, j = hand.first;; j += hand.count) {
        for (; j >= counts[2]; j -= counts[2]) ++i;
        if (i >= counts[1]) break;
        add_cell({static_cast<double>(slab), static_cast<double>(i), static_cast<double>(j)},
                 job_.currents + ((slab * counts[1] + i) * counts[2] + j) * job_.grid.width());
      }
      for (int axis = 0; axis < 2 && image == 1; ++axis) sum_[axis] = sum_[axis] * V(-1);
    }
    return sum_;
  }

 private:
  KERNFOLD_SHARED void add_cell(const Triple& cell, const Scalar* current) {
    double size = 0;
    for (int b = 0; b < job_.grid.width(); ++b) size += fabs(current[b].re) + fabs(current[b].im);
    if (size == 0) return;
    if (job_.grid.parts == 1) return add_sample(cell, current);

    // Depth first: `box` counts boxes of side 2^-depth from the cell's corner.
    std::array<int, 3> box{};
    for (int depth = 0;;) {
      const double side = 1.0 / (1 << depth);
      V distance2(0);
      for (int axis = 0; axis < 3; ++axis) {
        const V d = x_[axis] - V(job_.grid.at(axis, cell[axis] + (box[axis] + 0.5) * side));
        distance2 = mul_add(d, d, distance2);
      }
      const double length2 = job_.longest_side * side * job_.longest_side * side;
      const bool near = any(distance2 < V(16 * length2));
      if (near && depth <= deepest && any(distance2 < V(1.7 * length2))) {
        ++depth;
        for (int& place : box) place *= 2;
        continue;
      }
      add_box(job_.rules[near                                ? 2
                         : any(distance2 < V(144 * length2)) ? 1
                                                             : 0],
              cell, box, side, current);
      for (; depth > 0 && (box[0] & box[1] & box[2] & 1) == 1; --depth) {
        for (int& place : box) place /= 2;
      }
      if (depth == 0) return;
      box[0] ^= box[1] & box[2] & 1;
      box[1] ^= box[2] & 1;
      box[2] ^= 1;
    }
  }

  KERNFOLD_SHARED void add_sample(const Triple& cell, const Scalar* current) {
    std::array<V, 3> d;
    Field j;
    for (int axis = 0; axis < 3; ++axis) {
      d[axis] = x_[axis] - V(job_.grid.at(axis, cell[axis] + 0.5));
      j[axis] = broadcast<V>(current[axis]);
    }
    add_point(d, j, job_.grid.volume());
  }

  KERNFOLD_SHARED void add_box(const SmallRule& rule, const Triple& cell,
                               const std::array<int, 3>& box, double side, const Scalar* current) {
    const double volume = job_.grid.volume() * side * side * side;
    std::array<V, 3> d;
    Field j;
    const auto move = [&](int axis, int node) KERNFOLD_INLINED {
      const double place = (box[axis] + rule.nodes[node]) * side;
      d[axis] = x_[axis] - V(job_.grid.at(axis, cell[axis] + place));
      j[axis] = broadcast<V>(mul_add(current[2 * axis + 1], place - 0.5, current[2 * axis]));
    };
    for (int a = 0; a < rule.count; ++a) {
      move(0, a);
      for (int b = 0; b < rule.count; ++b) {
        move(1, b);
        for (int c = 0; c < rule.count; ++c) {
          move(2, c);
          add_point(d, j, volume * rule.weights[a] * rule.weights[b] * rule.weights[c]);
        }
      }
    }
  }

  KERNFOLD_SHARED void add_point(const std::array<V, 3>& d, const Field& j, double weight) {
    const Scalar k = job_.grid.wavenumber;
    const Distance<V> distance(mul_add(d[0], d[0], mul_add(d[1], d[1], d[2] * d[2])));
    const V inverse2 = distance.inverse * distance.inverse;
    const Complex<V> g = distance.green(k) * V(weight);
    const Complex<V> near{neg_mul_add(V(k.im), distance.inverse, V(0) - inverse2),
                          V(k.re) * distance.inverse};  // (i k r - 1) / r^2
    const Complex<V> k2 = broadcast<V>(k * k);
    const Complex<V> along = g * (k2 + near);
    const Complex<V> radial =
        g * mul_add(near, V(3), k2) *
        (mul_add(j[0], d[0], mul_add(j[1], d[1], j[2] * d[2])) * (V(0) - inverse2));
    for (int axis = 0; axis < 3; ++axis)
      sum_[axis] = mul_add(radial, d[axis], mul_add(along, j[axis], sum_[axis]));
  }

  const Radiation& job_;
  std::array<V, 3> x_;
  Field sum_;
};

/// A Radiation as a job of kernels/core/sums.hpp. A row is a point, and a column is a slab.
struct SlabFields {
  using Sum = std::array<double, 6>;

  Radiation job;
  Index rows = job.count;
  Index columns = job.grid.counts[0];

  [[nodiscard]] KERNFOLD_SHARED Sum sum(Index point, Index slab, const Hand& hand) const {
    const auto [x, y, z] = Radiator<double>(job, job.points[point]).of_slab(slab, hand);
    return {x.re, x.im, y.re, y.im, z.re, z.im};
  }

  KERNFOLD_SHARED void store(Index point, Index slab, const Sum& total) const {
    for (Index axis = 0; axis < 3; ++axis)
      job.fields[(point * columns + slab) * 3 + axis] = {total[2 * axis], total[2 * axis + 1]};
  }
};

}  // namespace kernfold::kernels::vie
