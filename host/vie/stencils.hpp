#pragma once

#include <span>
#include <vector>

#include "host/vie/excitation.hpp"
#include "host/vie/interfaces.hpp"
#include "kernels/vie/band_limited/near_field.hpp"

namespace kernfold::vie {

/// How the band-limited method's field at some points follows from values that are clear of every
/// interface. The terms number the radiated values first, and then the balls.
struct Stencils {
  std::vector<Point> radiated;  ///< In the background, where the value is the scattered field.
  std::vector<kernels::vie::Ball> balls;  ///< In the body, where it is the total one.
  std::vector<kernels::vie::StencilTerm> terms;
  std::vector<kernels::vie::Stencil> rows;  ///< One for each point.
};

/// The points are in the kernels' order of axes.
Stencils make_stencils(const Executor& executor, const kernels::vie::Cells& grid,
                       const Interfaces& interfaces, const Incident& incident,
                       std::span<const Point> points, Part part);

}  // namespace kernfold::vie
