// Mesh files, through the command's readers.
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
  fields["panels"] = per_panel<double>(assembly, {count, 4, 3}, [](const auto& panel, double* row) {
    for (int i = 0; i < 12; ++i)
      row[i] = i / 3 < panel.element.count ? panel.element.corners[i / 3][i % 3] : std::nan("");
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
