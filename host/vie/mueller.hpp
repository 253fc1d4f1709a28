#pragma once

#include <vector>

#include "host/vie/far_field.hpp"
#include "kernfold/vie/scatter.hpp"

namespace kernfold::vie {

/// A weighted sum of Mueller matrices over directions of incidence, each being the mean over some
/// scattering planes. Axes are two polarisations and then the direction, and are right-handed.
class MuellerSum {
 public:
  MuellerSum(const kernels::vie::Cells& grid, const std::vector<double>& degrees, int planes);

  /// Those along which `add` needs the far fields.
  [[nodiscard]] Directions directions(const std::array<Point, 3>& axes) const;
  /// `far` is (directions, 3) for each of the two polarisations.
  void add(const std::array<Point, 3>& axes, const std::array<std::vector<Complex>, 2>& far,
           double weight);
  /// One matrix for each angle.
  [[nodiscard]] std::vector<Mueller> result() const;

 private:
  /// The azimuth of a plane, and the unit vectors along it and across it.
  struct Plane {
    Complex turn;
    Point parallel;
    Point perpendicular;
  };
  [[nodiscard]] Plane plane(const std::array<Point, 3>& axes, int number) const;

  kernels::vie::Cells grid_;
  int planes_;
  std::vector<double> wanted_;   ///< In radians.
  std::vector<double> sampled_;  ///< The same, or fewer from which they are interpolated.
  std::vector<Mueller> sums_;
};

}  // namespace kernfold::vie
