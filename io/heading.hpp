// What a table's headers say of a column.
#pragma once

#include <string>
#include <vector>

#include "io/arrays.hpp"

namespace kernfold::cli {

struct Heading {
  /// In lower case, without a unit such as those of "t (ms)", "t/ms", "t_ms" and "t in ms".
  std::string name;
  /// The usual symbol of that unit, or of the one in the row below, if it is a unit of time.
  std::string time_unit;
  /// Whatever is in brackets or after a slash, or else the cell in the row below, as it is spelled.
  std::string unit{};
};

/// The heading of each column, for each of the table's headers from the last up.
std::vector<std::vector<Heading>> headings_of(const io::NumberArray& table);

}  // namespace kernfold::cli
