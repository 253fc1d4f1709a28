// Filaments go through the fast multipole method, as mode 1 and its gradient. Windings are
// integrated pair by pair, since a target may be inside one.
#include "kernfold/kifmm/coils.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <optional>
#include <set>

#include "host/core/pacer.hpp"
#include "host/core/scratch.hpp"
#include "host/kifmm/arguments.hpp"
#include "host/kifmm/modal_plan.hpp"
#include "host/quadrature/legendre.hpp"
#include "kernels/kifmm/coils/interface.hpp"
#include "kernfold/kifmm/sum.hpp"

namespace kernfold::kifmm {
namespace {

using kernels::kifmm::is_filament;
using kernels::kifmm::Windings;

void check_coil(const Coil& coil, std::size_t i, double wire_radius) {
  const auto [r, z, amperes, width, height, turns] = coil;
  for (const double value : {r, z, amperes, width, height, turns}) {
    if (!(std::abs(value) <= max_coordinate))
      detail::reject("coils[{}] holds {}; every field must be within 1e50 of 0", i, value);
  }
  if (r < 0 || width < 0 || height < 0 || turns < 0)
    detail::reject(
        "coils[{}] has r = {}, width = {}, height = {} and turns = {}; none may be negative", i, r,
        width, height, turns);
  // The squares of distances within such a section would leave the range of a double.
  if ((width > 0 && width < 1e-100) || (height > 0 && height < 1e-100))
    detail::reject("coils[{}] has width = {} and height = {}; each must be 0, or at least 1e-100",
                   i, width, height);
  if (width > 2 * r * (1 + 1e-12))
    detail::reject("coils[{}] has the width {} about r = {}, and so crosses the axis", i, width, r);
  if (is_filament(coil) && r > 0 && wire_radius > r / 4)
    detail::reject(
        "wire_radius is {}, which is not thin beside coils[{}] of radius {}; give that coil a "
        "width and a height",
        wire_radius, i, r);
}

/// How far rounding may have moved a place on a coil: half a unit for each of its centre, its side,
/// their sum and the place that it is compared with.
Point slack_of(const Coil& coil) {
  constexpr double units = 2 * std::numeric_limits<double>::epsilon();
  return {units * (coil.r + coil.width), units * (std::abs(coil.z) + coil.height)};
}

/// A sheet of current has a field that grows as a logarithm towards its two rims.
bool is_on_rim(const Coil& coil, const Point& place) {
  if ((coil.width > 0) == (coil.height > 0) || coil.r * coil.amperes * coil.turns == 0)
    return false;
  const Point slack = slack_of(coil);
  return std::abs(std::abs(place.r - coil.r) - coil.width / 2) <= slack.r &&
         std::abs(std::abs(place.z - coil.z) - coil.height / 2) <= slack.z;
}

void require_off_rims(const Executor& executor, std::span<const Coil> coils,
                      const View<const double>& targets) {
  std::optional<std::vector<Point>> places;  // They come to the host only if there is a sheet.
  for (std::size_t j = 0; j < coils.size(); ++j) {
    if ((coils[j].width > 0) == (coils[j].height > 0)) continue;
    if (!places) places = read_rings(executor, "targets", targets);
    for (Index i = 0; const Point& place : *places) {
      if (is_on_rim(coils[j], place))
        detail::reject(
            "targets[{}] is ({}, {}), on the rim of coils[{}], where the field is infinite; move "
            "the target, or give that coil both a width and a height",
            i, place.r, place.z, j);
      ++i;
    }
  }
}

/// A filament is left out at its own place. One rounding away, its field would be huge and
/// arbitrary.
void require_on_or_off(std::span<const Coil> filaments, std::span<const Point> targets) {
  std::map<double, std::set<double>> heights;
  for (const Coil& filament : filaments) {
    if (filament.r * filament.amperes * filament.turns != 0) heights[filament.r].insert(filament.z);
  }
  for (const auto& [r, z] : targets) {
    const Point slack = slack_of({r, z});
    for (auto ring = heights.lower_bound(r - slack.r);
         ring != heights.end() && ring->first <= r + slack.r; ++ring) {
      const auto& [radius, own] = *ring;
      for (auto height = own.lower_bound(z - slack.z);
           height != own.end() && *height <= z + slack.z; ++height) {
        if (radius != r || *height != z)
          detail::reject(
              "the point ({}, {}) differs only by rounding from the filament at ({}, {}); make "
              "them equal, or move them apart",
              r, z, radius, *height);
      }
    }
  }
}

/// On a disc's rim it is B_z that is infinite, which pulls only along r.
void require_finite_forces(std::span<const Coil> coils) {
  for (std::size_t j = 0; j < coils.size(); ++j) {
    for (std::size_t i = 0; coils[j].height > 0 && i < coils.size(); ++i) {
      if (is_filament(coils[i]) && is_on_rim(coils[j], {coils[i].r, coils[i].z}))
        detail::reject(
            "coils[{}] is a filament on the rim of coils[{}], where its force is infinite; move "
            "it, or give either coil a width",
            i, j);
    }
  }
}

/// Outside a round wire its flux is that of a filament. A coil that is no larger than the wire and
/// lies in it would get a mutual inductance above the wire's own.
void require_wires_apart(std::span<const Coil> coils, double wire_radius) {
  for (std::size_t i = 0; wire_radius > 0 && i < coils.size(); ++i) {
    const Coil& wire = coils[i];
    if (!is_filament(wire) || wire.r == 0) continue;
    const Point slack = slack_of(wire);
    for (std::size_t j = 0; j < coils.size(); ++j) {
      const Coil& other = coils[j];
      if (j == i || other.r == 0 || std::max(other.width, other.height) > 2 * wire_radius) continue;
      const double dr = std::max(std::abs(wire.r - other.r) - other.width / 2, 0.0);
      const double dz = std::max(std::abs(wire.z - other.z) - other.height / 2, 0.0);
      // Wires may touch, even if their places were written with only six digits of their pitch.
      const double room = (is_filament(other) ? 2 : 1) * wire_radius * (1 - 1e-5);
      if (std::max(dr, dz) < room && std::hypot(dr + slack.r, dz + slack.z) < room)
        detail::reject(
            "coils[{}] and coils[{}] overlap: they are {:.6g} apart, and wire_radius is {}; move "
            "them apart, or give one coil the turns of both",
            i, j, std::hypot(dr, dz), wire_radius);
    }
  }
}

/// As GradedRules takes them. Finding them takes longer than a small call's work.
const std::vector<std::array<double, 2>>& gauss_rules() {
  static const auto rules = [] {
    std::vector<std::array<double, 2>> all;
    for (int points = 1; points <= kernels::kifmm::GradedRules::most_points; ++points) {
      const quadrature::Rule rule = quadrature::gauss_legendre(points);
      for (int i = 0; i < points; ++i) all.push_back({rule.nodes[i], rule.weights[i]});
    }
    return all;
  }();
  return rules;
}

/// Checks what the three functions share, and holds what their jobs need.
struct CoilPlan : ModalPlan<double> {
  CoilPlan(const Executor& owner, std::span<const Coil> coils, const CoilOptions& given)
      : ModalPlan(owner, Windings::modes), options(given) {
    detail::require_tolerance(options.tolerance, 1e-12);
    if (!(options.wire_radius >= 0 && std::isfinite(options.wire_radius)))
      detail::reject("wire_radius is {}; it must be finite, and at least 0", options.wire_radius);
    for (std::size_t i = 0; i < coils.size(); ++i) {
      check_coil(coils[i], i, options.wire_radius);
      (is_filament(coils[i]) ? filaments : windings).push_back(coils[i]);
    }
    method = {table, {upload(gauss_rules()), -std::log(options.tolerance / 10)}, options.tolerance};
  }

  /// Runs a job in parts, where each of its entries takes about `cycles`, and has up to about
  /// `terms` to share out. Only a coil's few near neighbours have that many, so it is the rows that
  /// must fill a device.
  template <class Job>
  void run(Job job, double cycles, Index terms, const Progress& progress) {
    const Index rows = job.rows;
    kernels::Deal deal = kernels::deal_for(context, rows, terms);
    deal.scratch = allocate<double>(deal.scratch_size(job));
    const double work = cycles * static_cast<double>(rows) * static_cast<double>(job.columns);
    detail::Pacer(executor, progress, work).run(rows, 1, work, [&](Index first, Index count) {
      job.first = first;
      job.rows = count;
      kernels::kernels_for<kernels::kifmm::Coils>(context).run(context, job, deal);
    });
    executor.state().wait();
  }

  /// Of the filaments, and of the windings too if `whole`.
  void field(const View<const double>& targets, double* values, bool whole) {
    std::vector<double> rings;
    std::vector<double> strengths;
    for (const Coil& coil : filaments) {
      rings.insert(rings.end(), {coil.r, coil.z});
      strengths.insert(strengths.end(),
                       {0, 2 * std::numbers::pi * kernels::kifmm::vacuum_permeability *
                               coil.amperes * coil.turns * coil.r});
    }
    const Index sources = std::ssize(filaments);
    const Index count = detail::require_batch({"targets", targets}, {2});
    if (sources > 0) require_on_or_off(filaments, read_rings(executor, "targets", targets));
    const Index coils = whole ? std::ssize(windings) : 0;
    const double share = coils == 0 ? 1 : sources == 0 ? 0 : 0.5;
    Sum<double> sum(executor, host_view(rings.data(), sources, 2), targets,
                    {.modes = 2,
                     .tolerance = options.tolerance,
                     .gradients = true,
                     .progress = detail::part_of(options.progress, 0, share)});
    detail::Scratch<double> potentials(executor, {count, 2});
    detail::Scratch<double> gradients(executor, {count, 2, 2});
    sum.apply(detail::Scratch<double>(executor, host_view(strengths.data(), sources, 2)),
              potentials, gradients);

    const detail::Scratch<double> places(executor, targets);
    run(kernels::kifmm::CoilField{count, 1, 0, method,
                                  reinterpret_cast<const Point*>(places.data()), potentials.data(),
                                  gradients.data(), coils, upload(windings), values},
        10 + 1e4 * static_cast<double>(coils), coils * Windings::usual_nodes,
        detail::part_of(options.progress, share, 1));
  }

  /// (coils, columns). `sources` is as in Coupling.
  std::vector<double> couple(std::span<const Coil> coils, Index columns, const Index* sources) {
    const Index count = std::ssize(coils);
    detail::require_memory(executor, fmt::format("a matrix of {} x {} coils", count, columns),
                           16 * static_cast<double>(count) * static_cast<double>(columns));
    if (sources == nullptr) require_wires_apart(coils, options.wire_radius);
    detail::Scratch<double> values(executor, {count, columns});
    const auto nodes_across = [&](double Coil::* side) -> Index {
      const auto has_it = [&](const Coil& coil) { return coil.*side > 0; };
      return std::ranges::any_of(windings, has_it) ? kernels::kifmm::Mutual::usual_nodes : 1;
    };
    run(kernels::kifmm::Coupling{count, columns, 0, method.rules,
                                 upload(std::vector(coils.begin(), coils.end())), sources,
                                 options.wire_radius, values.data()},
        windings.empty() ? 100 : 3e4, nodes_across(&Coil::width) * nodes_across(&Coil::height),
        options.progress);
    return values.to_host();
  }

  const CoilOptions& options;
  std::vector<Coil> filaments;
  std::vector<Coil> windings;
  Windings method{};
};

}  // namespace

void coil_field(const Executor& executor, std::span<const Coil> coils,
                const View<const double>& targets, const View<double>& values,
                const CoilOptions& options) {
  const detail::DeviceScope scope(executor, "kifmm::coil_field");
  detail::require_shape({"values", values}, {detail::require_batch({"targets", targets}, {2}), 3});
  detail::require_operands(executor, {}, {"values", values});
  CoilPlan plan(executor, coils, options);
  require_off_rims(executor, coils, targets);
  plan.field(targets, values.data(), true);
}

std::vector<double> inductances(const Executor& executor, std::span<const Coil> coils,
                                const CoilOptions& options) {
  const detail::DeviceScope scope(executor, "kifmm::inductances");
  return CoilPlan(executor, coils, options).couple(coils, std::ssize(coils), nullptr);
}

/// A filament's force from the others follows from their field at its place. A winding's force from
/// a filament is minus that of the filament from it.
std::vector<double> axial_forces(const Executor& executor, std::span<const Coil> coils,
                                 const CoilOptions& options) {
  const detail::DeviceScope scope(executor, "kifmm::axial_forces");
  CoilPlan plan(executor, coils, options);
  require_finite_forces(coils);
  std::vector<double> places;
  std::vector<Index> windings;
  for (Index i = 0; i < std::ssize(coils); ++i) {
    if (is_filament(coils[i])) {
      places.insert(places.end(), {coils[i].r, coils[i].z});
    } else {
      windings.push_back(i);
    }
  }
  detail::Scratch<double> field(executor, {std::ssize(plan.filaments), 3});
  plan.field(host_view(places.data(), std::ssize(plan.filaments), 2), field.data(), false);
  const std::vector<double> fields = field.to_host();
  const std::vector<double> pairs = plan.couple(coils, std::ssize(windings), plan.upload(windings));

  std::vector<double> forces(coils.size());
  for (std::size_t i = 0, filament = 0; i < coils.size(); ++i) {
    const Coil& coil = coils[i];
    if (is_filament(coil))
      forces[i] -=
          2 * std::numbers::pi * coil.r * coil.amperes * coil.turns * fields[3 * filament++];
    for (std::size_t w = 0; w < windings.size(); ++w) {
      forces[i] += pairs[i * windings.size() + w];
      if (is_filament(coil)) forces[windings[w]] -= pairs[i * windings.size() + w];
    }
  }
  return forces;
}

}  // namespace kernfold::kifmm
