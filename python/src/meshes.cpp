// Mesh files, through the command's readers.
#include <algorithm>
#include <cmath>

#include "io/assembly.hpp"
#include "python/src/plan.hpp"

namespace kernfold::python {
namespace {

/// A NumPy array with a row for each panel.
template <class T, class Fill>
nb::object per_panel(const io::Assembly& assembly, Shape shape, const Fill& fill) {
  nb::object array = new_array(shape, nb::dtype<T>());
  auto* row = static_cast<T*>(plain_array(array, nb::dtype<T>(), true, shape));
  for (const pfft::Panel& panel : assembly.panels) {
    fill(panel, row);
    row += shape.size() / shape[0];
  }
  return array;
}

/// As pfft::curved takes a quadrilateral's. Those that a triangle lacks are NaN.
std::array<pfft::Vector, 9> nodes_of(const pfft::Element& element) {
  const auto& [corners, count, bulges] = element;
  std::array<pfft::Vector, 9> nodes{};
  for (pfft::Vector& node : nodes) node.fill(std::nan(""));
  for (int a = 0; a < 3; ++a) {
    double centre = bulges[4][a];
    for (int c = 0; c < count; ++c) {
      nodes[c][a] = corners[c][a];
      nodes[4 + c][a] = (corners[c][a] + corners[(c + 1) % count][a]) / 2 + bulges[c][a];
      centre += corners[c][a] / 4 + bulges[c][a] / 2;
    }
    if (count == 4) nodes[8][a] = centre;
  }
  return nodes;
}

/// A file's names need not be UTF-8.
nb::list bytes_of(const std::vector<std::string>& texts) {
  nb::list all;
  for (const std::string& text : texts) all.append(nb::bytes(text.data(), text.size()));
  return all;
}

nb::dict read_mesh(const nb::bytes& path, const std::string& unit, bool ignore_volumes) {
  const io::Assembly assembly = [&, name = std::string(path.c_str(), path.size())] {
    const nb::gil_scoped_release released;  // Another thread may be writing to the pipe.
    return io::read_assembly(name, unit, {ignore_volumes});
  }();
  using Complex = std::complex<double>;
  const Index count = std::ssize(assembly.panels);
  nb::dict fields;
  const bool is_flat = std::ranges::all_of(assembly.panels, [](const pfft::Panel& panel) {
    return panel.element.bulges == pfft::Element{}.bulges;
  });
  const Index nodes = is_flat ? 4 : 9;
  fields["panels"] =
      per_panel<double>(assembly, {count, nodes, 3}, [&](const auto& panel, double* row) {
        const auto all = nodes_of(panel.element);
        for (Index i = 0; i < 3 * nodes; ++i) row[i] = all[i / 3][i % 3];
      });
  fields["conductors"] = per_panel<double>(assembly, {count}, [](const auto& panel, double* row) {
    *row = static_cast<double>(panel.conductor);
  });
  fields["permittivities"] =
      per_panel<Complex>(assembly, {count, 2}, [](const auto& panel, Complex* row) {
        row[0] = {panel.permittivity, panel.imaginary};
        row[1] = {panel.permittivity_behind, panel.imaginary_behind};
      });
  fields["names"] = bytes_of(assembly.conductors);
  fields["warnings"] = bytes_of(assembly.warnings);
  return fields;
}

}  // namespace

void bind_meshes(nb::module_ module) { module.def("read_mesh", read_mesh); }

}  // namespace kernfold::python
