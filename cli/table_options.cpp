#include "cli/table_options.hpp"

#include <algorithm>

#include "host/core/files.hpp"
#include "io/text.hpp"

namespace kernfold::cli {

void TableOptions::settle(const std::vector<std::string>& paths) {
  // Returns the source that a word is for, and its value.
  const auto parse = [&](const char* option, const std::string& word) {
    const std::size_t equals = word.rfind('=');
    const auto path = std::ranges::find_if(paths, [&](const std::string& each) {
      return !each.empty() && (equals == std::string::npos || each == word.substr(0, equals));
    });
    if (path == paths.end())
      io::fail(option, "\"{}\" is for no table that this command reads", io::excerpt(word));
    return std::pair(&sources_.try_emplace(*path, *path).first->second, word.substr(equals + 1));
  };
  for (const std::string& word : columns) {
    const auto [source, value] = parse("--columns", word);
    if (value.empty() || !source->columns.empty())
      io::fail("--columns", "takes one list for {}, with commas between its names", source->path);
    source->columns = value;
  }
  for (const std::string& word : header_lines) {
    const auto [source, value] = parse("--header-lines", word);
    const std::optional<Index> count = io::parse_integer(value);
    if (!count || *count < 0 || source->header_lines)
      io::fail("--header-lines", "takes one number for {}, of at least 0", source->path);
    source->header_lines = count;
  }
  for (const std::string& word : unclear_lines) {
    const auto [source, value] = parse("--unclear-lines", word);
    if (value != "skip" && value != "read") io::fail("--unclear-lines", "takes skip or read");
    source->unclear = value == "skip" ? io::Source::Unclear::skipped : io::Source::Unclear::read;
  }
  for (const std::string& word : decimal) {
    const auto [source, value] = parse("--decimal", word);
    if (value != "point" && value != "comma") io::fail("--decimal", "takes point or comma");
    source->decimal_mark = value == "point" ? '.' : ',';
  }
}

io::Source TableOptions::operator()(const std::string& path) const {
  return sources_.contains(path) ? sources_.at(path) : io::Source(path);
}

}  // namespace kernfold::cli
