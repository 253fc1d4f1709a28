#pragma once

#include <map>
#include <string>
#include <utility>
#include <vector>

#include "io/arrays.hpp"

namespace kernfold::test {

struct RelaxationRow {
  double t;
  double kernel;
  double step;  ///< The response to sigma = 1, if the table has it,
  double ramp;  ///< and that to sigma = t.
};

/// A table of 50-digit Havriliak-Negami values, by (alpha, beta).
inline std::map<std::pair<double, double>, std::vector<RelaxationRow>> relaxation_table(
    const std::string& name) {
  const io::NumberArray table = io::read_array(data_file(name));
  const Index columns = table.shape[1];
  std::map<std::pair<double, double>, std::vector<RelaxationRow>> rows;
  for (Index i = 0; i < table.shape[0]; ++i) {
    const double* const row = &table.real[i * columns];
    rows[{row[0], row[1]}].push_back({row[2], row[3], row[columns - 2], row[columns - 1]});
  }
  return rows;
}

}  // namespace kernfold::test
