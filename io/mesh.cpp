#include "io/mesh.hpp"

#include <algorithm>
#include <cmath>

#include "host/core/capacity.hpp"
#include "io/text.hpp"

namespace kernfold::io {
namespace {

LineReader open_lines(const WholeFile& whole) {
  InputFile file(whole.path, whole.bytes);
  std::string head;
  file.read_more(head);
  return {std::move(file), std::move(head)};
}

}  // namespace

WholeFile::WholeFile(std::string name) : path(std::move(name)) {
  // Its panels take more than its bytes, and a device may have no end.
  const auto most = static_cast<Index>(detail::host_capacity() / 8);
  for (InputFile file(path); file.read_more(bytes);) {
    if (std::max<Index>(file.size().value_or(0), std::ssize(bytes)) > most)
      fail(path, "is longer than {}, an eighth of the memory",
           detail::describe_bytes(static_cast<double>(most)));
  }
}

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
                        : fmt::format("{}: element {}", path, -panel.line);
}

void Mesh::note_line(std::string_view where) {
  if (warnings.empty())
    warnings.push_back(
        fmt::format("{}: lines have no area, and are left out; give a wire as its surface", where));
}

// An element of the second order is cut in four, between the middles of its sides. Half of a
// parabola has a quarter of its bulge.
std::vector<pfft::Element> panels_through(std::span<const pfft::Vector> nodes) {
  const auto& p = nodes;
  const pfft::Element whole = pfft::curved(p);
  if (p.size() <= 4) return {whole};
  auto b = scaled(whole, 0.25).bulges;
  if (p.size() == 6) {
    return {{{p[0], p[3], p[5]}, 3, b},
            {{p[3], p[1], p[4]}, 3, b},
            {{p[5], p[4], p[2]}, 3, b},
            {{p[3], p[4], p[5]}, 3, {b[2], b[0], b[1]}}};
  }
  pfft::Vector centre = p.back();
  // There, the shape functions of eight nodes are -1/4 for a corner and 1/2 for a side.
  for (int a = 0; a < 3 && p.size() == 8; ++a) {
    centre[a] = 0;
    for (int c = 0; c < 4; ++c) centre[a] += p[4 + c][a] / 2 - p[c][a] / 4;
  }
  // The bulges of the lines through the centre that run beside the sides 0 and 1.
  pfft::Vector along{};
  pfft::Vector across{};
  for (int a = 0; a < 3; ++a) {
    along[a] = (b[0][a] + b[2][a]) / 2 + b[4][a];
    across[a] = (b[1][a] + b[3][a]) / 2 + b[4][a];
    b[4][a] /= 4;
  }
  return {{{p[0], p[4], centre, p[7]}, 4, {b[0], across, along, b[3], b[4]}},
          {{p[4], p[1], p[5], centre}, 4, {b[0], b[1], along, across, b[4]}},
          {{centre, p[5], p[2], p[6]}, 4, {along, b[1], b[2], across, b[4]}},
          {{p[7], centre, p[6], p[3]}, 4, {along, across, b[2], b[3], b[4]}}};
}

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

WordReader::WordReader(const WholeFile& file) : lines_(open_lines(file)) {}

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

}  // namespace kernfold::io
