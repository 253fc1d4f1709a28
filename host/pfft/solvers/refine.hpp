// Cutting patches into smaller ones. Neighbours need not match, since the density may jump
// anywhere.
#pragma once

#include <array>
#include <vector>

#include "host/pfft/solvers/contact.hpp"
#include "host/pfft/solvers/model.hpp"

namespace kernfold::pfft::detail {

/// Between the middles of the two sides that u, or v, runs from and to.
Vector axis_of(const Patch& patch, int direction);

/// Where a patch is cut in one direction, from 0 to 1.
using Places = std::vector<double>;
void add_pieces(const Patch& patch, const Places& us, const Places& vs, std::vector<Patch>& pieces);

/// Adds the pieces of a part of `whole`. They are divided at right angles to `across`, and halving
/// them later makes cuts that way too.
void add_strips(Polygon part, const Patch& whole, const Vector& across, std::vector<Patch>& pieces);

/// Patch i becomes patches 4 i to 4 i + 3, of which the odd ones are further along u.
std::vector<Patch> quartered(std::span<const Patch> patches);

/// What is known of cutting a patch across u, or across v.
struct Gain {
  double error = 0;  ///< That which the patch's length in this direction causes.
  double lean = 0;   ///< The imbalance of its charge, from -1 at the start to 1 at the end.
};
using Gains = std::array<Gain, 2>;

/// Makes the fewest pieces that should leave only the share `left` of the error, but no more than
/// `most`.
std::vector<Patch> refined(std::span<const Patch> patches, std::span<const Gains> gains,
                           double left, double most);

}  // namespace kernfold::pfft::detail
