// Cutting patches into smaller ones. Neighbours need not match, since the density may jump
// anywhere.
#pragma once

#include <array>
#include <map>
#include <vector>

#include "host/pfft/solvers/model.hpp"

namespace kernfold::pfft::detail {

/// Patch i becomes patches 4 i to 4 i + 3, of which the odd ones are further along u.
std::vector<Patch> quartered(std::span<const Patch> patches);

/// Comparing two meshes cannot show a feature that both miss, such as a small body above the middle
/// of a huge panel. This cuts each patch until it is at most `ratio` times as long, either way, as
/// any other body's patch is long that way or far from it. It returns those that it cut, in at most
/// about `most` pieces each.
std::map<Index, std::vector<Patch>> pieces_near_features(const Model& model,
                                                         std::span<const Patch> patches,
                                                         double ratio, Index most);
std::vector<Patch> with_pieces(std::span<const Patch> patches,
                               const std::map<Index, std::vector<Patch>>& pieces);

/// Halves the pieces in each direction in which they still span the patch that they were cut from.
std::vector<Patch> spans_halved(std::span<const Patch> pieces, std::span<const Patch> given);

/// What a solution on a patch's quarters says of cutting it across u, or across v.
struct Gain {
  double energy = 0;  ///< Summed over the loads, each relative to its own.
  double lean = 0;  ///< The mean of the charge's imbalance, from -1 to 1, weighted by that energy.
};
using Gains = std::array<Gain, 2>;

/// Adds one load's. `charges` is (4, components), and `scale` is the load's weight.
void add_gains(const Patch* quarters, const Scalar* charges, int components, double scale,
               Gains& gains);

/// Makes the cuts that hold a `share` of all the energy, largest first.
std::vector<Patch> refined(std::span<const Patch> patches, const std::vector<Gains>& gains,
                           double share);

}  // namespace kernfold::pfft::detail
