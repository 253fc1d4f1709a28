#pragma once

#include <array>
#include <cmath>
#include <string>

#include "host/vie/body.hpp"
#include "host/vie/extrapolation.hpp"

namespace kernfold::vie {

/// What can be foreseen of a body's errors without solving, and what its grids then show. Errors
/// are relative to a cross section.
class ErrorModel {
 public:
  ErrorModel(const Specimen& specimen, Complex background);

  /// The error of one grid, to a factor of about three.
  [[nodiscard]] double likely(const Options& grid) const;
  /// Empty unless that passes 1%.
  [[nodiscard]] std::string warning(const Options& grid) const;

  /// Whether two grids can show the error of the cross sections. Otherwise it takes three.
  [[nodiscard]] bool is_mild(const Options& grid) const;

  /// The results on an infinitely fine grid, with upper estimates of their errors.
  struct Assessment {
    Limit limit;
    double hidden;  ///< The relative error among those that the changes between grids do not show.
  };
  /// The values begin with the extinction, the absorption and the scattering. Unless the grids are
  /// `enough`, the errors include the likely one.
  [[nodiscard]] Assessment assess(std::span<const Rung> rungs, const Options& finest,
                                  bool enough) const;

 private:
  /// `absorbed` is the share of the extinction that is absorption.
  [[nodiscard]] Orders orders(const Options& grid, double absorbed) const;
  [[nodiscard]] double hidden(const Options& grid, double absorbed) const;
  /// Whether surfaces cut the cells.
  [[nodiscard]] bool is_sampled(const Options& grid) const {
    return specimen_.geometry && specimen_.method(grid.corrected) == Method::band_limited;
  }
  /// The likely error from the phase across a cell, and that from the body's surface.
  [[nodiscard]] std::array<double, 2> parts(const Options& grid) const;
  /// Across a cell, in the densest material.
  [[nodiscard]] double phase(const Options& grid) const;
  [[nodiscard]] double strength() const { return std::pow(contrast_ / (contrast_ + 3), 2); }

  const Specimen& specimen_;
  double contrast_;
  double index_ = 0;  ///< The largest size of one, relative to vacuum.
  bool has_metal_ = false;
};

}  // namespace kernfold::vie
