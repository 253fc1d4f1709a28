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
          "the mesh is used as given",
          &solver.accuracy, false},
         {"--max-gb", "The most memory to use, in GB. By default it is half of the machine's",
          &gigabytes, false},
         {"--tol",
          "The relative error of the fast matrix product, by default 1e-3. It does not include the "
          "error of the mesh",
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

  std::optional<double> gigabytes;
  std::string unit;
  io::MeshReading reading;
  pfft::SolverOptions solver{.progress = show_progress};
};

/// Prints a solver's warnings, with its option spelled as the command has it, and returns them.
inline std::vector<std::string> warn_all(std::vector<std::string> warnings) {
  constexpr std::string_view advice = "set accuracy";
  for (std::string& warning : warnings) {
    if (warning.ends_with(advice))
      warning.replace(warning.size() - advice.size(), advice.size(),
                      "give --accuracy, such as --accuracy 0.01");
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
