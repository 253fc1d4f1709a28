// What the tests of vie::Scatterer share.
#pragma once

#include <numbers>

#include "tests/support/support.hpp"

namespace kernfold::test {

using std::numbers::pi;
using vie::Complex;
using vie::Options;
using vie::PlaneWave;
using vie::Point;
using vie::Scatterer;
using vie::Vector;
using Values = std::vector<Complex>;

inline constexpr Complex imaginary(0, 1);

inline double distance(const Values& a, const Values& b) {
  double difference = 0;
  double size = 0;
  for (std::size_t i = 0; i < b.size(); ++i)
    difference += std::norm(a.at(i) - b[i]), size += std::norm(b[i]);
  return std::sqrt(difference / size);
}

inline Index cells_in(const Options& options) {
  return options.cells[0] * options.cells[1] * options.cells[2];
}

class WithFields : public OnEveryBackend {
 protected:
  Values field_of(Scatterer& body, const Options& options) {
    Array<Complex> field =
        output<Complex>({options.cells[0], options.cells[1], options.cells[2], 3});
    body.field(field);
    return field.to_host();
  }
  Values field_at(Scatterer& body, const std::vector<Point>& points,
                  vie::Part part = vie::Part::total) {
    Array<Complex> field = output<Complex>({std::ssize(points), 3});
    body.field_at(points, field, part);
    return field.to_host();
  }
  Values far_field(Scatterer& body, const std::vector<Point>& directions) {
    Array<Complex> field = output<Complex>({std::ssize(directions), 3});
    body.far_field(directions, field);
    return field.to_host();
  }

  Values currents_of(Scatterer& body, const Options& options) {
    Array<Complex> currents =
        output<Complex>({options.cells[0], options.cells[1], options.cells[2], 3, 2});
    body.currents(currents);
    return currents.to_host();
  }
};

/// The surface of [-1, 1]^3 under a map.
template <class Place>
std::vector<vie::Triangle> box_surface(const Place& place) {
  std::vector<vie::Triangle> triangles;
  for (int face = 0; face < 6; ++face) {
    const auto corner = [&](double u, double v) {
      Point x;
      x[face / 2] = face % 2 * 2 - 1;
      x[(face / 2 + 1) % 3] = u;
      x[(face / 2 + 2) % 3] = v * x[face / 2];
      return place(x);
    };
    triangles.push_back({corner(-1, -1), corner(1, -1), corner(1, 1)});
    triangles.push_back({corner(-1, -1), corner(1, 1), corner(-1, 1)});
  }
  return triangles;
}

}  // namespace kernfold::test
