// The statements of FastCap's and FasterCap's files. docs/meshes.md describes them.
#pragma once

#include <complex>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "io/mesh.hpp"

namespace kernfold::io {

/// What a C or a D line makes of the panels in the file that it names.
struct Role {
  bool is_interface = false;
  /// Around a conductor, or on the side of an interface that faces the reference point.
  std::complex<double> facing = 1;
  std::complex<double> away = 1;
  pfft::Vector reference{};
};

/// A C or a D line.
struct Inclusion {
  std::string name;
  Role role;
  pfft::Vector shift;
  bool chained;       ///< The next line's file is in the same group.
  std::string group;  ///< From a G line before it, or empty.
  std::string where;
};

struct Renaming {
  std::string from;
  std::string to;
  std::string where;
};

/// A file, or one that is embedded in another.
struct Script {
  Mesh mesh;
  std::map<Index, pfft::Vector> references{};  ///< Those that panels have of their own.
  std::vector<Renaming> renamings{};
  std::vector<Inclusion> inclusions{};
};

struct Scripts {
  Script root;
  std::map<std::string, Script, std::less<>> embedded{};
};

Scripts read_fastcap(const WholeFile& file);

}  // namespace kernfold::io
