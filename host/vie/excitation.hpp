#pragma once

#include <string>
#include <vector>

#include "kernels/vie/fields/fields.hpp"
#include "kernfold/vie/scatterer.hpp"

namespace kernfold::vie {

/// Scales a direction to unit length, in the kernels' order of axes.
Point unit_direction(const Point& direction, const std::string& name);

/// A static field does not travel, so its direction does not matter.
void check_wave(const PlaneWave& wave, bool travels, bool plane);

/// A checked excitation, in the kernels' order of axes.
struct Incident {
  Incident(const kernels::vie::Cells& grid, const Excitation& excitation);

  /// moments: (cells, width), in the executor's space.
  void test(const Executor& executor, kernels::vie::Scalar* moments) const;
  /// It refuses a field that is not finite.
  [[nodiscard]] kernels::vie::Field at(const Point& x) const;
  /// Whether the field is singular at a point, on the scale of a cell.
  [[nodiscard]] bool is_singular_at(const Point& x) const;
  /// Whether it is an electric dipole.
  [[nodiscard]] bool is_emitter() const { return source.electric; }

  kernels::vie::Source source;
  Field function;  ///< Empty for the built-in sources.
  /// What the body's other parts radiate. Only `test` counts these, at the cells' centres.
  std::vector<kernels::vie::Source> others;
  double intensity = 1;  ///< |E|^2 of a plane wave.

 private:
  void test_source(const Executor& executor, kernels::vie::Scalar* moments) const;
};

}  // namespace kernfold::vie
