// A capacitance matrix, for spreadsheets and for circuit simulators.
#pragma once

#include <string>
#include <vector>

#include "kernfold/pfft/solvers.hpp"

namespace kernfold::io {

/// A row for each conductor, under a row of their names. Imaginary parts follow as further columns.
std::string capacitance_csv(const std::vector<std::string>& names, const pfft::Capacitance& result);

/// A subcircuit whose pins are the conductors, and then infinity.
std::string capacitance_spice(const std::vector<std::string>& names,
                              const pfft::Capacitance& result);

}  // namespace kernfold::io
