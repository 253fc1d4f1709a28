#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <set>

#include "cli/command.hpp"
#include "cli/formats/vtk.hpp"
#include "kernfold/vie/scatterer.hpp"

namespace kernfold::cli {
namespace {

using vie::Complex;

vie::Point point_of(const char* option, const std::vector<double>& numbers) {
  if (numbers.size() != 3) io::fail(option, "has {} numbers; it takes 3", numbers.size());
  return {numbers[0], numbers[1], numbers[2]};
}

vie::Vector vector_of(const char* option, const std::vector<double>& x) {
  if (x.size() == 3) return {x[0], x[1], x[2]};
  if (x.size() != 6) io::fail(option, "has {} numbers; it takes 3, or 3 pairs (re, im)", x.size());
  return {Complex(x[0], x[1]), Complex(x[2], x[3]), Complex(x[4], x[5])};
}

/// Rows (x, y, z), and the file that gets a vector for each.
struct Probe {
  Probe(const char* option, const std::string& input, const char* partner,
        const std::string& output) {
    if (input.empty() != output.empty()) io::fail(option, "goes together with {}", partner);
    if (input.empty()) return;
    file.emplace(output);
    const io::NumberArray rows = read_rows(input, {"x", "y", "z"});
    for (std::size_t i = 0; i < rows.real.size(); i += 3)
      points.push_back({rows.real[i], rows.real[i + 1], rows.real[i + 2]});
  }

  template <class Compute>
  void write(const Executor& executor, const Compute& compute) {
    if (!file) return;
    Array<Complex> values(executor, {std::ssize(points), 3});
    compute(values.view());
    write_array(*file, values);
  }

  std::vector<vie::Point> points;
  std::optional<io::ArrayWriter> file;
};

class Scatter final : public Command {
 public:
  Scatter() : Command("scatter", "Solve the volume integral equation for a body on a grid") {}

  std::vector<Option> options() override {
    return {
        {"--permittivity",
         "Each cell's relative permittivity, in the shape (n1, n2, n3). A loss is a positive "
         "imaginary part",
         &permittivity_},
        {"--cell", "The side of a cubic cell, or the three sides of a cell", &sides_},
        {"--wavelength",
         "The wavelength in vacuum, in the same unit as the cells. Give inf for the static limit",
         &options_.wavelength},
        {"--cells", "The numbers of cells n1 n2 n3, if the permittivity is in a text table",
         &cells_, false},
        {"--corner", "The grid's lowest corner, by default the origin", &corner_, false},
        {"--background",
         "The permittivity round the body, as a real and an optional imaginary part. By default it "
         "is 1",
         &background_, false},
        {"--plane", "Make the plane x2 = 0 a perfect conductor", &options_.conducting_plane, false},
        {"--basis",
         "Which faces of the cells carry unknowns. The default, all, is the more accurate",
         &basis_,
         false,
         {"all", "interior"}},
        {"--direction",
         "The direction of the plane wave. By default it is 0 0 1, or 0 -1 0 with --plane",
         &direction_, false},
        {"--polarization",
         "The plane wave's field, as three real numbers or three pairs of real and imaginary "
         "parts. By default it is 1 0 0",
         &polarization_, false},
        {"--dipole", "The position of a magnetic dipole, in place of the wave", &dipole_, false},
        {"--moment",
         "The dipole's moment, in the same form as --polarization. By default it is 0 0 1",
         &moment_, false},
        {"--incident",
         "The incident field in each cell, in the shape (n1, n2, n3, 3), in place of the wave",
         &incident_, false},
        {"--tol",
         "The tolerance of the integrals and the residual, by default 1e-6, or 1e-5 with --single. "
         "It does not include the error of the grid",
         &tolerance_, false},
        {"--single", "Iterate in single precision", &options_.single_precision, false},
        {"--vtk", "Write each cell's field to this VTK file", &vtk_, false},
        {"-o,--output", "Write each cell's field to this file, in the shape (n1, n2, n3, 3)",
         &output_, false},
        {"--points", "A table of points (x, y, z) at which to find the scattered field", &points_,
         false},
        {"--point-field", "Write the scattered field at --points to this file, one row per point",
         &point_field_, false},
        {"--directions", "A table of directions (x, y, z) along which to find the far field",
         &directions_, false},
        {"--far-field",
         "Write the far field along --directions to this file, one row per direction", &far_field_,
         false}};
  }

  Report run(const Executor& executor) override {
    std::set<std::string> names;
    for (const std::string& path : {vtk_, output_, point_field_, far_field_}) {
      if (!path.empty() && !names.insert(path).second) io::fail(path, "is named for two outputs");
    }
    std::optional<io::OutputFile> vtk;
    if (!vtk_.empty()) vtk.emplace(vtk_);
    std::optional<io::ArrayWriter> output;
    if (!output_.empty()) output.emplace(output_);
    Probe near("--points", points_, "--point-field", point_field_);
    Probe far("--directions", directions_, "--far-field", far_field_);
    const std::vector<Complex> permittivity = read_grid();
    const vie::Excitation source = excitation();

    const auto [n0, n1, n2] = options_.cells;
    vie::Scatterer body(executor, host_view(permittivity.data(), n0, n1, n2), options_);
    warn(body.warning());
    const linalg::Convergence convergence = body.solve(source);
    if (vtk || output) {
      Array<Complex> field(executor, {n0, n1, n2, 3});
      body.field(field);
      if (vtk) io::write_vtk(*vtk, options_, permittivity, field.to_host());
      if (output) write_array(*output, field);
    }
    near.write(executor, [&](const auto& values) {
      body.field_at(near.points, values, vie::Part::scattered);
    });
    far.write(executor, [&](const auto& values) { body.far_field(far.points, values); });
    Report report = report_of(body, convergence);
    if (vtk) vtk->commit();
    for (std::optional<io::ArrayWriter>* file : {&output, &near.file, &far.file}) {
      if (*file) (*file)->commit();
    }
    return report;
  }

 private:
  /// Completes options_, and returns the permittivity.
  std::vector<Complex> read_grid() {
    const io::NumberArray array = io::read_array(permittivity_);
    const Shape shape = cells_.empty() ? array.shape : Shape(cells_);
    if (shape.rank() != 3 || shape.size() != array.shape.size() || shape.size() == 0) {
      io::fail(permittivity_,
               "the shape is {}; expected (n1, n2, n3), or that many values with --cells",
               to_string(array.shape));
    }
    std::vector<Complex> values = complex_values(array);
    if (const auto zero = std::ranges::find(values, 0.0); zero != values.end())
      io::fail(array.locate(zero - values.begin()),
               "the permittivity is 0; an empty cell has the background's");
    if (background_.size() > 2)
      io::fail("--background", "has {} numbers; it takes re [im]", background_.size());
    if (sides_.size() == 1) sides_.resize(3, double{sides_[0]});
    options_.cells = {shape[0], shape[1], shape[2]};
    options_.sides = point_of("--cell", sides_);
    options_.corner = point_of("--corner", corner_);
    options_.background = {background_[0], background_.size() > 1 ? background_[1] : 0};
    options_.basis = basis_ == "all" ? vie::Basis::all_faces : vie::Basis::interior_faces;
    options_.tolerance = tolerance_.value_or(options_.single_precision ? 1e-5 : 1e-6);
    options_.progress = show_progress;
    return values;
  }

  [[nodiscard]] vie::Excitation excitation() const {
    const bool wave = !direction_.empty() || !polarization_.empty();
    if (std::ranges::count(std::array{wave, !dipole_.empty(), !incident_.empty()}, true) > 1)
      io::fail("the excitation", "is a wave, a --dipole or an --incident field; give only one");
    if (!moment_.empty() && dipole_.empty()) io::fail("--moment", "needs --dipole");
    if (!incident_.empty()) return tabulated_field();
    if (!dipole_.empty()) {
      vie::MagneticDipole dipole{point_of("--dipole", dipole_)};
      if (!moment_.empty()) dipole.moment = vector_of("--moment", moment_);
      return dipole;
    }
    vie::PlaneWave plane_wave;
    if (options_.conducting_plane) plane_wave.direction = {0, -1, 0};
    if (!direction_.empty()) plane_wave.direction = point_of("--direction", direction_);
    if (!polarization_.empty())
      plane_wave.polarization = vector_of("--polarization", polarization_);
    return plane_wave;
  }

  /// Constant in each cell, and as in the nearest cell outside the grid.
  [[nodiscard]] vie::Field tabulated_field() const {
    const io::NumberArray array = io::read_array(incident_);
    const auto [n0, n1, n2] = options_.cells;
    if (array.shape != Shape{n0, n1, n2, 3} && array.shape != Shape{n0 * n1 * n2, 3})
      io::fail(incident_, "the shape is {}; expected ({}, {}, {}, 3)", to_string(array.shape), n0,
               n1, n2);
    return [this, values = complex_values(array)](const vie::Point& x) {
      Index cell = 0;
      for (int axis = 0; axis < 3; ++axis) {
        const Index count = options_.cells[axis];
        const double place = (x[axis] - options_.corner[axis]) / options_.sides[axis];
        cell = cell * count +
               static_cast<Index>(std::clamp(place, 0.0, static_cast<double>(count - 1)));
      }
      return vie::Vector{values[3 * cell], values[3 * cell + 1], values[3 * cell + 2]};
    };
  }

  static Report report_of(vie::Scatterer& body, const linalg::Convergence& convergence) {
    const auto [extinction, absorption, scattering] = body.cross_sections();
    std::string text = fmt::format(
        "extinction     {:.8g}\nabsorption     {:.8g}\nscattering     {:.8g}\ndipole moment ",
        extinction, absorption, scattering);
    std::vector<std::vector<double>> moment;
    for (const Complex& component : body.dipole_moment()) {
      moment.push_back({component.real(), component.imag()});
      text += fmt::format(" {:.8g}{:+.8g}j", component.real(), component.imag());
    }
    return {text + fmt::format("\niterations     {}\n", convergence.iterations),
            {{"c_ext", extinction},
             {"c_abs", absorption},
             {"c_sca", scattering},
             {"dipole_moment", moment},
             {"iterations", convergence.iterations},
             {"residual", convergence.residual},
             {"warning", body.warning()}}};
  }

  vie::Options options_;
  std::string permittivity_;
  std::vector<double> sides_;
  std::vector<Index> cells_;
  std::vector<double> corner_{0, 0, 0};
  std::vector<double> background_{1};
  std::string basis_ = "all";
  std::vector<double> direction_;
  std::vector<double> polarization_;
  std::vector<double> dipole_;
  std::vector<double> moment_;
  std::string incident_;
  std::optional<double> tolerance_;
  std::string vtk_;
  std::string output_;
  std::string points_;
  std::string point_field_;
  std::string directions_;
  std::string far_field_;
};

}  // namespace

std::unique_ptr<Command> scatter_command() { return std::make_unique<Scatter>(); }

}  // namespace kernfold::cli
