// The flux through one panel of a unit charge on another, times -4 pi.
//
// Whatever leaves a source must pass through the panels around it, or an interface of contrast 1000
// would multiply the loss by 1000. A rule on either panel cannot ensure that where the two touch or
// face each other closely. But on each side of the source's plane its field is the curl of
//
//     A(x) = sign(h) times the integral round its edges of log(r + |h|),
//
// where h is the height of x. By Stokes's theorem the flux is then an integral round the target's
// edges, whose integrand is continuous. Neighbouring targets share that along their common edge.
#pragma once

#include "kernels/pfft/tree/rectangles.hpp"

namespace kernfold::kernels::pfft {

/// That of a point is the target's solid angle.
template <class V>
KERNFOLD_SHARED V flux_of_point(const Panels<V>& target, const Triple<V>& x) {
  using kernels::select;
  const Outline<V> seen(target, x);
  const V angle = seen.solid_angle();
  return select(seen.height < V(0), V(0) - angle, angle);
}

/// Lanes has a type V, its `width`, load(const double*), and sum(V). They hold a rule's nodes here.
template <class Lanes>
class NearFlux {
  using V = typename Lanes::V;

 public:
  KERNFOLD_SHARED NearFlux(const Site& target, const Site& source, const Rules& rules)
      : target_(target), source_(source), rules_(rules) {}

  [[nodiscard]] KERNFOLD_SHARED double value() const {
    const Panels<V> panel(source_);
    // Bit i is set if corner i of the target is on that side of the source's plane.
    unsigned below = 0;
    unsigned above = 0;
    for (int i = 0; i < 4; ++i) {
      const double least =
          coplanar * (norm(target_.corners[i] - source_.centroid) + norm(source_.centroid));
      below |= height_of(i) < -least ? 1U << i : 0;
      above |= height_of(i) > least ? 1U << i : 0;
    }
    if (below == 0 && above == 0) return 0;
    if (source_.radius * source_.radius <=
        rules_.reach[4] * Panels<double>(target_).squared_distance(source_.centroid))
      return by_solid_angles(panel);

    double total = 0;
    for (int side = -1; side <= 1; side += 2)
      total += side * around(panel, side < 0 ? below : above, side < 0 ? above : below);
    return total / source_.area;
  }

 private:
  /// Of a corner of the target, over the source's plane.
  [[nodiscard]] KERNFOLD_SHARED double height_of(int corner) const {
    return dot(target_.corners[corner] - source_.centroid, source_.normal);
  }

  /// The integral of A round the part of the target that has the corners `inside`. The target is
  /// clipped as it is walked: an even step is a corner, an odd one is where an edge crosses the
  /// plane, and the last one closes the loop.
  [[nodiscard]] KERNFOLD_SHARED double around(const Panels<V>& source, unsigned inside,
                                              unsigned outside) const {
    double total = 0;
    int first = -1;
    int last = -1;
    for (int step = 0; step <= 8 && inside != 0; ++step) {
      const unsigned ends = 1U << step / 2 | 1U << (step + 1) / 2 % 4;
      const bool crosses = (ends & inside) != 0 && (ends & outside) != 0;
      if (step < 8 && !(step % 2 == 0 ? (ends & outside) == 0 : crosses)) continue;
      if (first < 0) first = step;
      if (last >= 0) total += along(source, vertex(last), vertex(step < 8 ? step : first));
      last = step;
    }
    return total;
  }

  [[nodiscard]] KERNFOLD_SHARED Triple<double> vertex(int step) const {
    const int i = step / 2;
    const int next = (i + 1) % 4;
    if (step % 2 == 0) return target_.corners[i];
    return target_.corners[i] + height_of(i) / (height_of(i) - height_of(next)) *
                                    (target_.corners[next] - target_.corners[i]);
  }

  /// The mean over a small source of the target's solid angle.
  [[nodiscard]] KERNFOLD_SHARED double by_solid_angles(const Panels<V>& source) const {
    const Panels<V> target(target_);
    constexpr int order = 4;
    V sum(0);
    for (int first = 0; first < order * order; first += Lanes::width) {
      std::array<std::array<double, Lanes::width>, 3> rule{};
      for (int lane = 0; lane < Lanes::width && first + lane < order * order; ++lane) {
        const int i = (first + lane) / 4;
        const int j = (first + lane) % 4;
        rule[0][lane] = rules_.nodes[order][i];
        rule[1][lane] = rules_.nodes[order][j];
        rule[2][lane] = rules_.weights[order][i] * rules_.weights[order][j];
      }
      const V u = Lanes::load(rule[0].data());
      const V v = Lanes::load(rule[1].data());
      sum = mul_add(Lanes::load(rule[2].data()) * source.share(u, v),
                    flux_of_point(target, source.at(u, v)), sum);
    }
    return Lanes::sum(sum);
  }

  /// The integral of A from a to b, in pieces that end wherever the line passes a corner or an edge
  /// of the source, and that are short beside their distance from it.
  [[nodiscard]] KERNFOLD_SHARED double along(const Panels<V>& source, const Triple<double>& a,
                                             const Triple<double>& b) const {
    const double length = norm(b - a);
    if (length == 0) return 0;
    const Triple<double> direction = (1 / length) * (b - a);
    V sum(0);
    for (double from = 0; from < length;) {
      const double step =
          fmax(2 * source_.radius, 0.7 * norm(a + from * direction - source_.centroid));
      const double to =
          next_feature(a, direction, from, length - from < 1.3 * step ? length : from + step);
      for (int k = 0; k < rules_.line_count; k += Lanes::width) {
        const V t = mul_add(Lanes::load(&rules_.line_nodes[k]), V(to - from), V(from));
        sum =
            mul_add(Lanes::load(&rules_.line_weights[k]) * V(to - from),
                    potential(source, in_lanes<V>(a) + t * in_lanes<V>(direction), direction), sum);
      }
      from = to;
    }
    return Lanes::sum(sum);
  }

  /// The first such place after `from`, or else `end`. A place counts if the line comes closer
  /// there than it is to either end.
  [[nodiscard]] KERNFOLD_SHARED double next_feature(const Triple<double>& a,
                                                    const Triple<double>& direction, double from,
                                                    double end) const {
    double first = end;
    const auto consider = [&](const Triple<double>& point) KERNFOLD_INLINED {
      const double t = dot(point - a, direction);
      const double room = fmin(t - from, end - t);
      if (t >= first || !(room > 1e-7 * (end - from))) return;
      const Triple<double> offset = point - a - t * direction;
      if (dot(offset, offset) < 4 * room * room) first = t;
    };
    KERNFOLD_UNROLL_ON_DEVICE
    for (int i = 0; i < 4; ++i) {
      const Triple<double>& corner = source_.corners[i];
      const Triple<double> side = source_.corners[(i + 1) % 4] - corner;
      const Triple<double> across = side - dot(side, direction) * direction;
      consider(corner);
      const double place = dot(a - corner, across);
      if (place > 0 && place < dot(across, across) && dot(across, across) > 1e-12 * dot(side, side))
        consider(corner + place / dot(across, across) * side);
    }
    return first;
  }

  /// The part of A along `direction`, without its sign.
  [[nodiscard]] KERNFOLD_SHARED static V potential(const Panels<V>& source, const Triple<V>& x,
                                                   const Triple<double>& direction) {
    using kernels::any, kernels::log, std::abs, std::atan2;
    const Outline<V> outline(source, x);
    const V height = abs(outline.height);
    const V tiny(1e-300);
    V total(0);
    outline.for_edges([&](const auto& edge) KERNFOLD_INLINED {
      const V cosine = dot(edge.along, in_lanes<V>(direction));
      if (!any(V(1e-14) < abs(cosine))) return;
      const V off = abs(edge.distance);
      const V square = mul_add(off, off, height * height);
      const V first = mul_add(height, edge.from_range, square);
      const V second = mul_add(height, edge.to_range, square);
      const V angle = atan2(abs(off * (edge.to * first - edge.from * second)),
                            first * second + off * off * edge.from * edge.to);
      const V ends = edge.to * log(edge.to_range + height + tiny) -
                     edge.from * log(edge.from_range + height + tiny);
      total = mul_add(cosine, ends + height * edge.line + off * angle, total);
    });
    return total;
  }

  const Site& target_;
  const Site& source_;
  const Rules& rules_;
};

/// The mean of that over sources that are small beside their distance: by the rule of order 2, or
/// at their centroids.
template <class V>
KERNFOLD_SHARED V flux_by_source_rule(const Panels<V>& target, const Sources<V>& sources,
                                      bool at_centroids, const Rules& rules) {
  V sum(0);
  for (int k = 0; k < (at_centroids ? 1 : 4); ++k) {
    const V u(rules.nodes[2][k / 2]);
    const V v(rules.nodes[2][k % 2]);
    const Triple<V> x = at_centroids ? sources.centroid : sources.at(u, v);
    sum =
        mul_add(at_centroids ? V(1) : V(0.25) * sources.share(u, v), flux_of_point(target, x), sum);
  }
  return sum;
}

template <class V>
KERNFOLD_SHARED V flux_by_target_rule(const Site& target, const Sources<V>& sources, int order,
                                      const Rules& rules) {
  const Panels<double> panel(target);
  V sum(0);
  for (int k = 0; k < order * order; ++k) {
    const double u = rules.nodes[order][k / order];
    const double v = rules.nodes[order][k % order];
    const double weight =
        rules.weights[order][k / order] * rules.weights[order][k % order] * panel.share(u, v);
    sum = mul_add(
        V(weight * target.area),
        sources.mean(Slope{target.normal}, order == 1 ? target.centroid : panel.at(u, v), rules)[0],
        sum);
  }
  return sum;
}

/// The flux in each lane by the cheapest way that serves it: a rule on the source, the closed form
/// for rectangles, or a rule on the target. `is_near` is 1 in the lanes that are left for NearFlux,
/// and 0 in the others.
template <class V>
KERNFOLD_SHARED V quick_flux(const Site& target, const Sources<V>& sources, const Rules& rules,
                             V& is_near) {
  using kernels::any, kernels::select, std::abs;
  const Triple<V> centre = in_lanes<V>(target.centroid);
  const Triple<V> offset = sources.centroid - centre;
  const V distance = norm(offset);
  const V target_size(target.radius * target.radius);
  const V source_size = sources.radius * sources.radius;
  const auto square = [](const V& gap) KERNFOLD_INLINED { return larger(gap, V(0)) * gap; };
  const auto exceeds = [&](const V& size, const V& room, int order)
                           KERNFOLD_INLINED { return V(rules.reach[order]) * room < size; };

  // A source in the target's plane sends no flux through it.
  const Triple<V> normal = in_lanes<V>(target.normal);
  const V height = abs(dot(offset, normal)) + abs(dot(sources.along_u, normal)) +
                   abs(dot(sources.along_v, normal)) + abs(dot(sources.twist, normal));
  V left = select(V(coplanar) * (distance + sources.radius) < height, V(1), V(0));
  is_near = V(0);
  if (!any(V(0) < left)) return V(0);

  V result(0);
  V target_room = square(distance - sources.radius);
  V source_room = square(distance - V(target.radius));
  if (any(exceeds(left * target_size, target_room, 2)) ||
      any(exceeds(left * source_size, source_room, 3))) {
    const Panels<V> panel(target);
    source_room = larger(source_room, panel.squared_distance(sources.centroid));
    if (any(exceeds(left * source_size, source_room, 2))) {
      const Rectangles<V> rectangles(target, sources, rules);
      const V served = left * rectangles.serves;
      if (any(V(0) < served))
        result = select(V(0) < served, rectangles.flux(served, rules) * sources.per_area, V(0));
      left = left - served;
    }
    const V small = select(exceeds(source_size, source_room, 2), V(0), left);
    if (any(V(0) < small)) {
      const bool at_centroids = !any(exceeds(small * source_size, source_room, 1));
      result =
          select(V(0) < small, flux_by_source_rule(panel, sources, at_centroids, rules), result);
      left = left - small;
    }
    if (!any(V(0) < left)) return result;
    target_room = larger(target_room, sources.squared_distance(centre));
    is_near = select(exceeds(target_size, target_room, 4), left, V(0));
    left = left - is_near;
    if (!any(V(0) < left)) return result;
  }
  int order = 1;
  while (order < 4 && any(exceeds(left * target_size, target_room, order))) ++order;
  return select(V(0) < left, flux_by_target_rule(target, sources, order, rules), result);
}

}  // namespace kernfold::kernels::pfft
