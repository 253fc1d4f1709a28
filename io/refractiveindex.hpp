// The YAML files of the refractiveindex.info database.
#pragma once

#include <functional>
#include <string>
#include <utility>
#include <vector>

namespace kernfold::io {

/// The n or the k of a material, as a function of the wavelength.
struct Dispersion {
  /// Rows of (wavelength, value), between which it is linear. Those of a formula are its two ends.
  std::vector<std::pair<double, double>> rows;
  std::function<double(double)> formula{};
};

/// Returns n and k, by micrometres. One that the file does not give has no rows.
std::pair<Dispersion, Dispersion> read_refractiveindex(const std::string& path,
                                                       const std::string& bytes);

}  // namespace kernfold::io
