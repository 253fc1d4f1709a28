// Meshes of simple bodies.
#pragma once

#include <cmath>
#include <numbers>
#include <vector>

#include "kernfold/pfft/operator.hpp"

namespace kernfold::test {

using Mesh = std::vector<pfft::Element>;

/// An n x n mesh of place(u, v) on the unit square.
template <class Place>
void add_sheet(Mesh& mesh, int n, bool triangles, const Place& place) {
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j < n; ++j) {
      const auto at = [&](double u, double v) { return place((i + u) / n, (j + v) / n); };
      if (triangles) {
        mesh.push_back(pfft::triangle(at(0, 0), at(1, 0), at(1, 1)));
        mesh.push_back(pfft::triangle(at(0, 0), at(1, 1), at(0, 1)));
      } else {
        mesh.push_back(pfft::quadrilateral(at(0, 0), at(1, 0), at(1, 1), at(0, 1)));
      }
    }
  }
}

/// The image under `place` of the surface of [-1, 1]^3, with outward normals.
template <class Place>
Mesh closed(int n, bool triangles, const Place& place) {
  Mesh mesh;
  for (int face = 0; face < 6; ++face) {
    add_sheet(mesh, n, triangles, [&](double u, double v) {
      const double side = face < 3 ? 1 : -1;
      pfft::Vector x{};
      x[face % 3] = side;
      x[(face + 1) % 3] = side * (2 * u - 1);
      x[(face + 2) % 3] = 2 * v - 1;
      return place(x);
    });
  }
  return mesh;
}

/// Of side 1, in 6 n^2 squares.
inline Mesh cube(int n) {
  return closed(n, false,
                [](const pfft::Vector& x) { return pfft::Vector{x[0] / 2, x[1] / 2, x[2] / 2}; });
}

/// Of side 1, in n^2 squares.
inline Mesh plate(int n) {
  Mesh mesh;
  add_sheet(mesh, n, false, [](double u, double v) { return pfft::Vector{u, v, 0}; });
  return mesh;
}

/// In 12 n^2 triangles, with their corners on the surface.
inline Mesh ellipsoid(int n, const pfft::Vector& semi_axes, const pfft::Vector& centre = {}) {
  return closed(n, true, [&](pfft::Vector x) {
    for (double& c : x) c = std::tan(std::numbers::pi / 4 * c);
    const double length = std::hypot(x[0], x[1], x[2]);
    for (int a = 0; a < 3; ++a) x[a] = centre[a] + semi_axes[a] * x[a] / length;
    return x;
  });
}

inline Mesh sphere(int n, double radius = 1, const pfft::Vector& centre = {}) {
  return ellipsoid(n, {radius, radius, radius}, centre);
}

inline Mesh operator+(Mesh a, const Mesh& b) {
  a.insert(a.end(), b.begin(), b.end());
  return a;
}

}  // namespace kernfold::test
