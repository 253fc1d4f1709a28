#pragma once

#include <memory>

#include "host/pfft/tree/blocks.hpp"

namespace kernfold::pfft::detail {

struct TreeOptions {
  double tolerance;
  Index vectors;  ///< That go through together.
  double max_bytes;
  Progress progress;
  double reserved_bytes = 0;  ///< The part of max_bytes that other things need.
};

/// The matrix of all the sites, to a tolerance, in O(n) memory however uneven they are. It throws
/// CannotRefine before it stores most of that.
template <class R>
std::unique_ptr<BlockMap<R>> compress(const Mesh& sites, const TreeOptions& options,
                                      Summary& summary);

/// An approximate inverse of the matrix of the first `count` sites. Each of its rows comes from the
/// matrix of about `neighbours` sites, so it is exact if there are no more.
template <class R>
std::unique_ptr<BlockMap<R>> invert_locally(const Mesh& sites, Index count, Index neighbours,
                                            const TreeOptions& options);

/// Takes from the velocities of the first `count` sites, times their rows' weights, the mean normal
/// velocity of each closed surface. It may be applied in place.
template <class R>
std::unique_ptr<BlockMap<R>> without_net_flows(const Mesh& sites, Index count, Index vectors);

}  // namespace kernfold::pfft::detail
