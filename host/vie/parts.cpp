// Each part is solved for in turn, in the incident field and that of the others, until those
// settle. That is Gauss and Seidel's iteration, and it is quick, since little returns from a
// distant part. The others' currents are replaced by dipoles at Chebyshev's nodes.
#include "host/vie/parts.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "host/core/team.hpp"
#include "host/vie/tuning.hpp"
#include "kernels/core/each.hpp"
#include "kernels/vie/band_limited/parts.hpp"

namespace kernfold::vie {
namespace {

using kernels::vie::Source;

double gap_between(const Bounds& one, const Bounds& other) {
  const auto gap = [&](int a) {
    return std::max({0.0, one.low[a] - other.high[a], other.low[a] - one.high[a]});
  };
  return std::hypot(gap(0), gap(1), gap(2));
}

/// Dipoles that stand for the currents of one part.
class Dipoles {
 public:
  /// `gap` is the distance to the nearest other part.
  Dipoles(detail::PlanBase& plan, const Slab& slab, double gap, double tolerance) : slab_(slab) {
    const kernels::vie::Cells& whole = slab.whole;
    Point halves;
    for (int a = 0; a < 3; ++a)
      halves[a] = static_cast<double>(whole.counts[a] - 1) * whole.sides[a] / 2;
    // The interpolation must follow the wave, and then converges as Bernstein's ellipse allows.
    const double half = std::ranges::max(halves);
    const double phase = std::sqrt(kernels::vie::norm(whole.wavenumber)) * half;
    order_ = static_cast<Index>(
        std::ceil(phase + std::cbrt(phase) - std::log(tolerance) / std::acosh(1 + gap / half)));
    for (int a = 0; a < 3; ++a) {
      for (Index i = 0; i < order_; ++i) {
        const double angle =
            std::numbers::pi * static_cast<double>(2 * i + 1) / static_cast<double>(2 * order_);
        nodes_[a].push_back(whole.at(a, 0.5) + halves[a] * (1 + std::cos(angle)));
      }
      weights_[a] = plan.upload(lagrange_weights(a));
    }
  }

  /// Takes new currents, and returns the relative change.
  double update(const Executor& executor, const Solved& solved) {
    const kernels::vie::Cells& grid = slab_.cells;
    const Index count = order_ * order_ * order_;
    const Index planes = grid.counts[0];
    detail::Scratch<Complex> sums(executor, {count, planes, 3});
    for_each_entry(
        executor.state().context,
        kernels::vie::GatherDipoles{count, planes, order_, grid.counts, weights_,
                                    solved.currents.data(), kernels::as_plain(sums.data())});
    const std::vector<Complex> by_plane = sums.to_host();
    std::vector<Complex> moments(static_cast<std::size_t>(3 * count));
    for (Index i = 0; i < std::ssize(by_plane); ++i)
      moments[i / (3 * planes) * 3 + i % 3] += by_plane[i] * grid.volume();
    detail::sum(slab_.team, moments);

    sources.resize(static_cast<std::size_t>(count), {grid, true, {}, {}, true});
    double change = 0;
    double size = 0;
    for (Index i = 0; i < count; ++i) {
      Source& dipole = sources[i];
      dipole.vector = {nodes_[0][i / (order_ * order_)], nodes_[1][i / order_ % order_],
                       nodes_[2][i % order_]};
      for (int a = 0; a < 3; ++a) {
        const kernels::vie::Scalar moment = scalar_of(moments[3 * i + a]);
        change += kernels::vie::norm(moment - std::exchange(dipole.amplitude[a], moment));
        size += kernels::vie::norm(moment);
      }
    }
    return change > 0 ? std::sqrt(change / size) : 0;
  }

  std::vector<Source> sources;

 private:
  /// Each node's polynomial at each of the slab's centres.
  [[nodiscard]] std::vector<double> lagrange_weights(int axis) const {
    std::vector<double> weights;
    for (const double node : nodes_[axis]) {
      for (Index cell = 0; cell < slab_.cells.counts[axis]; ++cell) {
        const double x = slab_.cells.at(axis, static_cast<double>(cell) + 0.5);
        double& weight = weights.emplace_back(1);
        for (const double other : nodes_[axis])
          weight *= other == node ? 1 : (x - other) / (node - other);
      }
    }
    return weights;
  }

  Slab slab_;
  Index order_;
  std::array<std::vector<double>, 3> nodes_;
  std::array<const double*, 3> weights_{};
};

class PartedSystem final : public System {
 public:
  PartedSystem(detail::PlanBase& plan, const Specimen& specimen, const std::vector<Bounds>& parts,
               const Options& whole, const Team& team)
      : System({cells_of(whole, Method::band_limited), team}),
        executor_(plan.executor),
        tolerance_(whole.tolerance) {
    Specimen own = specimen;
    for (const Options& cells : grids_of(parts, whole)) {
      const Bounds& part = parts[systems_.size()];
      own.bounds = part;
      double gap = HUGE_VAL;
      for (const Bounds& other : parts) {
        if (&other != &part) gap = std::min(gap, gap_between(part, other));
      }
      const System& system = *systems_.emplace_back(make_system(plan, own, cells, team));
      dipoles_.emplace_back(plan, system.slab, gap, tolerance_);
      volume += system.volume;
    }
  }

  Solved solve(const Incident& incident, std::optional<Solved> coarse,
               Scalar* /*tested*/) const override {
    std::vector<Dipoles> dipoles = dipoles_;
    std::vector<std::optional<Solved>> latest(systems_.size());
    if (coarse) std::ranges::move(coarse->parts, latest.begin());
    Solved all{slab, detail::Scratch<Scalar>(executor_, {0}), {}};
    // What a part has not yet felt of the others is their change times the weak coupling.
    double change = HUGE_VAL;
    for (int sweeps = 0; change > tuning::settled_parts * tolerance_; ++sweeps) {
      if (sweeps == tuning::most_sweeps)
        throw linalg::NotConverged("the fields between the body's distant parts did not settle",
                                   all.convergence);
      change = 0;
      for (std::size_t i = 0; i < systems_.size(); ++i) {
        Incident own = incident;
        own.source.grid = systems_[i]->grid;
        for (std::size_t j = 0; j < systems_.size(); ++j) {
          if (j != i) std::ranges::copy(dipoles[j].sources, std::back_inserter(own.others));
        }
        const Solved& solved =
            latest[i].emplace(systems_[i]->solve(own, std::exchange(latest[i], {}), nullptr));
        change = std::max(change, dipoles[i].update(executor_, solved));
        all.convergence = {std::max(all.convergence.iterations, solved.convergence.iterations),
                           std::max(all.convergence.residual, solved.convergence.residual)};
      }
    }
    for (std::optional<Solved>& part : latest) {
      if (part) all.loss += all.parts.emplace_back(std::move(*part)).loss;
    }
    return all;
  }

  void cell_fields(const kernels::vie::Solution& /*solution*/, const Scalar* /*incident*/,
                   Scalar* /*fields*/) const override {
    throw Error("a grid in parts has no array of cells");
  }
  void radiate(const Scalar* /*currents*/, Scalar* /*moments*/) const override {
    throw Error("a grid in parts has no array of cells");
  }

 private:
  const Executor& executor_;
  double tolerance_;
  std::vector<std::unique_ptr<System>> systems_;
  std::vector<Dipoles> dipoles_;  ///< With no sources.
};

}  // namespace

std::vector<Bounds> distant_parts(const Specimen& specimen) {
  if (!specimen.geometry) return {};
  std::vector<Bounds> parts;
  for (Bounds joined : specimen.geometry->solid_bounds) {
    const auto is_near = [&](const Bounds& part) {
      return gap_between(joined, part) <
             tuning::part_gap * std::max(joined.longest(), part.longest());
    };
    for (auto near = parts.end(); (near = std::ranges::find_if(parts, is_near)) != parts.end();
         parts.erase(near))
      joined.include(*near);
    parts.push_back(joined);
    if (parts.size() > tuning::most_parts) return {};
  }
  double volume = 0;
  for (const Bounds& part : parts) volume += part.volume();
  if (specimen.bounds.volume() < tuning::part_saving * volume) parts.clear();
  return parts;
}

std::vector<Options> grids_of(const std::vector<Bounds>& parts, const Options& whole) {
  std::vector<Options> grids(std::max<std::size_t>(parts.size(), 1), whole);
  for (std::size_t i = 0; i < parts.size(); ++i) {
    for (int a = 0; a < 3; ++a) {
      const auto place = [&](double x) { return (x - whole.corner[a]) / whole.sides[a]; };
      const double first = std::max(std::floor(place(parts[i].low[a]) + 1e-7) - 1, 0.0);
      grids[i].corner[a] += first * whole.sides[a];
      grids[i].cells[a] = static_cast<Index>(std::ceil(place(parts[i].high[a]) - 1e-7) + 1 - first);
    }
  }
  return grids;
}

std::unique_ptr<System> parted_system(detail::PlanBase& plan, const Specimen& specimen,
                                      const std::vector<Bounds>& parts, const Options& whole,
                                      const Team& team) {
  return std::make_unique<PartedSystem>(plan, specimen, parts, whole, team);
}

}  // namespace kernfold::vie
