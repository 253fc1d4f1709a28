// The results of vie::scatter as text, JSON, tables and plots. A spectrum has several.
#pragma once

#include <span>
#include <string>

#include "cli/command.hpp"
#include "kernfold/vie/scatter.hpp"

namespace kernfold::cli {

/// What `scatter` reports of a solve on the grid that was given.
Report report_of(vie::Scatterer& scatterer, const linalg::Convergence& convergence);

/// Also prints the warnings. Only a single wave gives a dipole moment.
Report report_of(std::span<const vie::Scattering> results, bool is_one_wave);

/// CSV, with a row for each wavelength.
std::string sections_table(std::span<const vie::Scattering> results);
/// CSV, with a row for each wavelength and angle.
std::string mueller_table(std::span<const vie::Scattering> results, std::span<const double> angles);

/// SVG: the efficiencies of a spectrum, or else the phase function.
std::string picture_of(std::span<const vie::Scattering> results, std::span<const double> angles);

}  // namespace kernfold::cli
