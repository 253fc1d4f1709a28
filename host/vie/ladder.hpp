// The grids that a body is solved on, from coarse to fine.
#pragma once

#include "host/vie/body.hpp"
#include "kernfold/vie/scatter.hpp"

namespace kernfold::vie {

/// Voxels are cut into 1, 2, 3, 4, 6, 8, 12 or more cells a side. Solids get cells of nearly one
/// shape on every rung. So the grids are alike but for their scale, and their errors follow one
/// law.
class Ladder {
 public:
  Ladder(const Specimen& specimen, double wavelength, const ScatterOptions& options);

  /// The cells along a voxel, or along the solids' longest axis, on a rung, which counts from 0.
  [[nodiscard]] Index cuts(int rung) const;
  [[nodiscard]] Options grid(Index cuts) const;
  /// After a solve has failed, gives up float and the preconditioner. Returns false if there was
  /// nothing to give up.
  bool fall_back();

  Method method;
  std::vector<Bounds> parts;  ///< Those of distant_parts, if the grids are to have any.

 private:
  void choose_for_solids(const Specimen& specimen, double longest_side);
  void fit_solids(Index cuts, Options& options) const;

  Options common_;
  Bounds bounds_;
  bool may_widen_;                 ///< Whether the caller left the precision open.
  std::array<Index, 3> voxels_{};  ///< They are 0 for solids.
  int skipped_ = 0;                ///< The rungs of voxels that are too coarse to be worth a solve.
  Index first_cuts_ = 0;           ///< Of solids.
  bool is_soft_ = false;
  bool stands_ = false;  ///< Whether the grid reaches down to the conducting plane.
  Gap gap_;              ///< The one that the cells are centred on, if any.
};

}  // namespace kernfold::vie
