#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "cli/command.hpp"
#include "io/mesh.hpp"
#include "kernfold/pfft/solvers.hpp"

namespace kernfold::cli {

/// The options that `capacitance` and `drag` share.
struct MeshOptions {
  /// These options, after a command's `own`.
  std::vector<Option> with(std::vector<Option> own) {
    own.insert(
        own.end(),
        {{"--unit",
          "The file's unit of length, such as mm or um, by default m. It is needed if the file "
          "states another",
          &unit, false},
         {"--ignore-volumes",
          "Take a Gmsh file's physical surfaces alone, as if all its volumes were one medium",
          &reading.ignore_volumes, false},
         {"-a,--accuracy",
          "Cut the panels until the estimated error, over the diagonal, is under this. By default "
          "it is 0.01",
          &solver.accuracy, false},
         {"--as-given", "Solve on the panels as they are, and estimate their error",
          &solver.as_given, false},
         {"--max-gb", "The most memory to use, in GB. By default it is half of the machine's",
          &gigabytes, false},
         {"--tol",
          "The largest relative error of the fast matrix product, by default 1e-3. It is lowered "
          "as "
          "the result needs",
          &solver.tolerance, false},
         {"-t,--residual", "The residual at which the iteration stops, by default a tenth of --tol",
          &solver.residual, false}});
    return own;
  }

  /// The solver's options, once the command line is read.
  pfft::SolverOptions& settled(const Team& team) {
    solver.team = team;
    if (gigabytes && !(*gigabytes >= 1e-9 && *gigabytes < 1e9))
      io::fail("--max-gb", "is {}; it must be positive", *gigabytes);
    solver.max_bytes = static_cast<std::size_t>(1e9 * gigabytes.value_or(0));
    return solver;
  }

  /// The accuracy that the mesh will be refined to, or 0 if it is kept.
  [[nodiscard]] double refined_to() const { return solver.as_given ? 0 : solver.accuracy; }

  std::optional<double> gigabytes;
  std::string unit;
  io::MeshReading reading;
  pfft::SolverOptions solver{.progress = show_progress};
};

/// Prints a solver's warnings, with its option spelled as the command has it, and returns them.
inline std::vector<std::string> warn_all(std::vector<std::string> warnings) {
  constexpr std::string_view advice = "as_given";
  for (std::string& warning : warnings) {
    if (warning.ends_with(advice))
      warning.replace(warning.size() - advice.size(), advice.size(), "--as-given");
    warn(warning);
  }
  return warnings;
}

/// A matrix as its rows of `size`.
inline std::vector<std::vector<double>> rows_of(std::span<const double> matrix, std::size_t size) {
  std::vector<std::vector<double>> rows;
  for (; !matrix.empty(); matrix = matrix.subspan(size))
    rows.emplace_back(matrix.data(), matrix.data() + size);
  return rows;
}

}  // namespace kernfold::cli
