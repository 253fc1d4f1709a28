#include "cli/formats/mesh.hpp"

#include <algorithm>
#include <cmath>

#include "cli/formats/text.hpp"

namespace kernfold::io {
namespace {

LineReader open_lines(const std::string& path) {
  InputFile file(path);
  std::string head;
  file.read_more(head);
  return {std::move(file), std::move(head)};
}

/// The usual extension of a file's format, from its first words.
std::string guess_format(const std::string& path) {
  for (WordReader file(path); file.next();) {
    const std::string first = lower_case(file.words[0]);
    if (first[0] == '#') continue;
    if (first == "25" || first == "26") return ".neu";
    if (first == "$meshformat") return ".msh";
    if (first == "solid") return ".stl";
    return first == "v" || first == "o" || first == "mtllib" ? ".obj" : ".qui";
  }
  return ".qui";
}

}  // namespace

void Mesh::add(const pfft::Element& element, const std::string& part, Index line) {
  const auto [entry, added] = parts.try_emplace(part, std::ssize(names));
  if (added) names.push_back(part);
  panels.push_back({element, entry->second, line});
}

std::string Mesh::locate(const Panel& panel) const {
  return panel.line > 0 ? fmt::format("{}:{}", path, panel.line)
                        : fmt::format("{}: triangle {}", path, -panel.line);
}

Mesh read_mesh(const std::string& path) {
  Mesh mesh{path};
  std::string format = lower_case(std::filesystem::path(path).extension().string());
  if (format != ".stl" && format != ".obj") format = guess_format(path);
  if (format == ".stl") {
    read_stl(mesh);
  } else {
    WordReader file(path);
    (format == ".obj"   ? read_obj
     : format == ".msh" ? read_gmsh
     : format == ".neu" ? read_patran
                        : read_fastcap)(file, mesh);
  }
  if (mesh.panels.empty()) fail(path, "holds no panels");
  return mesh;
}

WordReader::WordReader(const std::string& path) : lines_(open_lines(path)) {}

bool WordReader::next_line() {
  words.clear();
  if (!lines_.next(text)) return false;
  for (std::string_view rest = trim(text); !rest.empty();) {
    // A name with spaces is in quotes.
    const std::size_t close = rest[0] == '"' ? rest.find('"', 1) : std::string_view::npos;
    const std::size_t end = std::min(
        rest.size(), close != std::string_view::npos ? close + 1 : rest.find_first_of(" \t"));
    words.push_back(close != std::string_view::npos && close > 1 ? rest.substr(1, close - 1)
                                                                 : rest.substr(0, end));
    rest = trim(rest.substr(end));
  }
  return true;
}

bool WordReader::next() {
  while (next_line() && words.empty()) {
  }
  return !words.empty();
}

void WordReader::expect(std::string_view what) {
  if (!next()) fail(where(), "the file ends before {}", what);
}

std::string WordReader::where() const { return fmt::format("{}:{}", lines_.path(), line()); }

std::string_view WordReader::word(std::size_t i, std::string_view what) const {
  if (i >= words.size())
    fail(where(), "has {} fields; field {} should be {}", words.size(), i + 1, what);
  return words[i];
}

double WordReader::number(std::size_t i) const {
  const std::string_view field = word(i, "a number");
  // A comma here could be a decimal mark or be between thousands.
  const std::optional<Number> parsed =
      field.find(',') == std::string_view::npos ? parse_number(field) : std::nullopt;
  if (!parsed || parsed->is_complex || !std::isfinite(parsed->value.real())) {
    fail(where(), "field {} is \"{}\", which is not a finite number", i + 1, excerpt(field));
  }
  return parsed->value.real();
}

Index WordReader::integer(std::size_t i) const {
  const std::string_view field = word(i, "a whole number");
  const std::optional<Index> value = parse_integer(field);
  if (!value)
    fail(where(), "field {} is \"{}\", which is not a whole number", i + 1, excerpt(field));
  return *value;
}

std::string WordReader::rest(std::size_t i) const {
  return i < words.size() ? std::string(words[i].begin(), words.back().end()) : "";
}

pfft::Element NodeTable::element(const WordReader& file, std::size_t first, int count) const {
  pfft::Element result{.count = count};
  for (int c = 0; c < count; ++c) {
    const auto found = nodes_.find(file.integer(first + c));
    if (found == nodes_.end()) fail(file.where(), "there is no node {}", file.integer(first + c));
    result.corners[c] = found->second;
  }
  return result;
}

}  // namespace kernfold::io
