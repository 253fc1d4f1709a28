#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "cli/command.hpp"
#include "kernfold/kifmm/coils.hpp"

namespace kernfold::cli {
namespace {

std::vector<kifmm::Coil> read_coils(const io::Source& source) {
  constexpr io::Quantity length = io::Quantity::length;
  const io::NumberArray rows =
      io::read_rows(source, {{{{"r", "r|radius", length, "m"}},
                              {{"z", "z", length, "m"}},
                              {{"amperes", "amp(ere)?s?|currents?|i", io::Quantity::current, "A"}},
                              {{"width", "widths?|dr", length, "m", 0}},
                              {{"height", "heights?|dz", length, "m", 0}},
                              {{"turns", "n?turns?|n", io::Quantity::number, "", 1}}},
                             io::Others::refused,
                             false});
  if (rows.columns[3].place >= 0 && rows.columns[4].place < 0 && !rows.columns[3].is_named)
    io::fail(source.path,
             "has 4 columns, and the last could be a width or turns; say which with --columns");

  std::vector<kifmm::Coil> coils;
  for (Index first = 0; first < std::ssize(rows.real); first += 6) {
    const double* const x = &rows.real[first];
    if (x[0] < 0 || x[3] < 0 || x[4] < 0 || x[5] < 0)
      io::fail(rows.locate(first), "a radius, a width, a height or a number of turns is negative");
    if (x[3] > 2 * x[0] * (1 + 1e-12))
      io::fail(rows.locate(first), "the width {} about the radius {} crosses the axis", x[3], x[0]);
    coils.push_back({x[0], x[1], x[2], x[3], x[4], x[5]});
  }
  return coils;
}

class Coils final : public Command {
 public:
  Coils()
      : Command("coils",
                "Find the magnetic field, the inductances and the forces of coaxial coils") {}

  std::vector<Option> options() override {
    return {
        {"coils",
         "A table with one row (r, z, amperes) per filament, in metres. For windings, add the "
         "columns width and height, and perhaps turns",
         &coils_},
        {"--targets", "A table with one row (r, z) per point at which to find the field", &targets_,
         false},
        {"-o,--output",
         "The file for the field, with one row (B_r, B_z, flux) per target, in teslas and webers",
         &output_, false},
        {"--inductance", "Write the matrix of inductances to this file, in henries", &inductance_,
         false},
        {"--forces", "Write the force along z on each coil to this file, in newtons", &forces_,
         false},
        {"--wire-radius", "The radius of a filament's wire, which its own inductance needs",
         &options_.wire_radius, false},
        {"--tol", "The largest relative error. By default it is 1e-9", &options_.tolerance, false}};
  }

  [[nodiscard]] std::vector<std::string> table_paths() const override { return {coils_, targets_}; }

  Report run() override {
    if (targets_.empty() != output_.empty()) io::fail("--targets", "goes together with --output");
    std::array<std::optional<io::ArrayWriter>, 3> files;
    for (std::size_t i = 0; const std::string& path : {output_, inductance_, forces_}) {
      if (!path.empty()) files[i].emplace(path);
      ++i;
    }
    if ((output_ + inductance_ + forces_).empty())
      io::fail("coils", "needs --targets, --inductance or --forces");
    auto& [field, inductance, forces] = files;
    const std::vector<kifmm::Coil> coils = read_coils(tables(coils_));
    const Index count = std::ssize(coils);
    const Index filaments = std::ranges::count_if(
        coils, [](const kifmm::Coil& coil) { return coil.width == 0 && coil.height == 0; });
    if (inductance && filaments > 0 && options_.wire_radius == 0)
      io::fail("--inductance",
               "needs --wire-radius, since a filament's own inductance is infinite");
    options_.progress = show_progress;
    const io::NumberArray targets = field ? read_rings(tables(targets_), "m") : io::NumberArray();
    const Index windings = count - filaments;
    const Executor executor =
        executor_for(work::coil_field(filaments, windings, std::ssize(targets.real) / 2) +
                     (inductance || forces ? work::coil_couplings(filaments, windings) : 0));

    if (field) {
      Array<double> values(executor, result_shape({targets.shape.size() / 2, 3}));
      kifmm::coil_field(executor, coils, host_view(targets.real.data(), values.shape()[0], 2),
                        values, options_);
      write_array(*field, values);
    }
    if (inductance) {
      const Shape shape = result_shape({count, count});
      inductance->write({kifmm::inductances(executor, coils, options_).data(), shape, Space::host});
    }
    if (forces)
      forces->write(
          {kifmm::axial_forces(executor, coils, options_).data(), Shape{count}, Space::host});

    Report report = field ? finish(*field) : Report{};
    if (inductance) inductance->commit();
    if (forces) forces->commit();
    report.fields.emplace_back("coils", count);
    return report;
  }

 private:
  std::string coils_;
  std::string targets_;
  std::string output_;
  std::string inductance_;
  std::string forces_;
  kifmm::CoilOptions options_;
};

}  // namespace

std::unique_ptr<Command> coils_command() { return std::make_unique<Coils>(); }

}  // namespace kernfold::cli
