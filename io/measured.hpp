// The tables of measured data that `fit` reads. docs/command-line.md gives the rules.
#pragma once

#include <complex>
#include <string>
#include <vector>

namespace kernfold::cli {

struct Samples {
  std::vector<double> times;
  std::vector<double> values;
  std::string time_unit;  ///< If a header gives one.
};

/// Rows are (time, value).
Samples read_samples(const std::string& path);

struct Spectrum {
  std::vector<double> omegas;  ///< In radians per second, increasing.
  /// Of a modulus, the storage and the loss. Of a permittivity, the loss has the file's sign.
  std::vector<std::complex<double>> values;
};

/// The units that the first column of a spectrum may have.
std::vector<std::string> frequency_units();

/// Rows are (frequency, real part, imaginary part). `unit` may be empty, and the header then tells.
Spectrum read_spectrum(const std::string& path, const std::string& unit, bool permittivity);

}  // namespace kernfold::cli
