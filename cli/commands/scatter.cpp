#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <set>

#include "cli/body_options.hpp"
#include "cli/scatter_results.hpp"
#include "io/vtk.hpp"

namespace kernfold::cli {
namespace {

using vie::Complex;

vie::Vector vector_of(const char* option, const std::vector<double>& x) {
  if (x.size() == 3) return {x[0], x[1], x[2]};
  if (x.size() != 6) io::fail(option, "has {} numbers; it takes 3, or 3 pairs (re, im)", x.size());
  return {Complex(x[0], x[1]), Complex(x[2], x[3]), Complex(x[4], x[5])};
}

View<const Complex> view_of(std::span<const vie::Vector> values, const Shape& shape) {
  return {reinterpret_cast<const Complex*>(values.data()), shape, Space::host};
}

/// Rows (x, y, z), and the file that gets a vector for each.
struct Probe {
  Probe(const char* option, const std::string& input, const char* partner,
        const std::string& output) {
    if (input.empty() != output.empty()) io::fail(option, "goes together with {}", partner);
    if (input.empty()) return;
    file.emplace(output);
  }

  /// Lengths are converted to `unit`, or if that is empty, to that of x.
  void read(const io::Source& source, const std::string& unit) {
    if (!file) return;
    io::Declaration columns{.others = io::Others::refused, .complex = false};
    for (const char* name : {"x", "y", "z"})
      columns.roles.push_back({{name, name, io::Quantity::length, unit}});
    const io::NumberArray rows = io::read_rows(source, columns);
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

  void write(std::span<const vie::Vector> values) {
    if (file) file->write(view_of(values, {std::ssize(points), 3}));
  }

  std::vector<vie::Point> points;
  std::optional<io::ArrayWriter> file;
};

/// A text file that was asked for, or nothing.
struct OptionalFile : std::optional<io::OutputFile> {
  explicit OptionalFile(const std::string& path) {
    if (!path.empty()) emplace(path);
  }
};

/// The files for the field of one solve.
struct FieldFiles {
  OptionalFile vtk;
  std::optional<io::ArrayWriter> output;
  Probe near;
  Probe far;

  [[nodiscard]] bool any() const { return vtk || output || near.file || far.file; }

  /// `permittivity` is that of each cell, or empty.
  void write_cells(const Executor& executor, vie::Scatterer& body, const vie::Options& grid,
                   std::span<const Complex> permittivity) {
    if (!vtk && !output) return;
    const auto [n0, n1, n2] = grid.cells;
    Array<Complex> field(executor, {grid.team.share(n0).size(), n1, n2, 3});
    body.field(field);
    if (vtk) write_vtk(grid, permittivity, field.to_host());
    if (output) write_array(*output, field, executor, grid.team);
  }

  /// The same for a field that every rank has whole.
  void write_cells(std::span<const vie::Vector> field, const vie::Options& grid,
                   std::span<const Complex> permittivity) {
    const auto [n0, n1, n2] = grid.cells;
    const View<const Complex> values = view_of(field, {n0, n1, n2, 3});
    if (vtk) io::write_vtk(*vtk, grid, permittivity, {values.data(), 3 * field.size()});
    if (output) output->write(values);
  }

  /// The file's order is not that of the slabs, so the first rank collects the field.
  void write_vtk(const vie::Options& grid, std::span<const Complex> permittivity,
                 std::vector<Complex> field) {
    const std::vector<std::string> parts =
        grid.team.gather({reinterpret_cast<const char*>(field.data()),
                          grid.team.rank() == 0 ? 0 : field.size() * sizeof(Complex)},
                         1);
    if (grid.team.rank() > 0 || !vtk) return;
    for (const std::string& part : parts) {
      const std::size_t held = field.size();
      field.resize(held + part.size() / sizeof(Complex));
      part.copy(reinterpret_cast<char*>(field.data() + held), part.size());
    }
    io::write_vtk(*vtk, grid, permittivity, field);
  }

  void commit() {
    if (vtk) vtk->commit();
    for (std::optional<io::ArrayWriter>* file : {&output, &near.file, &far.file}) {
      if (*file) (*file)->commit();
    }
  }
};

/// Empty unless each voxel has one.
std::span<const Complex> scalar_permittivities(const vie::Voxels& voxels) {
  const auto [n0, n1, n2] = voxels.counts;
  if (std::ssize(voxels.permittivity) != n0 * n1 * n2) return {};
  return voxels.permittivity;
}

/// Those of the first table of indices.
std::vector<double> tabulated_wavelengths(const vie::Body& body) {
  std::set<double> wavelengths;
  const auto add = [&](const vie::Material& material) {
    if (!wavelengths.empty()) return;
    for (const vie::IndexSample& row : material.table) wavelengths.insert(row.wavelength);
  };
  if (const auto* solids = std::get_if<vie::Solids>(&body)) {
    for (const vie::Solid& solid : *solids) add(solid.material);
  } else {
    std::ranges::for_each(std::get<vie::Voxels>(body).materials, add);
  }
  return {wavelengths.begin(), wavelengths.end()};
}

std::vector<double> evenly_spaced(const char* option, double first, double last, double count) {
  if (!(count >= 2 && count <= 1e6 && count == std::floor(count)))
    io::fail(option, "has the count {}; it must be a whole number from 2 to 1e6", count);
  std::vector<double> values(static_cast<std::size_t>(count));
  for (std::size_t i = 0; i < values.size(); ++i)
    values[i] = std::lerp(first, last, static_cast<double>(i) / (count - 1));
  return values;
}

class Scatter final : public Command {
 public:
  Scatter()
      : Command("scatter",
                "Find how a body scatters light, to a given accuracy or on a given grid") {}

  std::vector<Option> options() override {
    std::vector<Option> all = body_.options();
    for (const std::vector<Option>& more : {result_options(), solve_options()})
      all.insert(all.end(), more.begin(), more.end());
    return all;
  }

  [[nodiscard]] bool is_shared() const override { return true; }

  [[nodiscard]] std::vector<std::string> table_paths() const override {
    std::vector<std::string> paths = body_.table_paths();
    paths.insert(paths.end(), {incident_, points_, directions_});
    return paths;
  }

  Report run() override {
    FieldFiles fields{OptionalFile(output(vtk_)),
                      {},
                      {"--points", points_, "--point-field", output(point_field_)},
                      {"--directions", directions_, "--far-field", output(far_field_)}};
    if (!output_.empty()) fields.output.emplace(output(output_));
    grid_.background = complex_of("--background", background_);
    if (double_ && grid_.single_precision) io::fail("--double", "and --single exclude each other");
    grid_.progress = show_progress;
    const vie::Body body = body_and_wavelengths();
    fields.near.read(tables(points_), body_.unit());
    fields.far.read(tables(directions_), "");

    if (const auto* voxels = std::get_if<vie::Voxels>(&body)) {
      grid_.cells = voxels->counts;
      grid_.sides = voxels->sides;
      grid_.corner = voxels->corner;
    } else if (is_as_given() || !incident_.empty()) {
      io::fail("a solid",
               "has no grid of its own, and so takes no --as-given, --basis, --uncorrected or "
               "--incident");
    }
    const bool is_refined = !is_as_given();
    const Executor executor = executor_for(seconds_for(body, is_refined));
    Report report =
        is_refined ? to_accuracy(executor, body, fields) : on_given_grid(executor, body, fields);
    if (team.rank() == 0) fields.commit();
    return report;
  }

 private:
  [[nodiscard]] bool is_as_given() const { return as_given_ || uncorrected_ || basis_ != "all"; }

  std::vector<Option> result_options() {
    return {
        {"--wavelength",
         "The wavelength in vacuum, in the same unit as the body, or several for a spectrum. By "
         "default they are those of the table of "
         "indices. inf is the static limit",
         &wavelengths_, false},
        {"--sweep", "Evenly spaced wavelengths: the first, the last, and how many", &sweep_, false},
        {"--accuracy",
         "The relative error allowed in the cross sections, and in any angles and fields. By "
         "default it is 0.01",
         &accuracy_, false},
        {"--as-given", "Solve once on the body's own cells, and do not refine them", &as_given_,
         false},
        {"--unpolarized,--unpolarised", "Average over the wave's polarisations",
         &study_.unpolarized, false},
        {"--average", "Average over the body's orientations", &study_.average, false},
        {"--csv",
         "Write the cross sections, the efficiencies and the asymmetry to this table, one row per "
         "wavelength",
         &csv_, false},
        {"--mueller", "Write the Mueller matrix to this table, one row per angle", &mueller_,
         false},
        {"--angles",
         "How many scattering angles to take from 0 to 180 degrees. By default it is 181", &angles_,
         false},
        {"--svg", "Plot the spectrum, or for one wavelength the phase function, in this file",
         &svg_, false},
        {"--max-iterations", "The most iterations that one solve may take. By default it is 5000",
         &grid_.max_iterations, false},
        {"--double", "Refine in double precision, even where float would do", &double_, false},
        {"--max-gb",
         "The most memory that refinement may use, in GB. By default it is half of the machine's",
         &gigabytes_, false}};
  }

  std::vector<Option> solve_options() {
    return {
        {"--corrected", "Correct the rooftops' main error, as is done by default", &corrected_,
         false},
        {"--uncorrected", "Solve as given, in the paper's plain rooftops", &uncorrected_, false},
        {"--background",
         "The permittivity round the body, as a real and an optional imaginary part. By default it "
         "is 1",
         &background_, false},
        {"--gain", "Allow a material that amplifies light, which has a negative imaginary part",
         &grid_.gain, false},
        {"--plane", "Make the plane x2 = 0 a perfect conductor", &grid_.conducting_plane, false},
        {"--basis",
         "Which faces of the cells carry unknowns. The default, all, is the more accurate. The "
         "other solves as given",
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
        {"--emitter",
         "The position of an electric dipole, in place of the wave. It gets its decay rates",
         &emitter_, false},
        {"--moment",
         "Either dipole's moment, in the same form as --polarization. By default it is 0 0 1",
         &moment_, false},
        {"--incident",
         "The incident field in each cell, in the shape (n1, n2, n3, 3), in place of the wave",
         &incident_, false},
        {"--tol",
         "The tolerance of the integrals and the residual. By default it follows from the "
         "accuracy, or with --as-given is 1e-6, and 1e-5 with --single",
         &tolerance_, false},
        {"--single", "Iterate in single precision", &grid_.single_precision, false},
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

  vie::Body body_and_wavelengths() {
    if (!sweep_.empty()) {
      if (!wavelengths_.empty())
        io::fail("--sweep", "takes the place of --wavelength; give only one");
      const auto [first, last, count] = point_of("--sweep", sweep_);
      wavelengths_ = evenly_spaced("--sweep", first, last, count);
    }
    vie::Body body = body_.body(grid_.conducting_plane, tables, wavelengths_);
    if (!body_.turned_wave().empty() && !study_.average && dipole_.empty() && emitter_.empty()) {
      const std::string advice = fmt::format(
          "the shape's target axes are turned; directions are measured on its lattice, where "
          "DDSCAT's usual light is {}",
          body_.turned_wave());
      if (direction_.empty()) io::fail("--direction", "is required, since {}", advice);
      if (!body_.turned_wave().starts_with(
              fmt::format("--direction {} ", fmt::join(direction_, " "))))
        warn(advice);
    }
    if (wavelengths_.empty()) wavelengths_ = tabulated_wavelengths(body);
    if (wavelengths_.empty()) io::fail("--wavelength", "is required, unless an --index is a table");
    return body;
  }

  /// An average takes some tens of directions, each in two polarisations.
  [[nodiscard]] double seconds_for(const vie::Body& body, bool is_refined) const {
    double seconds = 0;
    for (const double wavelength : wavelengths_)
      seconds +=
          work::scattering(body, wavelength, is_refined ? accuracy_.value_or(study_.accuracy) : 0);
    return seconds * (study_.average ? 30 : study_.unpolarized ? 2 : 1);
  }

  Report on_given_grid(const Executor& executor, const vie::Body& body, FieldFiles& fields) {
    if (accuracy_ || wavelengths_.size() > 1 || study_.average || study_.unpolarized ||
        !(csv_ + mueller_ + svg_).empty())
      io::fail("a solve as given",
               "takes one wavelength, and no --accuracy, --average, --unpolarized, --csv, "
               "--mueller or --svg");
    grid_.team = team;
    grid_.corrected = corrected_ || (!uncorrected_ && basis_ == "all");
    grid_.wavelength = wavelengths_[0];
    grid_.basis = basis_ == "all" ? vie::Basis::all_faces : vie::Basis::interior_faces;
    grid_.tolerance = tolerance_.value_or(grid_.single_precision ? 1e-5 : 1e-6);
    const vie::Excitation source = excitation();
    vie::Scatterer scatterer(executor, body, grid_);
    warn(scatterer.warning());
    const linalg::Convergence convergence = scatterer.solve(source);
    fields.write_cells(executor, scatterer, grid_,
                       scalar_permittivities(std::get<vie::Voxels>(body)));
    fields.near.write(executor, [&](const auto& values) {
      scatterer.field_at(fields.near.points, values, vie::Part::scattered);
    });
    fields.far.write(executor,
                     [&](const auto& values) { scatterer.far_field(fields.far.points, values); });
    return report_of(scatterer, convergence);
  }

  /// Checks the options that go with refinement, and completes study_.
  void prepare_study(const FieldFiles& fields, bool has_voxels) {
    if (fields.any() && (wavelengths_.size() > 1 || study_.average || study_.unpolarized))
      io::fail("a field", "can be written for only one wavelength, orientation and polarisation");
    if (gigabytes_ && !(*gigabytes_ > 0 && *gigabytes_ <= 1e9))
      io::fail("--max-gb", "is {}; it must be positive, and at most 1e9", *gigabytes_);
    // Unpolarised light needs no polarisation, whatever its direction.
    if (study_.unpolarized && polarization_.empty() && direction_.size() == 3) {
      const double x = direction_[0];
      const double across = direction_[1] * direction_[1] + direction_[2] * direction_[2];
      polarization_ = across > 0 ? std::vector{across, -x * direction_[1], -x * direction_[2]}
                                 : std::vector{0.0, 1.0, 0.0};
    }
    vie::Excitation source = excitation();
    if (const auto* wave = std::get_if<vie::PlaneWave>(&source)) {
      study_.wave = *wave;
    } else {
      study_.source = std::move(source);
    }
    study_.points = fields.near.points;
    study_.directions = fields.far.points;
    study_.cell_fields = has_voxels && (fields.vtk || fields.output);
    study_.tolerance = tolerance_.value_or(study_.tolerance);
    study_.accuracy = accuracy_.value_or(study_.accuracy);
    if (!mueller_.empty() || (!svg_.empty() && wavelengths_.size() == 1))
      study_.angles = evenly_spaced("--angles", 0, 180, static_cast<double>(angles_));
    study_.background = grid_.background;
    study_.conducting_plane = grid_.conducting_plane;
    study_.gain = grid_.gain;
    study_.max_iterations = grid_.max_iterations;
    if (grid_.single_precision || double_) study_.single_precision = !double_;
    study_.max_bytes = static_cast<std::size_t>(std::ceil(1e9 * gigabytes_.value_or(0)));
    study_.progress = show_progress;
    study_.team = team;
  }

  Report to_accuracy(const Executor& executor, const vie::Body& body, FieldFiles& fields) {
    const auto* const voxels = std::get_if<vie::Voxels>(&body);
    prepare_study(fields, voxels != nullptr);
    OptionalFile csv(output(csv_));
    OptionalFile mueller(output(mueller_));
    OptionalFile svg(output(svg_));
    const std::vector<vie::Scattering> results =
        wavelengths_.size() == 1
            ? std::vector{vie::scatter(executor, body, wavelengths_[0], study_)}
            : vie::spectrum(executor, body, wavelengths_, study_);
    fields.near.write(results[0].scattered_fields);
    fields.far.write(results[0].far_fields);
    if (study_.cell_fields) {
      fields.write_cells(results[0].cell_fields, grid_, scalar_permittivities(*voxels));
    } else if (fields.vtk || fields.output) {
      vie::Options grid = results[0].grid;
      grid.team = team;
      vie::Scatterer scatterer(executor, body, grid);
      scatterer.solve(excitation());
      fields.write_cells(executor, scatterer, grid, {});
    }
    if (csv) csv->write(sections_table(results));
    if (mueller) mueller->write(mueller_table(results, study_.angles));
    if (svg) svg->write(picture_of(results, study_.angles));
    for (OptionalFile* file : {&csv, &mueller, &svg}) {
      if (*file) (*file)->commit();
    }
    return report_of(results, !study_.average && !study_.unpolarized);
  }

  [[nodiscard]] vie::Excitation excitation() const {
    const bool wave = !direction_.empty() || !polarization_.empty();
    if (std::ranges::count(
            std::array{wave, !dipole_.empty(), !emitter_.empty(), !incident_.empty()}, true) > 1)
      io::fail("the excitation",
               "is a wave, a --dipole, an --emitter or an --incident field; give only one");
    if (!moment_.empty() && dipole_.empty() && emitter_.empty())
      io::fail("--moment", "needs --dipole or --emitter");
    if (!incident_.empty()) return tabulated_field();
    const vie::Vector moment =
        moment_.empty() ? vie::Vector{0, 0, 1} : vector_of("--moment", moment_);
    if (!dipole_.empty()) return vie::MagneticDipole{point_of("--dipole", dipole_), moment};
    if (!emitter_.empty()) return vie::ElectricDipole{point_of("--emitter", emitter_), moment};
    vie::PlaneWave plane_wave;
    if (grid_.conducting_plane) plane_wave.direction = {0, -1, 0};
    if (!direction_.empty()) plane_wave.direction = point_of("--direction", direction_);
    if (!polarization_.empty())
      plane_wave.polarization = vector_of("--polarization", polarization_);
    return plane_wave;
  }

  /// Constant in each cell, and as in the nearest cell outside the grid.
  [[nodiscard]] vie::Field tabulated_field() const {
    const io::NumberArray array = io::read_array(tables(incident_));
    const auto [n0, n1, n2] = grid_.cells;
    if (array.shape != Shape{n0, n1, n2, 3} && array.shape != Shape{n0 * n1 * n2, 3})
      io::fail(incident_, "the shape is {}; expected ({}, {}, {}, 3)", to_string(array.shape), n0,
               n1, n2);
    return [this, values = complex_values(array)](const vie::Point& x) {
      Index cell = 0;
      for (int axis = 0; axis < 3; ++axis) {
        const Index count = grid_.cells[axis];
        const double place = (x[axis] - grid_.corner[axis]) / grid_.sides[axis];
        cell = cell * count +
               static_cast<Index>(std::clamp(place, 0.0, static_cast<double>(count - 1)));
      }
      return vie::Vector{values[3 * cell], values[3 * cell + 1], values[3 * cell + 2]};
    };
  }

  BodyOptions body_;
  vie::Options grid_;
  vie::ScatterOptions study_;
  std::vector<double> wavelengths_;
  std::vector<double> sweep_;
  std::optional<double> accuracy_;
  std::optional<double> gigabytes_;
  bool double_ = false;
  bool as_given_ = false;
  bool corrected_ = false;
  bool uncorrected_ = false;
  Index angles_ = 181;
  std::string csv_;
  std::string mueller_;
  std::string svg_;
  std::vector<double> background_{1};
  std::string basis_ = "all";
  std::vector<double> direction_;
  std::vector<double> polarization_;
  std::vector<double> dipole_;
  std::vector<double> emitter_;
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
