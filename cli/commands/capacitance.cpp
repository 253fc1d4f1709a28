#include <algorithm>
#include <array>
#include <cmath>

#include "cli/formats/fastcap.hpp"
#include "cli/formats/vtk.hpp"
#include "cli/mesh_options.hpp"

namespace kernfold::cli {
namespace {

/// FastCap's layout. The prefix steps down until the smallest coupling is at least 0.1.
std::string format_matrix(const std::vector<std::string>& names,
                          const std::vector<double>& farads) {
  constexpr std::array prefixes{"", "milli", "micro", "nano", "pico", "femto", "atto"};
  const std::size_t count = names.size();
  double smallest = HUGE_VAL;
  for (std::size_t i = 0; i < farads.size(); ++i) {
    if (count == 1 || i / count != i % count) smallest = std::min(smallest, std::abs(farads[i]));
  }
  std::size_t prefix = 0;
  double scale = 1;
  for (; smallest * scale < 0.1 && prefix + 1 < prefixes.size(); ++prefix) scale *= 1000;

  std::size_t width = 0;
  for (const std::string& name : names) width = std::max(width, name.size());
  const std::size_t digits = std::to_string(count).size();
  std::string text =
      fmt::format("CAPACITANCE MATRIX, {}farads\n{:{}}", prefixes[prefix], "", width + digits + 1);
  for (std::size_t j = 1; j <= count; ++j) text += fmt::format(" {:10}", j);
  for (std::size_t i = 0; i < count; ++i) {
    text += fmt::format("\n{:>{}} {:{}}", names[i], width, i + 1, digits);
    for (std::size_t j = 0; j < count; ++j)
      text += fmt::format(" {:10.4g}", scale * farads[i * count + j]);
  }
  return text + '\n';
}

class Capacitance final : public Command {
 public:
  Capacitance()
      : Command("capacitance",
                "Compute the Maxwell capacitance matrix of conductors among dielectrics") {}

  std::vector<Option> options() override {
    return mesh_.with(
        {{"file", "A FastCap panel, list or PATRAN file, or an STL, OBJ or Gmsh mesh", &file_,
          false},
         {"-l,--list", "A FastCap list file", &list_, false},
         {"-p,--permittivity", "Multiply every permittivity by this factor", &factor_, false},
         {"--vtk", "Write the panels and their charges to this VTK file", &vtk_, false}});
  }

  Report run(const Executor& executor) override {
    if (file_.empty() == list_.empty())
      io::fail("capacitance", "needs one input: a file, or -l and a list file");
    if (!(factor_ > 0 && std::isfinite(factor_)))
      io::fail("-p", "is {}; it must be finite and positive", factor_);
    std::optional<io::OutputFile> vtk;
    if (!vtk_.empty()) vtk.emplace(vtk_);
    io::Assembly assembly = io::read_assembly(file_ + list_, !list_.empty());
    for (pfft::Panel& panel : assembly.panels) {
      panel = {mesh_.in_metres(panel.element), panel.conductor, factor_ * panel.permittivity,
               factor_ * panel.permittivity_behind};
    }
    mesh_.solver.locate = [&](Index panel) { return assembly.locate(panel); };
    const pfft::Capacitance result = pfft::capacitance(executor, assembly.panels, mesh_.solver);
    if (vtk) write_charges(*vtk, assembly, result);
    for (const std::string& warning : assembly.warnings) warn(warning);
    return {format_matrix(assembly.conductors, result.farads),
            {{"conductors", assembly.conductors},
             {"farads", rows_of(result.farads, assembly.conductors.size())},
             {"panels", std::ssize(assembly.panels)},
             {"iterations", result.iterations}}};
  }

 private:
  static void write_charges(io::OutputFile& file, const io::Assembly& assembly,
                            const pfft::Capacitance& result) {
    std::vector<pfft::Element> elements;
    std::vector<io::CellField> fields{{"conductor", {}}};
    for (const pfft::Panel& panel : assembly.panels) {
      elements.push_back(panel.element);
      fields[0].values.push_back(static_cast<double>(panel.conductor + 1));
    }
    for (const auto& charges : rows_of(result.coulombs, elements.size()))
      fields.push_back({"charge_" + assembly.conductors[fields.size() - 1], charges});
    io::write_vtk(file, elements, fields);
  }

  MeshOptions mesh_;
  std::string file_;
  std::string list_;
  std::string vtk_;
  double factor_ = 1;
};

}  // namespace

std::unique_ptr<Command> capacitance_command() { return std::make_unique<Capacitance>(); }

}  // namespace kernfold::cli
