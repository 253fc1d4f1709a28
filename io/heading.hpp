// The lines above a table's rows: which is its header, and what are its names and units.
#pragma once

#include <span>

#include "io/cells.hpp"
#include "io/columns.hpp"

namespace kernfold::io {

/// Fills in the names and the notes of a heading that has its contents, and moves `where` to the
/// header if there is one. A header must have a name for each of the first `least` columns.
void read_heading(Heading& heading, std::span<const TableLine> above, char separator,
                  std::size_t least, const Source& source, const Declaration& declaration);

}  // namespace kernfold::io
