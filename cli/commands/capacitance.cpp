#include <algorithm>
#include <array>
#include <cmath>

#include "cli/mesh_options.hpp"
#include "io/assembly.hpp"
#include "io/circuit.hpp"
#include "io/vtk.hpp"

namespace kernfold::cli {
namespace {

/// FastCap's layout. The prefix steps down until the smallest coupling is at least 0.1.
std::string format_matrix(const char* title, const std::vector<std::string>& names,
                          const std::vector<double>& farads) {
  constexpr std::array prefixes{"", "milli", "micro", "nano", "pico", "femto", "atto"};
  const std::size_t count = names.size();
  double smallest = HUGE_VAL;
  for (std::size_t i = 0; i < farads.size(); ++i) {
    if ((count == 1 || i / count != i % count) && farads[i] != 0)
      smallest = std::min(smallest, std::abs(farads[i]));
  }
  std::size_t prefix = 0;
  double scale = 1;
  for (; smallest * scale < 0.1 && prefix + 1 < prefixes.size(); ++prefix) scale *= 1000;

  std::size_t width = 0;
  for (const std::string& name : names) width = std::max(width, name.size());
  const std::size_t digits = std::to_string(count).size();
  std::string text =
      fmt::format("{}, {}farads\n{:{}}", title, prefixes[prefix], "", width + digits + 1);
  for (std::size_t j = 1; j <= count; ++j) text += fmt::format(" {:10}", j);
  for (std::size_t i = 0; i < count; ++i) {
    text += fmt::format("\n{:>{}} {:{}}", names[i], width, i + 1, digits);
    for (std::size_t j = 0; j < count; ++j)
      text += fmt::format(" {:10.4g}", scale * farads[i * count + j]);
  }
  return text + '\n';
}

/// Small couplings, row sums and losses are far less accurate, for their size, than the diagonal.
std::string describe_errors(const pfft::Capacitance& result, bool relative) {
  std::string text = fmt::format("the estimated error is {:.1e} of {}, on {} panels", result.error,
                                 relative ? "each entry" : "the diagonal", result.solved_panels);
  const Index m = result.conductors;
  double coupling = 0;
  double row_sum = 0;
  double loss = 0;
  const auto note = [](double& worst, double error, double value) {
    if (error > 0) worst = std::max(worst, error / std::abs(value));
  };
  for (Index i = 0; i < m && m > 1; ++i) {
    double sum = 0;
    for (Index j = 0; j < m; ++j) {
      sum += result.farads[i * m + j];
      if (i != j) note(coupling, result.entry_errors[i * m + j], result.farads[i * m + j]);
    }
    note(row_sum, result.row_sum_errors[i], sum);
  }
  for (std::size_t i = 0; i < result.imaginary_errors.size(); ++i)
    note(loss, result.imaginary_errors[i], result.farads_imaginary[i]);

  std::string parts;
  for (const auto& [name, error] :
       {std::pair("coupling", coupling), {"row sum", row_sum}, {"loss", loss}}) {
    if (error == 0) continue;
    parts += fmt::format("{}the worst {} errs by {}", parts.empty() ? "" : ", ", name,
                         error < 1 ? fmt::format("{:.1e}", error) : "1 or more");
  }
  if (relative || parts.empty()) return text;
  return fmt::format("{}. Of its own size, {}. --json has each error, and --relative bounds them",
                     text, parts);
}

void write_charges(io::OutputFile& file, const io::Assembly& assembly,
                   const pfft::Capacitance& result) {
  const bool is_refined = !result.mesh.elements.empty();
  std::vector<pfft::Element> elements = result.mesh.elements;
  std::vector<io::CellField> fields{{"conductor", {}}};
  for (Index i = 0; i < (is_refined ? std::ssize(result.mesh.panels) : std::ssize(assembly.panels));
       ++i) {
    const pfft::Panel& panel = assembly.panels[is_refined ? result.mesh.panels[i] : i];
    if (!is_refined) elements.push_back(panel.element);
    fields[0].values.push_back(static_cast<double>(panel.conductor + 1));
  }
  for (const auto& charges :
       rows_of(is_refined ? result.mesh.coulombs : result.coulombs, elements.size()))
    fields.push_back({"charge_" + assembly.conductors[fields.size() - 1], charges});
  if (is_refined) {
    fields.push_back({"panel", {}});
    for (const Index panel : result.mesh.panels)
      fields.back().values.push_back(static_cast<double>(panel + 1));
  }
  io::write_vtk(file, elements, fields);
}

class Capacitance final : public Command {
 public:
  Capacitance()
      : Command("capacitance",
                "Compute the Maxwell capacitance matrix of conductors among dielectrics") {}

  std::vector<Option> options() override {
    return mesh_.with(
        {{"file", "A FastCap, FasterCap or PATRAN file, or an STL, OBJ or Gmsh mesh", &file_,
          false},
         {"-l,--list", "A FastCap list file", &list_, false},
         {"-p,--permittivity", "Multiply every permittivity by this factor", &factor_, false},
         {"--relative", "Hold each coupling, row sum and loss to the accuracy times its own size",
          &mesh_.solver.relative, false},
         {"--vtk", "Write the panels and their charges to this VTK file", &vtk_, false},
         {"--csv", "Write the matrix, in farads, to this CSV file", &csv_, false},
         {"--spice", "Write the matrix as a SPICE subcircuit to this file", &spice_, false}});
  }

  [[nodiscard]] bool is_shared() const override { return true; }

  Report run() override {
    if (file_.empty() == list_.empty())
      io::fail("capacitance", "needs one input: a file, or -l and a list file");
    if (!(factor_ > 0 && std::isfinite(factor_)))
      io::fail("-p", "is {}; it must be finite and positive", factor_);
    const auto open = [&](const std::string& path) {
      return path.empty() ? nullptr : std::make_unique<io::OutputFile>(output(path));
    };
    const auto vtk = open(vtk_);
    const auto csv = open(csv_);
    const auto spice = open(spice_);
    io::Assembly assembly = io::read_assembly(file_ + list_, mesh_.unit, mesh_.reading);
    for (pfft::Panel& panel : assembly.panels) {
      for (double* part : {&panel.permittivity, &panel.permittivity_behind, &panel.imaginary,
                           &panel.imaginary_behind})
        *part *= factor_;
    }
    mesh_.solver.locate = [&](Index panel) { return assembly.locate(panel); };
    mesh_.solver.keep_mesh = vtk && !mesh_.solver.as_given;
    const Executor executor = executor_for(work::boundary_solve(
        std::ssize(assembly.panels), std::ssize(assembly.conductors), 1, mesh_.refined_to()));
    const pfft::Capacitance result =
        pfft::capacitance(executor, assembly.panels, mesh_.settled(team));

    if (csv) csv->write(io::capacitance_csv(assembly.conductors, result));
    if (spice) spice->write(io::capacitance_spice(assembly.conductors, result));
    if (vtk) write_charges(*vtk, assembly, result);
    if (csv) csv->commit();
    if (spice) spice->commit();
    return report(assembly, result);
  }

 private:
  [[nodiscard]] Report report(const io::Assembly& assembly, const pfft::Capacitance& result) const {
    const std::vector<std::string>& names = assembly.conductors;
    std::vector<std::string> warnings = assembly.warnings;
    warnings.insert(warnings.end(), result.warnings.begin(), result.warnings.end());
    Report report{format_matrix("CAPACITANCE MATRIX", names, result.farads),
                  {{"conductors", names},
                   {"farads", rows_of(result.farads, names.size())},
                   {"panels", std::ssize(assembly.panels)},
                   {"iterations", result.iterations},
                   {"error", result.error},
                   {"entry_errors", rows_of(result.entry_errors, names.size())},
                   {"row_sum_errors", result.row_sum_errors},
                   {"solved_panels", result.solved_panels},
                   {"warnings", warn_all(warnings)}},
                  describe_errors(result, mesh_.solver.relative)};
    if (result.farads_imaginary.empty()) return report;
    report.text += format_matrix("ITS IMAGINARY PART", names, result.farads_imaginary);
    report.fields.emplace_back("farads_imaginary", rows_of(result.farads_imaginary, names.size()));
    report.fields.emplace_back("imaginary_errors", rows_of(result.imaginary_errors, names.size()));
    return report;
  }

  MeshOptions mesh_;
  std::string file_;
  std::string list_;
  std::string vtk_;
  std::string csv_;
  std::string spice_;
  double factor_ = 1;
};

}  // namespace

std::unique_ptr<Command> capacitance_command() { return std::make_unique<Capacitance>(); }

}  // namespace kernfold::cli
