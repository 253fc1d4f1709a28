#include "io/mesh.hpp"

#include <algorithm>
#include <cmath>

#include "io/fastcap.hpp"
#include "io/text.hpp"

namespace kernfold::io {
namespace {

LineReader open_lines(const std::string& path) {
  InputFile file(path);
  std::string head;
  file.read_more(head);
  return {std::move(file), std::move(head)};
}

/// The usual extension of a file's format, from its own or else from its first words.
std::string format_of(const std::string& path) {
  std::string extension = lower_case(std::filesystem::path(path).extension().string());
  if (extension == ".stl" || extension == ".obj") return extension;
  if (extension == ".lst") return ".qui";
  std::string head;
  InputFile(path).read_more(head, 11);
  if (head == "$MeshFormat") return ".msh";  // It may be binary.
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

void Mesh::add(const pfft::Element& element, std::string_view part, Index line) {
  auto entry = parts.find(part);
  if (entry == parts.end()) {
    entry = parts.emplace(part, std::ssize(names)).first;
    names.emplace_back(part);
  }
  panels.push_back({element, entry->second, line});
}

std::string Mesh::locate(const Panel& panel) const {
  return panel.line > 0 ? fmt::format("{}:{}", path, panel.line)
                        : fmt::format("{}: {} {}", path,
                                      lower_case(path).ends_with(".msh") ? "element" : "triangle",
                                      -panel.line);
}

Mesh read_mesh(const std::string& path) {
  Mesh mesh{path};
  const std::string format = format_of(path);
  if (format == ".qui") {
    Script script = read_scripts(path).root;
    if (!script.inclusions.empty())
      fail(script.inclusions[0].where, "names another file; only capacitance takes lists");
    mesh = std::move(script.mesh);
  } else if (format == ".stl" || format == ".msh") {
    (format == ".stl" ? read_stl : read_gmsh)(mesh);
  } else {
    WordReader file(path);
    (format == ".obj" ? read_obj : read_patran)(file, mesh);
  }
  if (mesh.panels.empty()) fail(path, "holds no panels");
  return mesh;
}

bool is_fastcap(const std::string& path) { return format_of(path) == ".qui"; }

void split_words(std::string_view line, std::vector<std::string_view>& words) {
  const auto is_space = [](char c) { return c == ' ' || c == '\t'; };
  for (auto first = line.begin();
       (first = std::find_if_not(first, line.end(), is_space)) != line.end();) {
    const auto close = *first == '"' ? std::find(first + 1, line.end(), '"') : line.end();
    const auto end = close != line.end() ? close + 1 : std::find_if(first, line.end(), is_space);
    const bool is_quoted = close != line.end() && close > first + 1;
    words.emplace_back(first + (is_quoted ? 1 : 0), is_quoted ? close : end);
    first = end;
  }
}

WordReader::WordReader(const std::string& path) : lines_(open_lines(path)) {}

bool WordReader::next_line() {
  words.clear();
  if (!lines_.next(text)) return false;
  split_words(text, words);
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
  for (int c = 0; c < count; ++c)
    result.corners[c] = at(file.integer(first + c), [&] { return file.where(); });
  return result;
}

}  // namespace kernfold::io
