// With rooftops, a point in the body takes the field of its cell, and any other the sum of what
// each plane of cells radiates. In a team every rank radiates, and the one whose planes are nearest
// completes it. The band-limited method's field is put together as stencils.cpp says.
#include "host/vie/near_field.hpp"

#include <algorithm>
#include <cmath>

#include "host/core/team.hpp"
#include "host/core/validate.hpp"
#include "host/vie/stencils.hpp"
#include "host/vie/tuning.hpp"
#include "kernels/core/each.hpp"
#include "kernels/vie/fields/system.hpp"

namespace kernfold::vie {
namespace {

using kernels::vie::Scalar;

/// Calls change(values) on a host copy of an array, and stores the outcome.
template <class Change>
void change_on_host(const Executor& executor, Scalar* array, Index size, const Change& change) {
  std::vector<Complex> values(static_cast<std::size_t>(size));
  executor.state().download(array, values.data(), values.size() * sizeof(Complex));
  change(values);
  executor.state().upload(values.data(), array, values.size() * sizeof(Complex));
}

/// Puts the sum over all the ranks' planes into the first of (points, planes, 3), and 0 in the
/// rest.
void add_planes(const Executor& executor, const Slab& slab, Index points, Scalar* radiated) {
  const Index planes = slab.cells.counts[0];
  change_on_host(executor, radiated, points * planes * 3, [&](std::vector<Complex>& values) {
    std::vector<Complex> sums(static_cast<std::size_t>(3 * points));
    for (Index i = 0; i < std::ssize(values); ++i)
      sums[i / (3 * planes) * 3 + i % 3] += std::exchange(values[i], 0);
    detail::sum(slab.team, sums);
    for (Index i = 0; i < 3 * points; ++i) values[i / 3 * 3 * planes + i % 3] = sums[i];
  });
}

/// Gives every rank the field that each point's owner has found.
void take_from_owners(const Executor& executor, const Slab& slab, std::span<const Point> points,
                      Scalar* fields) {
  const kernels::vie::Cells& whole = slab.whole;
  const Range own = slab.owned(slab.team.rank());
  change_on_host(executor, fields, 3 * std::ssize(points), [&](std::vector<Complex>& values) {
    for (std::size_t i = 0; i < values.size(); ++i) {
      const auto plane =
          static_cast<Index>(std::clamp((points[i / 3][0] - whole.corner[0]) / whole.sides[0], 0.0,
                                        static_cast<double>(whole.counts[0] - 1)));
      if (plane < own.begin || plane >= own.end) values[i] = 0;
    }
    detail::sum(slab.team, values);
  });
}

/// Calls complete(first, count, points, radiated) for each batch of points, with what each of the
/// slab's planes radiates to them.
template <class Complete>
void radiate_to(const Executor& executor, const Lit& lit, const std::vector<Point>& places,
                const Progress& progress, const Complete& complete) {
  const Slab& slab = lit.system.slab;
  const kernels::vie::Cells& grid = lit.system.grid;
  detail::PlanBase memory(executor);
  const Point* const all = memory.upload(places);
  const Index count = std::ssize(places);
  const Index budget = Index{slab.team.size()} << (executor.space() == Space::host ? 23 : 29);
  const Index step = detail::least(
      slab.team, std::min(count, std::clamp<Index>(budget / slab.whole.size(), 16, 4096)));
  auto* const radiated = memory.allocate<Scalar>(step * grid.counts[0] * 3);
  const double side = std::ranges::max(grid.sides);
  // Two points a side err by (k h)^4 / 4320, which is 1e-5 at this phase.
  const bool slow = std::hypot(grid.wavenumber.re, grid.wavenumber.im) * side < 0.45;
  const std::array rules{small_rule(slow ? 2 : 3), small_rule(3), small_rule(5)};
  for (Index first = 0; first < count; first += step) {
    detail::report_progress(progress, static_cast<double>(first) / static_cast<double>(count));
    const Index now = std::min(step, count - first);
    kernels::kernels_for<kernels::vie::Kernels>(memory.context)
        .radiate(memory.context,
                 {now, all + first, grid, side, lit.solution.currents, rules, radiated});
    complete(first, now, all + first, radiated);
  }
  executor.state().wait();
}

void rooftop_fields(const Executor& executor, const Lit& lit, const std::vector<Point>& places,
                    Part part, const Progress& progress, Scalar* fields) {
  const Slab& slab = lit.system.slab;
  std::vector<kernels::vie::Field> given;
  for (const Point& x : lit.incident.function ? std::span(places) : std::span<const Point>()) {
    // Outside the grid, the scattered field is finite even at the source.
    bool is_needed = true;
    for (int a = 0; a < 3 && part == Part::scattered; ++a) {
      const double place = (x[a] - slab.whole.corner[a]) / slab.whole.sides[a];
      is_needed =
          is_needed && place > -1e-3 && place < static_cast<double>(slab.whole.counts[a]) + 1e-3;
    }
    given.push_back(is_needed ? lit.incident.at(x) : kernels::vie::Field{});
  }
  detail::PlanBase memory(executor);
  const auto* const incident = reinterpret_cast<const Scalar*>(memory.upload(given));

  const bool is_shared = slab.team.size() > 1;
  kernels::vie::Solution with_halo = lit.solution;
  if (is_shared) {
    const Index size = slab.cells.size() * slab.cells.width();
    const Index bytes = size * Index{sizeof(Scalar)};
    auto* const currents = memory.allocate<Scalar>(size);
    executor.state().copy(lit.solution.currents, currents, static_cast<std::size_t>(bytes));
    slab.halo_exchange(executor, currents, bytes, 0).run(true);
    with_halo.currents = currents;
  }
  radiate_to(executor, lit, places, progress,
             [&](Index first, Index count, const Point* points, Scalar* radiated) {
               if (is_shared) add_planes(executor, slab, count, radiated);
               for_each_entry(memory.context,
                              kernels::vie::PointField{
                                  count, 3, with_halo, points, radiated, lit.incident.source,
                                  incident == nullptr ? nullptr : incident + 3 * first,
                                  part == Part::total, fields + 3 * first});
             });
  if (is_shared) take_from_owners(executor, slab, places, fields);
}

std::array<Index, 2> own_planes(const Slab& slab) {
  const Range own = slab.owned(slab.team.rank());
  return {own.begin, own.end};
}

std::vector<double> stencil_fields(const Executor& executor, const Lit& lit,
                                   const Stencils& stencils, const Progress& progress,
                                   Scalar* fields) {
  const Slab& slab = lit.system.slab;
  detail::PlanBase memory(executor);
  const Index radiated = std::ssize(stencils.radiated);
  const Index balls = std::ssize(stencils.balls);
  auto* const values = memory.allocate<Scalar>(3 * (radiated + balls));
  radiate_to(executor, lit, stencils.radiated, progress,
             [&](Index first, Index count, const Point*, const Scalar* parts) {
               for_each_entry(memory.context, kernels::vie::SumSlabs{count, 3, slab.cells.counts[0],
                                                                     parts, values + 3 * first});
             });
  if (balls > 0) {
    auto* const samples = memory.allocate<Scalar>(3 * slab.cells.size());
    lit.system.cell_fields(lit.solution, lit.moments, samples);
    for_each_long_entry(
        memory.context,
        kernels::vie::BallMeans{balls, 1, slab.whole, own_planes(slab), slab.kept().begin, samples,
                                memory.upload(stencils.balls), values + 3 * radiated});
  }
  if (slab.team.size() > 1) {
    change_on_host(executor, values, 3 * (radiated + balls),
                   [&](std::vector<Complex>& parts) { detail::sum(slab.team, parts); });
  }
  detail::Scratch<double> errors(executor, {std::ssize(stencils.rows)});
  for_each_entry(memory.context,
                 kernels::vie::ApplyStencils{errors.size(), 1, memory.upload(stencils.rows),
                                             memory.upload(stencils.terms), values,
                                             tuning::omitted_share, fields, errors.data()});
  return errors.to_host();
}

}  // namespace

void check_points(std::span<const Point> points) {
  for (std::size_t i = 0; i < points.size(); ++i) {
    const auto [x, y, z] = points[i];
    if (!(std::hypot(x, y, z) <= 1e60) || std::isnan(x + y + z))
      detail::reject("points[{}] is ({}, {}, {}); it must be within 1e60 of 0", i, x, y, z);
  }
}

std::vector<double> near_fields(const Executor& executor, const Lit& lit,
                                const std::optional<Interfaces>& interfaces,
                                std::span<const Point> points, Part part, const Progress& progress,
                                Scalar* fields) {
  std::vector<Point> places(points.size());
  std::ranges::transform(points, places.begin(), swapped<double>);
  if (interfaces && lit.system.grid.parts == 1) {
    return stencil_fields(
        executor, lit,
        make_stencils(executor, lit.system.slab.whole, *interfaces, lit.incident, places, part),
        progress, fields);
  }
  rooftop_fields(executor, lit, places, part, progress, fields);
  return std::vector<double>(points.size());
}

std::vector<Complex> voxel_fields(const Executor& executor, const Lit& lit,
                                  const std::array<Index, 3>& counts) {
  const Slab& slab = lit.system.slab;
  detail::Scratch<Scalar> fields(executor, {slab.cells.size(), 3});
  lit.system.cell_fields(lit.solution, lit.moments, fields.data());
  std::array<Index, 3> cuts = swapped(slab.whole.counts);
  for (int a = 0; a < 3; ++a) cuts[a] /= counts[a];
  detail::Scratch<Complex> means(executor, {counts[0] * counts[1] * counts[2], 3});
  for_each_entry(
      executor.state().context,
      kernels::vie::VoxelMeans{means.size() / 3, 3, counts, cuts, own_planes(slab),
                               slab.kept().begin, fields.data(), kernels::as_plain(means.data())});
  std::vector<Complex> sums = means.to_host();
  detail::sum(slab.team, sums);
  return sums;
}

}  // namespace kernfold::vie
