// The part of a grid that one rank works on.
//
// The grid is cut along its first axis. A rank also keeps a few planes of each neighbour, its halo,
// so that it is a small grid of its own, on which every kernel runs as it would on the whole. Only
// what it finds in its own planes is used. Its vectors are 0 in the halo, so their products add up.
#pragma once

#include "host/toeplitz/shared_convolver.hpp"
#include "kernels/vie/fields/grid.hpp"

namespace kernfold::vie {

struct Slab {
  /// A plane's results depend on the body this many planes away.
  static constexpr Index halo = 3;

  Slab(const kernels::vie::Cells& all, Team ranks);

  /// A rank's planes of cells, with its halo. One that owns none still has a halo.
  [[nodiscard]] Range kept(int rank) const;
  [[nodiscard]] Range kept() const { return kept(team.rank()); }
  /// The planes of an array that a rank owns. One of faces has an `extra` plane at the end.
  [[nodiscard]] Range owned(int rank, Index extra = 0) const;
  /// The number of the first owned cell among those that are kept.
  [[nodiscard]] Index first_owned() const {
    return (owned(team.rank()).begin - kept().begin) * cells.counts[1] * cells.counts[2];
  }

  /// Zeros all but the owned planes of an array of `bytes`.
  void clear_halo(const Executor& executor, void* array, Index bytes, Index extra = 0) const;
  /// What fills the halo of such an array from the planes' owners.
  [[nodiscard]] detail::Exchange halo_exchange(const Executor& executor, void* array, Index bytes,
                                               Index extra) const;

  Team team;
  kernels::vie::Cells whole;
  kernels::vie::Cells cells;  ///< Those that are kept.
};

}  // namespace kernfold::vie
