#pragma once

#include <optional>
#include <span>
#include <vector>

#include "host/vie/interfaces.hpp"
#include "host/vie/system.hpp"

namespace kernfold::vie {

/// One solve, with all that its fields follow from.
struct Lit {
  const System& system;
  kernels::vie::Solution solution;
  const Incident& incident;
  const kernels::vie::Scalar* moments;  ///< Of the incident field.
};

void check_points(std::span<const Point> points);

/// E at any points, which have the caller's order of axes. `fields` is (points, 3) in the
/// executor's space, and every rank gets all of it. Only the band-limited method needs the
/// `interfaces`. Returns the error that being near one of them adds to each point.
std::vector<double> near_fields(const Executor& executor, const Lit& lit,
                                const std::optional<Interfaces>& interfaces,
                                std::span<const Point> points, Part part, const Progress& progress,
                                kernels::vie::Scalar* fields);

/// The mean of E over each of the voxels that the cells are cut from, as (counts, 3).
std::vector<Complex> voxel_fields(const Executor& executor, const Lit& lit,
                                  const std::array<Index, 3>& counts);

}  // namespace kernfold::vie
