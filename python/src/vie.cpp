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
  const nb::gil_scoped_release released;
  return vie::cell_integrals(executor, kernel, rows_of<3>(offsets), weights,
                             values.view<vie::Complex>(), options);
}

}  // namespace

void bind_vie(nb::module_ module) {
  module.def("cell_integrals", integrals);

  using Body = AnyPlan<vie::Scatterer>;
  auto type = bind_plan<Body>(
      module, "Scatterer",
      [](const Executor& executor, const Buffer& permittivity, const nb::kwargs& given) {
        vie::Options options{.progress = Keywords(given).progress()};
        Keywords{given}("cells", options.cells)("sides", options.sides)("corner", options.corner);
        Keywords{given}("wavelength", options.wavelength)("background", options.background)(
            "basis", options.basis);
        Keywords{given}("conducting_plane", options.conducting_plane)("tolerance",
                                                                      options.tolerance);
        Keywords{given}("max_iterations", options.max_iterations)("single_precision",
                                                                  options.single_precision);
        auto body = std::make_unique<Body>();
        body->build<vie::Scatterer>(executor, permittivity, options);
        return body.release();
      });
  bind_method<bool, vie::Point, vie::Vector>(
      type, "solve",
      [](auto& body, bool dipole, const vie::Point& point, const vie::Vector& vector) {
        return to_python(dipole ? body.solve(vie::MagneticDipole{point, vector})
                                : body.solve(vie::PlaneWave{point, vector}));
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
