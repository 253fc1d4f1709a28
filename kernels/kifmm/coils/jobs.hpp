// Fields, inductances and forces of coils. These are jobs of kernels/core/each.hpp, and each does
// the rows from `first` on.
#pragma once

#include "kernels/kifmm/coils/winding.hpp"

namespace kernfold::kernels::kifmm {

KERNFOLD_SHARED bool is_filament(const Coil& coil) { return coil.width == 0 && coil.height == 0; }

/// Adds the windings' fields to that of the filaments, whose A is mode 1 of a sum.
struct CoilField {
  Index rows;
  Index columns;
  Index first;
  Windings method;
  const Point* targets;
  const double* potentials;  ///< (targets, 2)
  const double* gradients;   ///< (targets, 2, 2)
  Index count;
  const Coil* windings;
  double* values;

  KERNFOLD_SHARED void operator()(Index row, Index /*column*/) const {
    const Index i = first + row;
    const auto [r, z] = targets[i];
    Magnetic sum =
        from_potential(r, potentials[2 * i + 1], gradients[4 * i + 2], gradients[4 * i + 3]);
    for (const Coil* coil = windings; coil < windings + count; ++coil)
      sum.add(method.field(*coil, r, z), coil->amperes * coil->turns);
    values[3 * i] = sum.b_r;
    values[3 * i + 1] = sum.b_z;
    values[3 * i + 2] = sum.flux;
  }
};

/// The mutual inductance of two coils of one turn, or the force between them at one ampere. It is
/// the mean over the smaller coil of the other's flux, or of -2 pi r B_r. Those are singular only
/// at the other's corners, so the panels shrink towards its edges in r and in z.
struct Coupling {
  Index rows;
  Index columns;
  Index first;
  Windings method;
  const Coil* coils;
  /// For forces, the coil of each column. For inductances this is null, and the matrix is
  /// symmetric.
  const Index* sources;
  double wire_radius;
  double* values;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Index i = first + row;
    const bool forces = sources != nullptr;
    const Index j = forces ? sources[column] : column;
    if (!forces && j > i) return;
    const bool swaps = coils[j].width + coils[j].height < coils[i].width + coils[i].height;
    const Coil& over = coils[swaps ? j : i];
    const Coil& from = coils[swaps ? i : j];
    const double turns = over.turns * from.turns;
    const bool on_itself = is_filament(from) && over.r == from.r && over.z == from.z;
    const double value = forces && over.z == from.z ? 0
                         : on_itself                ? wire_loop(from.r)
                                                    : mean(over, from, forces);
    if (forces) {
      values[i * columns + column] = (swaps ? -1 : 1) * over.amperes * from.amperes * turns * value;
    } else {
      values[i * columns + j] = values[j * columns + i] = turns * value;
    }
  }

  /// With an even current in the wire, which is thin beside the loop.
  [[nodiscard]] KERNFOLD_SHARED double wire_loop(double r) const {
    return r == 0 ? 0 : vacuum_permeability * r * (log(8 * r / wire_radius) - 1.75);
  }

  [[nodiscard]] KERNFOLD_SHARED double mean(const Coil& over, const Coil& from, bool force) const {
    // Each dimension of the source, and taking the flux, makes its singularity one order milder.
    const int order = (from.width > 0 && from.height > 0 ? 2 : 1) + (force ? 0 : 1);
    const double floor = fmax(over.width, over.height) * exp(-method.digits / order);
    const double dz = over.z - from.z;
    const double clear = fmax(0.0, fabs(fabs(dz) - from.height / 2) - over.height / 2);
    double sum = 0;
    across(over.r - from.r, over.width, from.width,
           {0, clear, fabs(dz) < (over.height + from.height) / 2, floor},
           [&](double dr, double share) {
             const double r = fmax(from.r + dr, 0.0);
             across(dz, over.height, from.height,
                    {0, fabs(fabs(dr) - from.width / 2), fabs(dr) < from.width / 2, floor},
                    [&](double above, double weight) {
                      const Magnetic field =
                          method.field({from.r, 0, 1, from.width, from.height}, r, above);
                      sum += share * weight *
                             (force ? -2 * std::numbers::pi * r * field.b_r : field.flux);
                    });
           });
    return sum;
  }

  /// The mean over an interval, about a source of width `span` at 0. Each half of the line is
  /// graded towards the source's edge on that side.
  template <class Visit>
  KERNFOLD_SHARED void across(double centre, double length, double span, Singularity edge,
                              const Visit& visit) const {
    const double low = centre - length / 2;
    const double high = centre + length / 2;
    const bool straddles = low < 0 && high > 0;
    for (int side = -1; side < 2; side += 2) {
      if (!straddles && (side < 0) != (centre < 0)) continue;
      edge.place = side * span / 2;
      method.integrate(straddles && side > 0 ? 0 : low, straddles && side < 0 ? 0 : high,
                       high - low, edge,
                       [&](double offset, double weight) { visit(edge.place + offset, weight); });
    }
  }
};

}  // namespace kernfold::kernels::kifmm
