// The options with which a user says what a table's file does not.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "io/columns.hpp"

namespace kernfold::cli {

class TableOptions {
 public:
  /// Gives each value to the file that it names, or to the first of `paths` that is not empty.
  void settle(const std::vector<std::string>& paths);
  /// A file, with what was said of it.
  io::Source operator()(const std::string& path) const;

  /// Each is "VALUE" or "FILE=VALUE".
  std::vector<std::string> columns;
  std::vector<std::string> header_lines;
  std::vector<std::string> unclear_lines;
  std::vector<std::string> decimal;

 private:
  std::map<std::string, io::Source> sources_;
};

}  // namespace kernfold::cli
