// One entry of a Fill at a time, for the reference back end and for a device's threads.
#pragma once

#include "kernels/pfft/tree/flux.hpp"
#include "kernels/pfft/tree/interface.hpp"

namespace kernfold::kernels::pfft {

struct OneLane {
  using V = double;
  static constexpr int width = 1;

  KERNFOLD_SHARED static double load(const double* from) { return *from; }
  KERNFOLD_SHARED static void store(double value, double* to) { *to = value; }
  KERNFOLD_SHARED static double sum(double value) { return value; }
};

/// Where the first number of an entry goes.
template <class T>
KERNFOLD_SHARED T* place_of(const Fill<T>& job, const Block& block, int row, int column) {
  const Strides strides = job.strides_of(block);
  return job.values + block.values + row * strides.row + column * strides.column;
}

/// 4 pi times an entry, without the row's weight and diagonal. A panel has no slope or flux of its
/// own, apart from the jump.
template <int components>
KERNFOLD_SHARED std::array<double, components * components> one_entry(const Site& target,
                                                                      const Site& source,
                                                                      bool is_own,
                                                                      const Rules& rules) {
  Sources<double> sources(source);
  sources.place_nodes(rules);
  if constexpr (components == 3) {
    return sources.mean(Flow{}, target.centroid, rules);
  } else {
    if (target.row == Row::value) return sources.mean(Potential{}, target.centroid, rules);
    if (is_own) return {0};
    return sources.mean(Slope{target.normal}, target.centroid, rules);
  }
}

/// Column `column` of a block is `slot`. The flux of another panel is left to fill_flux.
template <int components, class T>
KERNFOLD_SHARED void fill_entry(const Fill<T>& job, Index number, int row, int column, int slot) {
  const Block& block = job.blocks.blocks[number];
  const int row_slot = block.rows.first + row;
  const Site target = job.site(number, row_slot);
  const bool is_own = job.are_one_site(row_slot, slot);
  if (components == 1 && target.row == Row::flux && !is_own) return;
  const auto entry = one_entry<components>(target, job.site(number, slot), is_own, job.rules);
  const Strides strides = job.strides_of(block);
  T* const to = place_of(job, block, row, column);
  KERNFOLD_UNROLL
  for (int k = 0; k < components * components; ++k) {
    const int i = k / components;
    const int j = k % components;
    to[i * strides.row_component + j * strides.column_component] = static_cast<T>(
        target.weight * (over_four_pi * entry[k] + (is_own && i == j ? target.diagonal : 0)));
  }
}

/// The entries that fill_entry leaves. They take so many registers that a device computes them in a
/// kernel of their own.
template <class T>
KERNFOLD_SHARED void fill_flux(const Fill<T>& job, Index number, int row, int column, int slot) {
  const Block& block = job.blocks.blocks[number];
  const int row_slot = block.rows.first + row;
  if (row_slot < 0 || job.are_one_site(row_slot, slot)) return;
  const Site& target = job.sites[job.site_of[row_slot]];
  if (target.row != Row::flux) return;
  const Site source = job.site(number, slot);
  Sources<double> sources(source);
  sources.place_nodes(job.rules);
  double is_near = 0;
  const double quick = quick_flux(target, sources, job.rules, is_near);
  const double flux = is_near == 0 ? quick : NearFlux<OneLane>(target, source, job.rules).value();
  *place_of(job, block, row, column) = static_cast<T>(target.weight * (over_four_pi * flux));
}

}  // namespace kernfold::kernels::pfft
