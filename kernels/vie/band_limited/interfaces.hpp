// Finds the interface that is nearest to a point, from a bundle of rays along each axis. So it asks
// no more of a body than sampling does, and a surface that a later solid hides is never found.
#pragma once

#include "kernels/vie/band_limited/scene.hpp"

namespace kernfold::kernels::vie {

/// Voxels as a ray meets them, in the way of a Scene.
struct VoxelScene {
  Cells voxels;
  const int* substances;  ///< In the grid's order of axes.

  template <int axis>
  [[nodiscard]] KERNFOLD_SHARED Stretch ahead(const Triple& x) const {
    const auto place = [&](int a, double at) KERNFOLD_INLINED {
      const double cells = floor((at - voxels.corner[a]) / voxels.sides[a] + 1e-7);
      return static_cast<Index>(
          lesser(greater(cells, -1.0), static_cast<double>(voxels.counts[a])));
    };
    const int* line = substances;
    for (int a = 0; a < 2; ++a) {
      const int across = (axis + 1 + a) % 3;
      const Index i = place(across, x[a]);
      if (i < 0 || i == voxels.counts[across]) return {};
      line += i * cell_step(voxels.counts, across);
    }
    const Index i = place(axis, x[2]);
    if (i == voxels.counts[axis]) return {};
    return {i < 0 ? 0 : line[i * cell_step(voxels.counts, axis)],
            voxels.at(axis, static_cast<double>(i + 1)),
            {0, 0, 1}};
  }
};

/// What is round a point.
struct Surroundings {
  int substance;
  int beyond;       ///< The substance on the other side of the nearest interface.
  double distance;  ///< To that interface. If there is none, it is the radius searched.
  Triple foot;
  Triple normal;  ///< Towards the point's side.
  double
      curvature;  ///< The mean one, which is positive if the interface bends away from that side.
  double crease;  ///< About the largest angle by which it turns at an edge nearby.
};

/// A job of kernels/core/each.hpp, in which a row is a point.
template <class Body>
struct FindInterfaces {
  Index rows;
  Index columns;
  Body body;
  const Triple* points;
  double radius;
  double shape_radius;  ///< The curvature and the crease are measured if it is nearer than this.
  Surroundings* found;

  /// The normal is towards the higher substance.
  struct Hit {
    Triple place;
    Triple normal;
    int low;
    int high;
  };

  KERNFOLD_SHARED static Triple difference(const Triple& a, const Triple& b) {
    return {a[0] - b[0], a[1] - b[1], a[2] - b[2]};
  }

  KERNFOLD_SHARED void operator()(Index row, Index /*column*/) const {
    const Triple x = points[row];
    Hit nearest{};
    double least = radius * radius;
    const auto compare = [&](const Hit& hit) KERNFOLD_INLINED {
      const Triple d = difference(x, hit.place);
      if (dot(d, d) < least) least = dot(d, d), nearest = hit;
    };
    bundles(x, compare);
    // Each step aims at the foot of the point on the last tangent plane.
    double height = 0;
    for (int step = 0; step < 8 && nearest.high > 0; ++step) {
      const Triple n = nearest.normal;
      height = dot(n, difference(x, nearest.place));
      const Triple aim{x[0] - height * n[0], x[1] - height * n[1], x[2] - height * n[2]};
      if (n[0] * n[0] > 0.3) {
        trace<0>(aim, 0, 0, compare);
      } else if (n[1] * n[1] > 0.3) {
        trace<1>(aim, 0, 0, compare);
      } else {
        trace<2>(aim, 0, 0, compare);
      }
    }

    Surroundings own{};
    own.distance = sqrt(least);
    // A point on an interface takes the later solid's side.
    own.substance =
        own.distance < 1e-6 * radius ? nearest.high : body.template ahead<2>(x).substance;
    const double side = own.substance == nearest.high ? 1 : -1;
    own.beyond = side > 0 ? nearest.low : nearest.high;
    own.foot = nearest.place;
    for (int a = 0; a < 3; ++a) own.normal[a] = side * nearest.normal[a];
    if (own.distance < shape_radius) {
      measure(nearest, own);
      own.curvature *= side;
    }
    found[row] = own;
  }

  /// On a smooth surface, a chord is at right angles to the sum of the normals at its ends.
  KERNFOLD_SHARED void measure(const Hit& foot, Surroundings& own) const {
    double turning = 0;
    double spread = 0;
    bundles(foot.place, [&](const Hit& hit) KERNFOLD_INLINED {
      const Triple chord = difference(hit.place, foot.place);
      const double square = dot(chord, chord);
      const bool is_opposite = dot(hit.normal, foot.normal) < -0.9;
      if (hit.low != foot.low || hit.high != foot.high || is_opposite ||
          square > shape_radius * shape_radius || square < 1e-6 * radius * radius)
        return;
      turning += dot(hit.normal, chord) - dot(foot.normal, chord);
      spread += square;
      own.crease = greater(own.crease,
                           fabs(dot(hit.normal, chord) + dot(foot.normal, chord)) / sqrt(square));
    });
    own.curvature = spread > 0 ? turning / spread : 0;
  }

  template <class Visit>
  KERNFOLD_SHARED void bundles(const Triple& x, const Visit& visit) const {
    for (int ray = 0; ray < 49; ++ray) {
      const int u = ray / 7 - 3;
      const int v = ray % 7 - 3;
      if (u * u + v * v > 10) continue;
      const double spacing = 0.3 * radius;
      trace<0>(x, u * spacing, v * spacing, visit);
      trace<1>(x, u * spacing, v * spacing, visit);
      trace<2>(x, u * spacing, v * spacing, visit);
    }
  }

  /// The ray passes `centre` at the offset (u, v).
  template <int axis, class Visit>
  KERNFOLD_SHARED void trace(const Triple& centre, double u, double v, const Visit& visit) const {
    Triple x = in_ray_order<axis>(centre);
    const double last = x[2] + radius;
    x = {x[0] + u, x[1] + v, x[2] - radius};
    for (Stretch here = body.template ahead<axis>(x); here.end < last;) {
      x[2] = here.end;
      const Stretch next = body.template ahead<axis>(x);
      const double length = sqrt(dot(here.normal, here.normal));
      if (next.substance != here.substance && length > 0) {
        const bool rises = next.substance > here.substance;
        Hit hit{{},
                {},
                lesser(next.substance, here.substance),
                greater(next.substance, here.substance)};
        KERNFOLD_UNROLL_ON_DEVICE
        for (int a = 0; a < 3; ++a) {
          hit.place[(axis + 1 + a) % 3] = x[a];
          hit.normal[(axis + 1 + a) % 3] =
              here.normal[a] * ((here.normal[2] > 0) == rises ? 1 : -1) / length;
        }
        visit(hit);
      }
      here = next;
    }
  }
};

}  // namespace kernfold::kernels::vie
