#include "python/src/function.hpp"
#include "python/src/plan.hpp"

namespace kernfold::python {
namespace {

using Factors = std::array<std::tuple<std::vector<double>, double, double>, 6>;  // f, and then g.

Index integrals(const Executor& executor, const Buffer& offsets,
                const std::vector<Factors>& factors, const Buffer& values,
                const nb::kwargs& given) {
  std::vector<vie::Weight> weights(factors.size());
  for (std::size_t i = 0; i < 6 * weights.size(); ++i) {
    const auto& [polynomial, lower, upper] = factors[i / 6][i % 6];
    (i % 6 < 3 ? weights[i / 6].f : weights[i / 6].g)[i % 3] = {polynomial, lower, upper};
  }
  vie::Kernel kernel;
  Keywords{given}("wavenumber", kernel.wavenumber)("function", kernel.function)("singularity",
                                                                                kernel.singularity);
  vie::IntegralOptions options{.progress = Keywords(given).progress()};
  Keywords{given}("sides", options.sides)("tolerance", options.tolerance);
  Keywords{given}("subcells", options.subcells)("image_axis", options.image_axis);
  const LongWork work;
  return vie::cell_integrals(executor, kernel, rows_of<3>(offsets), weights,
                             values.view<vie::Complex>(), options);
}

/// A permittivity, and rows of (wavelength, n, k).
using MaterialFields = std::pair<vie::Complex, std::vector<vie::Point>>;

vie::Material material_of(const MaterialFields& fields) {
  vie::Material material{fields.first};
  for (const auto& [wavelength, n, k] : fields.second)
    material.table.push_back({wavelength, {n, k}});
  return material;
}

template <class T>
std::vector<T> copy_of(const Buffer& buffer) {
  const View<const T> values = buffer.view<const T>();
  return {values.data(), values.data() + values.size()};
}

/// Python holds a body as this, since a variant would be converted.
struct HeldBody {
  vie::Body body;
};

HeldBody solids_of(
    const std::vector<std::tuple<int, vie::Point, MaterialFields, vie::Point, Buffer>>& given) {
  vie::Solids solids;
  for (const auto& [form, size, material, centre, corners] : given) {
    const auto rows = rows_of<3>(corners);
    std::vector<vie::Triangle> triangles(rows.size() / 3);
    for (std::size_t i = 0; i < rows.size(); ++i) triangles[i / 3][i % 3] = rows[i];
    solids.push_back(
        {static_cast<vie::Form>(form), size, material_of(material), centre, std::move(triangles)});
  }
  return {std::move(solids)};
}

/// With materials, the values are labels.
HeldBody voxels_of(const std::array<Index, 3>& counts, const vie::Point& sides,
                   const vie::Point& corner, const Buffer& values,
                   const std::vector<MaterialFields>& materials) {
  vie::Voxels voxels{.counts = counts, .sides = sides, .corner = corner};
  if (materials.empty()) {
    voxels.permittivity = copy_of<vie::Complex>(values);
    return {std::move(voxels)};
  }
  std::ranges::transform(materials, std::back_inserter(voxels.materials), material_of);
  for (const double label : copy_of<double>(values))
    voxels.labels.push_back(static_cast<std::int32_t>(std::clamp(label, -1e9, 1e9)));
  return {std::move(voxels)};
}

vie::Options grid_options(const nb::kwargs& given) {
  vie::Options options{.progress = Keywords(given).progress()};
  Keywords{given}("cells", options.cells)("sides", options.sides)("corner", options.corner);
  Keywords{given}("wavelength", options.wavelength)("background", options.background);
  Keywords{given}("conducting_plane", options.conducting_plane)("basis", options.basis);
  Keywords{given}("tolerance", options.tolerance)("max_iterations", options.max_iterations);
  Keywords{given}("single_precision", options.single_precision)("corrected", options.corrected);
  Keywords{given}("preconditioner", options.preconditioner)("team", options.team);
  Keywords{given}("gain", options.gain);
  return options;
}

/// Python gives a source as its kind's number, with a point and a vector.
using SourceFields = std::tuple<int, vie::Point, vie::Vector>;

vie::Excitation excitation_of(const SourceFields& fields) {
  const auto& [kind, point, vector] = fields;
  if (kind == 0) return vie::PlaneWave{point, vector};
  if (kind == 1) return vie::MagneticDipole{point, vector};
  return vie::ElectricDipole{point, vector};
}

nb::object numpy_rows(const std::vector<vie::Vector>& rows) {
  return numpy_copy(std::span(reinterpret_cast<const vie::Complex*>(rows.data()), 3 * rows.size()));
}

/// The results that depend on what was asked for, by their names in Python.
nb::dict asked_fields(const vie::Scattering& r) {
  nb::dict fields;
  fields["fields"] = numpy_rows(r.fields);
  fields["scattered_fields"] = numpy_rows(r.scattered_fields);
  fields["far_fields"] = numpy_rows(r.far_fields);
  fields["cell_fields"] = numpy_rows(r.cell_fields);
  fields["mueller_errors"] = numpy_copy<double>(r.mueller_errors);
  fields["field_errors"] = numpy_copy<double>(r.field_errors);
  fields["far_field_errors"] = numpy_copy<double>(r.far_field_errors);
  fields["decay_rate"] = r.decay_rate;
  fields["radiative_rate"] = r.radiative_rate;
  fields["field_error"] = r.field_error;
  return fields;
}

auto scattering_fields(const vie::Scattering& r) {
  const auto triple = [](const vie::CrossSections& all) { return std::bit_cast<vie::Point>(all); };
  const vie::Options& grid = r.grid;
  return std::tuple(
      r.wavelength, std::array{triple(r.sections), triple(r.efficiencies), triple(r.errors)},
      std::array{r.asymmetry, r.error, r.angular_error}, r.dipole_moment, r.mueller,
      std::tuple(grid.cells, grid.sides, grid.corner, grid.tolerance, grid.corrected,
                 grid.preconditioner, grid.single_precision),
      std::tuple(static_cast<int>(r.method), r.grids, r.directions, to_python(r.convergence)),
      r.warnings, asked_fields(r));
}

/// Unless it is a spectrum, there is one wavelength.
auto scatter_at(const Executor& executor, const HeldBody& held,
                const std::vector<double>& wavelengths, bool is_spectrum, const nb::kwargs& given) {
  vie::ScatterOptions options{.progress = Keywords(given).progress()};
  Keywords{given}("team", options.team);
  Keywords{given}("direction", options.wave.direction)("polarization", options.wave.polarization);
  Keywords{given}("accuracy", options.accuracy)("unpolarized", options.unpolarized);
  Keywords{given}("average", options.average)("angles", options.angles);
  Keywords{given}("background", options.background)("conducting_plane", options.conducting_plane);
  Keywords{given}("max_iterations", options.max_iterations)("max_bytes", options.max_bytes);
  Keywords{given}("single_precision", options.single_precision)("gain", options.gain);
  Keywords{given}("points", options.points)("directions", options.directions);
  Keywords{given}("cell_fields", options.cell_fields)("tolerance", options.tolerance);
  if (given.contains("source"))
    options.source = excitation_of(nb::cast<SourceFields>(given["source"]));
  if (given.contains("incident")) options.source = nb::cast<vie::Field>(given["incident"]);
  const std::vector<vie::Scattering> found = [&] {
    const LongWork work;
    return is_spectrum ? vie::spectrum(executor, held.body, wavelengths, options)
                       : std::vector{vie::scatter(executor, held.body, wavelengths.at(0), options)};
  }();
  std::vector<decltype(scattering_fields({}))> results;
  std::ranges::transform(found, std::back_inserter(results), scattering_fields);
  return results;
}

}  // namespace

void bind_vie(nb::module_ module) {
  module.def("cell_integrals", integrals);
  nb::class_<HeldBody>(module, "Body")
      .def_static("solids", solids_of)
      .def_static("voxels", voxels_of);
  module.def("scatter", scatter_at);

  using Body = AnyPlan<vie::Scatterer>;
  const auto make = [](const Executor& executor, const auto& body, const nb::kwargs& given) {
    auto plan = std::make_unique<Body>();
    plan->build<vie::Scatterer>(executor, body, grid_options(given));
    return plan.release();
  };
  auto type =
      bind_plan<Body>(module, "Scatterer",
                      [=](const Executor& executor, const Buffer& permittivity,
                          const nb::kwargs& given) { return make(executor, permittivity, given); });
  type.def_static("make",
                  [=](const Executor& executor, const HeldBody& held, const nb::kwargs& given) {
                    return make(executor, held.body, given);
                  });
  bind_method<int, vie::Point, vie::Vector>(
      type, "solve", [](auto& body, int kind, const vie::Point& point, const vie::Vector& vector) {
        return to_python(body.solve(excitation_of({kind, point, vector})));
      });
  bind_method<vie::Field>(type, "solve", [](auto& body, const vie::Field& field) {
    return to_python(body.solve(field));
  });
  KERNFOLD_BIND(type, field, Buffer);
  KERNFOLD_BIND(type, currents, Buffer);
  KERNFOLD_BIND(type, radiate, Buffer, Buffer);
  bind_method<Buffer, Buffer, bool>(
      type, "field_at", [](auto& body, const Buffer& points, const Buffer& values, bool scattered) {
        body.field_at(rows_of<3>(points), values,
                      scattered ? vie::Part::scattered : vie::Part::total);
      });
  bind_method<Buffer, Buffer>(type, "far_field",
                              [](auto& body, const Buffer& directions, const Buffer& values) {
                                body.far_field(rows_of<3>(directions), values);
                              });
  bind_method(type, "cross_sections",
              [](auto& body) { return std::bit_cast<vie::Point>(body.cross_sections()); });
  bind_method(type, "dipole_moment", [](auto& body) { return body.dipole_moment(); });
}

}  // namespace kernfold::python
