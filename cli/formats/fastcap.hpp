#pragma once

#include <string>
#include <utility>
#include <vector>

#include "cli/formats/mesh.hpp"
#include "kernfold/pfft/solvers.hpp"

namespace kernfold::io {

/// Conductors and interfaces, from one mesh or from a FastCap list file.
struct Assembly {
  /// The file and line of a panel.
  [[nodiscard]] std::string locate(Index panel) const;

  std::vector<pfft::Panel> panels;
  std::vector<std::string> conductors;  ///< As name%group.
  std::vector<std::string> warnings;

  /// Each use of a mesh, with the list line that named it, and each panel's place among them.
  std::vector<std::pair<Mesh, std::string>> sources;
  std::vector<std::pair<Index, Index>> origins;
};

/// Drops, with a warning, panels that repeat an earlier one of the same conductor.
Assembly read_assembly(const std::string& path, bool is_list);

}  // namespace kernfold::io
