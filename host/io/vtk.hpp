#pragma once

#include <span>
#include <string>
#include <vector>

#include "host/io/files.hpp"
#include "kernfold/pfft.hpp"

namespace kernfold::io {

struct CellField {
  std::string name;
  std::vector<double> values;
};

/// Writes panels with a value each of some fields, in VTK's legacy text format, and puts the file
/// in place.
void write_vtk(OutputFile& file, std::span<const pfft::Element> panels,
               const std::vector<CellField>& fields);

}  // namespace kernfold::io
