#pragma once

#include <span>
#include <string>
#include <vector>

#include "host/core/files.hpp"
#include "kernfold/pfft/operator.hpp"
#include "kernfold/vie/scatterer.hpp"

namespace kernfold::io {

struct CellField {
  std::string name;
  std::vector<double> values;
};

/// Writes panels with a value each of some fields, in VTK's legacy text format, and puts the file
/// in place.
void write_vtk(OutputFile& file, std::span<const pfft::Element> panels,
               const std::vector<CellField>& fields);

/// The same for a complex vector in each cell of a grid, (cells, 3), as E_real and E_imag, beside
/// any permittivity. The caller commits the file.
void write_vtk(OutputFile& file, const vie::Options& grid,
               std::span<const vie::Complex> permittivity, std::span<const vie::Complex> field);

}  // namespace kernfold::io
