#include "cli/scatter_results.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "io/svg.hpp"

namespace kernfold::cli {
namespace {

constexpr std::array column_names{"wavelength", "c_ext", "c_abs",     "c_sca", "q_ext",
                                  "q_abs",      "q_sca", "asymmetry", "error"};

std::array<double, column_names.size()> columns_of(const vie::Scattering& result) {
  const auto [c_ext, c_abs, c_sca] = result.sections;
  const auto [q_ext, q_abs, q_sca] = result.efficiencies;
  return {result.wavelength, c_ext,       c_abs, c_sca, q_ext, q_abs, q_sca,
          result.asymmetry,  result.error};
}

/// What is reported of any solve.
Report common_report(const vie::CrossSections& sections,
                     const std::optional<vie::Vector>& dipole_moment,
                     const linalg::Convergence& convergence, const std::string& warning) {
  const auto [extinction, absorption, scattering] = sections;
  Report report{fmt::format("extinction     {:.8g}\nabsorption     {:.8g}\nscattering     {:.8g}\n",
                            extinction, absorption, scattering),
                {{"c_ext", extinction}, {"c_abs", absorption}, {"c_sca", scattering}}};
  if (dipole_moment) {
    std::vector<std::vector<double>> moment;
    report.text += "dipole moment ";
    for (const vie::Complex& component : *dipole_moment) {
      moment.push_back({component.real(), component.imag()});
      report.text += fmt::format(" {:.8g}{:+.8g}j", component.real(), component.imag());
    }
    report.text += '\n';
    report.fields.emplace_back("dipole_moment", moment);
  }
  report.text += fmt::format("iterations     {}\n", convergence.iterations);
  report.fields.insert(report.fields.end(), {{"iterations", convergence.iterations},
                                             {"residual", convergence.residual},
                                             {"warning", warning}});
  return report;
}

/// Adds the angles' errors, the fields and the rates, where they were asked for.
void add_fields(const vie::Scattering& result, Report& report) {
  if (!result.mueller.empty()) report.fields.emplace_back("mueller_errors", result.mueller_errors);
  if (!result.far_fields.empty())
    report.fields.emplace_back("far_field_errors", result.far_field_errors);
  if (!result.fields.empty()) {
    std::vector<double> intensities;
    intensities.reserve(result.fields.size());
    for (const auto& [x, y, z] : result.fields)
      intensities.push_back(std::norm(x) + std::norm(y) + std::norm(z));
    report.text += fmt::format("largest |E|^2  {:.6g}\n", std::ranges::max(intensities));
    report.fields.insert(report.fields.end(),
                         {{"intensities", intensities}, {"field_errors", result.field_errors}});
  }
  if (result.radiative_rate > 0) {
    report.text += fmt::format("decay rate     {:.6g}, of which {:.6g} is radiative\n",
                               result.decay_rate, result.radiative_rate);
    report.fields.insert(report.fields.end(), {{"decay_rate", result.decay_rate},
                                               {"radiative_rate", result.radiative_rate}});
  }
}

Report report_of_one(const vie::Scattering& result, bool is_one_wave) {
  for (const std::string& warning : result.warnings) warn(warning);
  Report report = common_report(
      result.sections, is_one_wave ? std::optional(result.dipole_moment) : std::nullopt,
      result.convergence, fmt::format("{}", fmt::join(result.warnings, "; ")));
  const auto columns = columns_of(result);
  for (std::size_t i = 4; i < columns.size(); ++i)
    report.fields.emplace_back(column_names[i], columns[i]);
  const vie::Options& grid = result.grid;
  const std::string method =
      result.method == vie::Method::band_limited ? "band-limited" : "corrected";
  report.fields.insert(report.fields.end(),
                       {{"angular_error", result.angular_error},
                        {"field_error", result.field_error},
                        {"cells", std::vector(grid.cells.begin(), grid.cells.end())},
                        {"sides", std::vector(grid.sides.begin(), grid.sides.end())},
                        {"corner", std::vector(grid.corner.begin(), grid.corner.end())},
                        {"method", method},
                        {"grids", result.grids},
                        {"directions", result.directions}});
  report.text += fmt::format(
      "efficiencies   {:.6g} {:.6g} {:.6g}\nasymmetry      {:.6g}\nerror          {:.2g}\n"
      "finest grid    {} cells, by the {} method\n",
      columns[4], columns[5], columns[6], result.asymmetry, result.error,
      fmt::join(grid.cells, " x "), method);
  add_fields(result, report);
  return report;
}

/// Leaves out what is not finite.
void add_point(io::Panel& panel, double x, double y) {
  if (!std::isfinite(y)) return;
  for (io::Curve* curve : {&panel.data, &panel.fit}) {
    curve->x.push_back(x);
    curve->y.push_back(y);
  }
}

}  // namespace

Report report_of(vie::Scatterer& scatterer, const linalg::Convergence& convergence) {
  Report report = common_report(scatterer.cross_sections(), scatterer.dipole_moment(), convergence,
                                scatterer.warning());
  const double error = scatterer.report().error;
  report.fields.emplace_back("error", error);
  report.text += fmt::format("error          likely to be {:.1g} of the extinction\n", error);
  return report;
}

Report report_of(std::span<const vie::Scattering> results, bool is_one_wave) {
  if (results.size() == 1) return report_of_one(results[0], is_one_wave);
  std::array<std::vector<double>, column_names.size()> columns;
  std::vector<std::vector<Index>> cells;
  std::vector<std::string> warnings;
  for (const vie::Scattering& result : results) {
    for (std::size_t i = 0; i < columns.size(); ++i) columns[i].push_back(columns_of(result)[i]);
    cells.emplace_back(result.grid.cells.begin(), result.grid.cells.end());
    for (const std::string& warning : result.warnings)
      warn(warnings.emplace_back(
          fmt::format("at the wavelength {}, {}", result.wavelength, warning)));
  }
  Report report{sections_table(results), {}};
  for (std::size_t i = 0; i < columns.size(); ++i)
    report.fields.emplace_back(column_names[i], columns[i]);
  if (std::ranges::any_of(results, [](const auto& result) { return result.radiative_rate > 0; })) {
    for (const auto& [name, rate] : {std::pair{"decay_rate", &vie::Scattering::decay_rate},
                                     {"radiative_rate", &vie::Scattering::radiative_rate}}) {
      std::vector<double> rates;
      for (const vie::Scattering& result : results) rates.push_back(result.*rate);
      report.text += fmt::format("# {}: {:.6g}\n", name, fmt::join(rates, " "));
      report.fields.emplace_back(name, rates);
    }
  }
  report.fields.insert(
      report.fields.end(),
      {{"cells", cells}, {"warning", fmt::format("{}", fmt::join(warnings, "; "))}});
  return report;
}

std::string sections_table(std::span<const vie::Scattering> results) {
  std::string text = fmt::format("{}\n", fmt::join(column_names, ","));
  for (const vie::Scattering& result : results)
    text += fmt::format("{:.10g}\n", fmt::join(columns_of(result), ","));
  return text;
}

std::string mueller_table(std::span<const vie::Scattering> results,
                          std::span<const double> angles) {
  std::string text = "wavelength,angle";
  for (int e = 0; e < 16; ++e) text += fmt::format(",s{}{}", e / 4 + 1, e % 4 + 1);
  text += '\n';
  for (const vie::Scattering& result : results) {
    for (std::size_t i = 0; i < angles.size(); ++i)
      text += fmt::format("{:.10g},{:.10g},{:.10g}\n", result.wavelength, angles[i],
                          fmt::join(result.mueller[i], ","));
  }
  return text;
}

std::string picture_of(std::span<const vie::Scattering> results, std::span<const double> angles) {
  const bool is_spectrum = results.size() > 1;
  std::vector<io::Panel> panels;
  if (is_spectrum) {
    panels = {{"Extinction"}, {"Absorption"}, {"Scattering"}};
    for (const vie::Scattering& result : results) {
      for (std::size_t i = 0; i < 3; ++i)
        add_point(panels[i], result.wavelength, columns_of(result)[4 + i]);
    }
  } else {
    panels = {{"Intensity, S11"}, {"Linear polarisation, -S12 / S11"}};
    for (std::size_t i = 0; i < angles.size(); ++i) {
      const vie::Mueller& matrix = results[0].mueller[i];
      add_point(panels[0], angles[i], matrix[0]);
      add_point(panels[1], angles[i], -matrix[1] / matrix[0]);
    }
  }
  std::erase_if(panels, [](const io::Panel& panel) { return panel.data.x.empty(); });
  return is_spectrum ? io::plot("Efficiencies",
                                "Cross sections over that of a sphere with the same volume.",
                                "Wavelength", panels)
                     : io::plot("Phase function",
                                fmt::format("At the wavelength {:g}.", results[0].wavelength),
                                "Scattering angle, in degrees", panels);
}

}  // namespace kernfold::cli
