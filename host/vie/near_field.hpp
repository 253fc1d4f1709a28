#pragma once

#include <span>

#include "host/vie/system.hpp"

namespace kernfold::vie {

/// E at any points, which have the caller's order of axes. `moments` are the incident field's, and
/// `fields` is (points, 3) in the executor's space. Every rank gets all of it.
void near_fields(const Executor& executor, const System& system,
                 const kernels::vie::Solution& solution, const Incident& incident,
                 const kernels::vie::Scalar* moments, std::span<const Point> points, Part part,
                 const Progress& progress, kernels::vie::Scalar* fields);

}  // namespace kernfold::vie
