#pragma once

#include <array>
#include <cmath>
#include <string>

#include "host/vie/body.hpp"
#include "host/vie/extrapolation.hpp"

namespace kernfold::vie {

/// What can be foreseen of a body's errors without solving. All are relative to a cross section.
class ErrorModel {
 public:
  ErrorModel(const Specimen& specimen, Complex background);

  /// The error of one grid, to a factor of about three.
  [[nodiscard]] double likely(const Options& grid) const;
  /// Empty unless that passes 1%.
  [[nodiscard]] std::string warning(const Options& grid) const;

  [[nodiscard]] Orders orders() const;
  /// The error that the changes between grids do not show, and that extrapolation leaves.
  /// `cut_share` is as in Measures.
  [[nodiscard]] double hidden(const Options& grid, double cut_share) const;

 private:
  /// The likely error from the phase across a cell, and that from the body's surface.
  [[nodiscard]] std::array<double, 2> parts(const Options& grid) const;
  /// Across a cell, in the densest material.
  [[nodiscard]] double phase(const Options& grid) const;
  [[nodiscard]] double strength() const { return std::pow(contrast_ / (contrast_ + 3), 2); }

  const Specimen& specimen_;
  double contrast_;
  double index_ = 0;  ///< The largest size of one, relative to vacuum.
  bool has_metal_ = false;
  bool has_edges_;
};

}  // namespace kernfold::vie
