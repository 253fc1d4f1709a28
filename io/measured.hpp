// Tables of measured data: samples in time, and spectra. docs/tables.md gives their columns.
#pragma once

#include <complex>
#include <string>
#include <vector>

#include "io/arrays.hpp"

namespace kernfold::io {

struct Samples {
  std::vector<double> times;
  std::vector<double> values;
  std::string time_unit;  ///< If a header gives one.
};

Samples read_samples(const Source& source);

struct Spectrum {
  /// Frequencies or wavelengths. Their unit is empty if nothing gives it.
  std::vector<double> places;
  std::string unit;
  std::vector<std::complex<double>> values;

  /// The same with increasing angular frequencies. `path` is for the message if there is no unit.
  [[nodiscard]] Spectrum in_radians(const std::string& path) const;
};

/// The role of a spectrum's first column. `unit`, of frequency or length, is for one that has none.
/// Without a header it holds what that unit measures, or else wavelengths if the table is
/// `optical`.
std::vector<Column> spectral_role(const std::string& unit, bool optical);

/// The first column of rows that were read with that role.
Spectrum places_of(const NumberArray& rows);

/// The values are the storage and the loss moduli, and the places are angular frequencies.
Spectrum read_moduli(const Source& source, const std::string& unit);

}  // namespace kernfold::io
