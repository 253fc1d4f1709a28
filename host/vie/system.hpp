// A body on a grid, as a linear system. Every method and both precisions look the same from here.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "host/core/plan.hpp"
#include "host/vie/body.hpp"
#include "host/vie/excitation.hpp"
#include "host/vie/grid.hpp"
#include "host/vie/slab.hpp"

namespace kernfold::vie {

/// The outcome of one solve. It outlives its system, so that it can start a solve on a finer grid.
struct Solved {
  Slab slab;
  Array<kernels::vie::Scalar> currents;  ///< (cells, width)
  linalg::Convergence convergence;
  double loss = 0;                       ///< The sum over the cells of Im(eps) |E|^2.
  std::optional<Array<float>> filled{};  ///< The band-limited method's samples of the body.
  std::vector<Solved> parts{};           ///< A grid that is in parts has its currents in these.
};

class System {
 public:
  using Scalar = kernels::vie::Scalar;

  explicit System(Slab part) : slab(std::move(part)), grid(slab.cells) {}
  virtual ~System() = default;

  /// Starts from the solution on a coarser grid, if there is one, and frees that before it
  /// iterates. A team's rooftops start afresh. The incident field's coefficients go to `tested`,
  /// unless that is null.
  virtual Solved solve(const Incident& incident, std::optional<Solved> coarse,
                       Scalar* tested) const = 0;
  /// These two have the caller's order of axes in `fields`, `currents` and `moments`.
  virtual void cell_fields(const kernels::vie::Solution& solution, const Scalar* incident,
                           Scalar* fields) const = 0;
  virtual void radiate(const Scalar* currents, Scalar* moments) const = 0;

  [[nodiscard]] kernels::vie::Solution solution(const Scalar* currents) const {
    return {grid, currents, resistances};
  }
  /// That of each part of the grid, or of the whole.
  [[nodiscard]] std::vector<kernels::vie::Solution> solutions(const Solved& solved) const {
    if (solved.parts.empty()) return {solution(solved.currents.data())};
    std::vector<kernels::vie::Solution> all;
    all.reserve(solved.parts.size());
    for (const Solved& part : solved.parts)
      all.push_back({part.slab.cells, part.currents.data(), nullptr});
    return all;
  }

  const Slab slab;
  const kernels::vie::Cells grid;  ///< The slab's cells, which for one rank are all.
  double volume = 0;  ///< Of all but the background, as the band-limited method finds solids.

 protected:
  const Scalar* resistances = nullptr;
};

// The memory of these is `plan`'s.

std::unique_ptr<System> rooftop_system(detail::PlanBase& plan, const Slab& slab,
                                       const Specimen& specimen, const Options& options);
std::unique_ptr<System> band_limited_system(detail::PlanBase& plan, const Slab& slab,
                                            const Specimen& specimen, const Options& options);

inline std::unique_ptr<System> make_system(detail::PlanBase& plan, const Specimen& specimen,
                                           const Options& options, const Team& team = {}) {
  if (!options.gain) specimen.require_no_gain();
  const Method method = specimen.method(options.corrected);
  return (method == Method::band_limited ? band_limited_system : rooftop_system)(
      plan, {make_grid(plan.executor, options, method, team.size()), team}, specimen, options);
}

}  // namespace kernfold::vie
