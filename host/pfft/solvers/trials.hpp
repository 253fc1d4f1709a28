// An estimate of what refining a whole mesh would change, from refining a sample of its patches.
//
// The changes that single patches make are small, so they add up. A sampled patch's pieces are
// extra sites of the matrix. One product gives their residuals, and a small solve for each patch
// moves its charge among them. The rest of the mesh then responds to all of those at once, each
// weighted by the number of patches that it stands for.
#pragma once

#include "host/pfft/solvers/system.hpp"

namespace kernfold::pfft::detail {

class Trials {
 public:
  /// Chooses among the `unknowns` first sites, and appends their pieces.
  Trials(const Model& model, std::vector<Patch>& sites, Index unknowns);

  /// Takes the solutions for the loads from `first` on, and their products with all the rows.
  /// Returns the change in the charges of all the sites, or nothing if `reciprocal_change` will
  /// know.
  Scalars respond(const System& system, Index first, const Scalars& charges, const Scalars& fields);

  /// Without interfaces the matrix is nearly symmetric, so that load a's solution says how much a
  /// residual changes what a reads. This is the change in the result, (loads, loads). Each rank has
  /// responded to its own loads.
  [[nodiscard]] Scalars reciprocal_change(const Team& team);

  const bool is_reciprocal;

 private:
  struct Trial {
    Index patch;
    Index first;  ///< Its pieces, among the sites.
    Index count;
    double weight;
  };

  void choose(Index unknowns, std::vector<Patch>& sites);
  /// Sets (count, pieces, components) of both, for one trial.
  void solve_locally(const Trial& trial, Index first, const Scalars& charges, const Scalars& fields,
                     Scalars& residuals, Scalars& moved) const;

  const Model& model_;
  const std::vector<Patch>& sites_;
  Index unknowns_;
  Index start_;  ///< The first piece.
  std::vector<Trial> trials_;
  Scalars readings_;   ///< (loads, pieces, components), once a trial's charge has moved, times its
                       ///< weight.
  Scalars residuals_;  ///< The same shape.
};

}  // namespace kernfold::pfft::detail
