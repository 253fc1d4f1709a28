#pragma once

#include <memory>
#include <string>
#include <vector>

#include "io/mesh.hpp"
#include "kernfold/pfft/solvers.hpp"

namespace kernfold::io {

/// Conductors and interfaces, from one mesh or from a list of them.
struct Assembly {
  /// The file and line of a panel.
  [[nodiscard]] std::string locate(Index panel) const;

  std::vector<pfft::Panel> panels;      ///< In metres.
  std::vector<std::string> conductors;  ///< As name%group.
  std::vector<std::string> warnings;

  /// Each use of a mesh, with the list line that named it, and each panel's use and line.
  std::vector<std::pair<std::string, std::string>> uses;
  std::vector<std::pair<Index, Index>> origins;
};

/// Drops, with a warning, panels that repeat an earlier one of the same conductor and medium. A
/// list that includes itself, or that would not fit in memory, is refused before it is expanded.
/// `unit` is as for `metres_in`.
Assembly read_assembly(const std::string& path, std::string_view unit = {},
                       const MeshReading& options = {});

}  // namespace kernfold::io
