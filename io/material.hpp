// Optical materials, as they are distributed. docs/tables.md lists the formats.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "io/measured.hpp"
#include "kernfold/vie/body.hpp"

namespace kernfold::io {

struct IndexTable {
  std::vector<vie::IndexSample> rows;
  std::string unit;  ///< Of the wavelengths. It is empty if nothing gives it.
  bool is_formula = false;
};

/// The wavelengths are in `unit`, or if that is empty, in the file's own. A formula is evaluated at
/// `wavelengths`, or if there are none, so closely that it is linear between the rows to 1e-6.
IndexTable read_indices(const Source& source, const std::string& unit,
                        std::span<const double> wavelengths = {});

/// The permittivity by angular frequency, with the file's sign of the loss. `unit` is that of a
/// first column that has none.
Spectrum read_permittivity(const Source& source, const std::string& unit);

}  // namespace kernfold::io
