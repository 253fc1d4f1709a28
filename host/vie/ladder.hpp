// The grids that a body is solved on, from coarse to fine.
#pragma once

#include "host/vie/body.hpp"
#include "kernfold/vie/scatter.hpp"

namespace kernfold::vie {

/// Each axis has a whole number of units, and each rung cuts a unit into 1, 2, 3, 4, 6, 8, 12 or
/// more cells. So the grids are alike but for their scale, and their errors follow one law.
class Ladder {
 public:
  Ladder(const Specimen& specimen, double wavelength, const ScatterOptions& options);

  /// The cells in a unit on a rung, which counts from 0.
  [[nodiscard]] Index cuts(int rung) const;
  [[nodiscard]] Options grid(Index cuts) const;
  /// After a solve has failed, gives up float and the preconditioner. Returns false if there was
  /// nothing to give up.
  bool fall_back();

  Method method;

 private:
  void choose_for_solids(const Specimen& specimen, double longest_side);

  Options common_;
  Bounds bounds_;
  bool may_widen_;  ///< Whether the caller left the precision open.
  std::array<Index, 3> units_{};
  Point unit_sides_{};
  int skipped_ = 0;      ///< The rungs that are too coarse to be worth a solve.
  bool stands_ = false;  ///< Whether the grid reaches down to the conducting plane.
  bool margin_ = false;
};

}  // namespace kernfold::vie
