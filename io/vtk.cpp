#include "io/vtk.hpp"

#include <fmt/format.h>

namespace kernfold::io {
namespace {

/// VTK reads %XX as a byte, and would end a name at a space.
std::string escaped(const std::string& name) {
  std::string result;
  for (const char c : name)
    result += c > ' ' && c <= '~' && c != '%' && c != '"'
                  ? std::string{c}
                  : fmt::format("%{:02X}", static_cast<unsigned char>(c));
  return result;
}

}  // namespace

void write_vtk(OutputFile& file, std::span<const pfft::Element> panels,
               const std::vector<CellField>& fields) {
  Index corners = 0;
  for (const pfft::Element& panel : panels) corners += panel.count;
  file.write(fmt::format(
      "# vtk DataFile Version 3.0\nkernfold\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS {} double\n",
      corners));
  for (const pfft::Element& panel : panels) {
    for (const auto& [x, y, z] : std::span(panel.corners).first(panel.count))
      file.write(fmt::format("{} {} {}\n", x, y, z));
  }
  file.write(fmt::format("CELLS {} {}\n", panels.size(), std::ssize(panels) + corners));
  Index next = 0;
  for (const pfft::Element& panel : panels) {
    file.write(std::to_string(panel.count));
    for (int c = 0; c < panel.count; ++c) file.write(fmt::format(" {}", next++));
    file.write("\n");
  }
  file.write(fmt::format("CELL_TYPES {}\n", panels.size()));
  for (const pfft::Element& panel : panels) file.write(panel.count == 3 ? "5\n" : "9\n");
  file.write(fmt::format("CELL_DATA {}\n", panels.size()));
  for (const CellField& field : fields) {
    file.write(fmt::format("SCALARS {} double 1\nLOOKUP_TABLE default\n", escaped(field.name)));
    for (const double value : field.values) file.write(fmt::format("{}\n", value));
  }
  file.commit();
}

void write_vtk(OutputFile& file, const vie::Options& grid,
               std::span<const vie::Complex> permittivity, std::span<const vie::Complex> field) {
  const auto [n0, n1, n2] = grid.cells;
  const Index cells = n0 * n1 * n2;
  file.write(
      fmt::format("# vtk DataFile Version 3.0\nkernfold\nASCII\nDATASET "
                  "STRUCTURED_POINTS\nDIMENSIONS {} {} {}\n"
                  "ORIGIN {}\nSPACING {}\nCELL_DATA {}\nFIELD results {}\n",
                  n0 + 1, n1 + 1, n2 + 1, fmt::join(grid.corner, " "), fmt::join(grid.sides, " "),
                  cells, permittivity.empty() ? 2 : 4));
  for (const auto& [name, values] : {std::pair{"E", field}, {"permittivity", permittivity}}) {
    if (values.empty()) continue;
    const Index width = std::ssize(values) / cells;
    for (const bool real : {true, false}) {
      file.write(fmt::format("{}_{} {} {} double\n", name, real ? "real" : "imag", width, cells));
      // VTK's first axis is the fastest.
      for (Index i = 0; i < cells; ++i) {
        const Index cell = (i % n0 * n1 + i / n0 % n1) * n2 + i / (n0 * n1);
        for (Index c = 0; c < width; ++c) {
          const vie::Complex value = values[cell * width + c];
          file.write(
              fmt::format("{}{}", real ? value.real() : value.imag(), c + 1 < width ? ' ' : '\n'));
        }
      }
    }
  }
}

}  // namespace kernfold::io
