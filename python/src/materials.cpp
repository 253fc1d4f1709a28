#include "io/material.hpp"
#include "python/src/plan.hpp"

namespace kernfold::python {

void bind_materials(nb::module_ module) {
  module.def(
      "read",
      [](const std::string& path, const std::string& unit, const std::string& columns,
         std::optional<Index> header_lines) {
        io::Source source(path);
        source.columns = columns;
        source.header_lines = header_lines;
        std::vector<vie::Point> rows;
        for (const vie::IndexSample& row : io::read_indices(source, unit).rows)
          rows.push_back({row.wavelength, row.index.real(), row.index.imag()});
        return rows;
      },
      nb::arg(), nb::arg(), nb::arg(), nb::arg().none());
}

}  // namespace kernfold::python
