#pragma once

#include "host/vie/body.hpp"

namespace kernfold::vie {

/// What a grid misses of some solids, judged from their shapes alone. Errors are relative to the
/// extinction.
struct Resolution {
  /// `absorbed` is the share of the extinction that is absorption.
  Resolution(const Specimen& specimen, const Options& grid, double absorbed);

  /// The error that the changes between grids may not show, but for that of the wave's phase.
  double hidden = 0;
  /// The error that thin coats and narrow gaps are likely to cause on this grid alone.
  double of_layers = 0;
  double coat_weight =
      0;                  ///< How much of the result comes from coats that are thinner than a cell.
  double coat_cells = 0;  ///< Their mean thickness.
};

}  // namespace kernfold::vie
