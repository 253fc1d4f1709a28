// Solids as a ray along one of the grid's axes meets them. That is the only question that is asked
// of a shape, so quadrics and meshes, nested or not, all go through the same code.
#pragma once

#include <cstdint>

#include "kernels/vie/fields/interface.hpp"

namespace kernfold::kernels::vie {

/// A quadric, or one triangle of a mesh.
struct Piece {
  static constexpr int triangle = -1;

  /// A triangle's corners in lexicographic order, or a centre, half widths and their inverses.
  std::array<Triple, 3> points;
  int solid;
  /// Bit a is set if a quadric is round along axis a: none for a box, and all for an ellipsoid.
  std::int16_t round;
  /// 1 if a triangle's corners run anticlockwise from outside its shell, and -1 if they do not.
  /// With 0, each crossing leads in or out by turns.
  std::int8_t sense = 0;
  bool cavity = false;  ///< Whether a triangle's shell is one.
};

/// The pieces whose shadows along an axis may cover each square of a plane, in the solids' order.
struct Bins {
  const Index* starts;
  const int* pieces;
  int side;  ///< There are side^2 squares.
  std::array<double, 2> low;
  std::array<double, 2> scales;

  [[nodiscard]] KERNFOLD_SHARED int along(int which, double x) const {
    const double place = (x - low[which]) * scales[which];
    return place < 0 ? 0 : place < side ? static_cast<int>(place) : side - 1;
  }
  [[nodiscard]] KERNFOLD_SHARED Index at(const Triple& x) const {
    return Index{along(0, x[0])} * side + along(1, x[1]);
  }
};

/// A part of a ray that has no surface in it.
struct Stretch {
  int substance = 0;  ///< 0 is the background.
  double end = infinite<double>;
  /// Of the surface at its end, in the ray's order of axes. It has any length, and either sign.
  Triple normal{};
};

/// The components of `x` across a ray, and then the one along it.
template <int axis>
KERNFOLD_SHARED Triple in_ray_order(const Triple& x) {
  return {x[(axis + 1) % 3], x[(axis + 2) % 3], x[axis]};
}

struct Scene {
  const Piece* pieces;
  std::array<Bins, 3> bins;
  const int* substances;  ///< Of each solid.

  /// What lies ahead of a point, which is in the ray's order of axes.
  template <int axis>
  [[nodiscard]] KERNFOLD_SHARED Stretch ahead(const Triple& x) const {
    const Bins& own = bins[axis];
    const Index bin = own.at(x);
    Stretch stretch;
    // How often one solid's shells, and its cavities, wind round the point.
    int shells = 0;
    int cavities = 0;
    for (Index i = own.starts[bin], end = own.starts[bin + 1]; i < end; ++i) {
      const Piece& piece = pieces[own.pieces[i]];
      meet<axis>(piece, x, [&](double place, const Triple& normal, int sense) KERNFOLD_INLINED {
        if (place <= x[2]) {
          shells = sense == 0 ? 1 - shells : shells + (piece.cavity ? 0 : sense);
          cavities += piece.cavity ? sense : 0;
        } else if (place < stretch.end) {
          stretch.end = place;
          stretch.normal = normal;
        }
      });
      if ((shells | cavities) != 0 &&
          (i + 1 == end || pieces[own.pieces[i + 1]].solid != piece.solid)) {
        if (shells * shells > cavities * cavities) stretch.substance = substances[piece.solid];
        shells = cavities = 0;
      }
    }
    return stretch;
  }

  /// Calls cross(place, normal, sense) wherever the line through x meets a piece. The sense is 1 on
  /// the way out of a shell, -1 on the way in, and 0 if the piece does not tell.
  template <int axis, class Cross>
  KERNFOLD_SHARED static void meet(const Piece& piece, const Triple& x, const Cross& cross) {
    piece.round == Piece::triangle ? meet_triangle<axis>(piece, x, cross)
                                   : meet_quadric<axis>(piece, x, cross);
  }

 private:
  template <int axis, class Cross>
  KERNFOLD_SHARED static void meet_quadric(const Piece& piece, const Triple& x,
                                           const Cross& cross) {
    const Triple centre = in_ray_order<axis>(piece.points[0]);
    const Triple inverses = in_ray_order<axis>(piece.points[2]);
    Triple normal{};
    double rest = 1;
    for (int a = 0; a < 2; ++a) {
      const double place = (x[a] - centre[a]) * inverses[a];
      if (fabs(place) >= 1) return;
      if ((piece.round >> (axis + 1 + a) % 3 & 1) == 0) continue;
      rest -= place * place;
      normal[a] = place * inverses[a];
    }
    if (rest <= 0) return;
    const bool round = (piece.round >> axis & 1) == 1;
    const double reach = round ? sqrt(rest) : 1;
    if (!round) normal = {};
    for (int side = -1; side < 2; side += 2) {
      normal[2] = side * reach * inverses[2];
      cross(centre[2] + side * reach * piece.points[1][axis], normal, 0);
    }
  }

  /// Triangles that share an edge compute the same bits for it, and a ray that hits an edge is
  /// moved off it by (e, e^2). So no ray slips between them, and none crosses both.
  template <int axis, class Cross>
  KERNFOLD_SHARED static void meet_triangle(const Piece& piece, const Triple& x,
                                            const Cross& cross) {
    const Triple a = in_ray_order<axis>(piece.points[0]);
    const Triple b = in_ray_order<axis>(piece.points[1]);
    const Triple c = in_ray_order<axis>(piece.points[2]);
    const auto is_left = [&](const Triple& from, const Triple& to) KERNFOLD_INLINED {
      const double u = to[0] - from[0];
      const double v = to[1] - from[1];
      const double one = u * (x[1] - from[1]);
      const double other = v * (x[0] - from[0]);
      return one != other ? one > other : v != 0 ? v < 0 : u > 0;
    };
    const bool left = is_left(a, b);
    if (is_left(b, c) != left || is_left(a, c) == left) return;
    Triple normal;
    for (int i = 0; i < 3; ++i) {
      const int j = (i + 1) % 3;
      const int k = (i + 2) % 3;
      normal[i] = (b[j] - a[j]) * (c[k] - a[k]) - (b[k] - a[k]) * (c[j] - a[j]);
    }
    const double place = a[2] - (normal[0] * (x[0] - a[0]) + normal[1] * (x[1] - a[1])) / normal[2];
    // A triangle that is nearly edge on can put that anywhere.
    cross(lesser(greater(place, lesser(a[2], lesser(b[2], c[2]))),
                 greater(a[2], greater(b[2], c[2]))),
          normal, left ? piece.sense : -piece.sense);
  }
};

}  // namespace kernfold::kernels::vie
