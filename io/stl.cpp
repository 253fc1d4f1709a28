// STL, binary or text. Each `solid` of a text file is a group.
#include <bit>
#include <cmath>
#include <cstdint>
#include <utility>

#include "io/mesh_groups.hpp"
#include "io/text.hpp"

namespace kernfold::io {
namespace {

constexpr std::size_t header_bytes = 84;
constexpr std::size_t triangle_bytes = 50;

std::uint32_t word_at(std::string_view bytes, std::size_t at) {
  std::uint32_t word = 0;
  for (int i = 0; i < 4; ++i)
    word |= std::uint32_t{static_cast<unsigned char>(bytes[at + i])} << 8 * i;
  return word;
}

std::size_t binary_length(std::string_view bytes) {
  return header_bytes + triangle_bytes * word_at(bytes, header_bytes - 4);
}

void read_binary(std::string_view bytes, Mesh& mesh) {
  mesh.unit.look_in(bytes.substr(0, header_bytes - 4), mesh.path);
  for (std::size_t at = header_bytes; at < binary_length(bytes); at += triangle_bytes) {
    pfft::Element element{.count = 3};
    for (std::size_t i = 0; i < 9; ++i)
      element.corners[i / 3][i % 3] = std::bit_cast<float>(word_at(bytes, at + 12 + 4 * i));
    mesh.add(element, "1", -std::ssize(mesh.panels) - 1);
    for (const pfft::Vector& corner : element.corners) {
      if (!std::isfinite(corner[0] + corner[1] + corner[2]))
        fail(mesh.locate(mesh.panels.back()), "has a corner that is not finite");
    }
  }
}

void read_text(const WholeFile& whole, Mesh& mesh) {
  WordReader file(whole);
  MeshGroups groups;
  std::vector<Index> solid{groups.make("1")};
  pfft::Element element;
  Index solids = 0;
  bool open = false;
  while (file.next()) {
    const std::string word = lower_case(file.words[0]);
    if (word == "solid") {
      ++solids;
      solid = {groups.make(file.words.size() > 1 ? file.rest(1) : std::to_string(solids))};
      mesh.unit.look_in(file.text, file.where());
    } else if (word == "vertex") {
      if (element.count == 4) fail(file.where(), "a facet has more than 4 vertices");
      element.corners[element.count++] = file.point(1);
    } else if (word == "endloop") {
      if (element.count < 3) fail(file.where(), "a facet has {} vertices", element.count);
      groups.add(std::exchange(element, {}), solid, file.line());
    } else if (element.count > 0) {
      fail(file.where(), "begins with \"{}\"; expected vertex or endloop", excerpt(file.words[0]));
    } else if (word != "facet" && word != "outer" && word != "endfacet" && word != "endsolid") {
      fail(file.where(), "begins with \"{}\", which is not STL", excerpt(file.words[0]));
    }
    open = word != "endsolid";
  }
  if (open) fail(file.where(), "the file ends before endsolid");
  groups.move_to(mesh);
}

}  // namespace

// A binary file may begin with "solid" too, so its length is what tells. Some programs end it with
// a new line, or pad it to a whole block.
bool is_binary_stl(std::string_view bytes) {
  if (bytes.size() < header_bytes + triangle_bytes || bytes.size() < binary_length(bytes))
    return false;
  const std::string_view rest = bytes.substr(binary_length(bytes));
  return rest.find_first_not_of(std::string_view("\0 \r\n\x1A", 5)) == std::string_view::npos;
}

void read_stl(const WholeFile& file, Mesh& mesh) {
  const std::string_view bytes = file.bytes;
  if (is_binary_stl(bytes)) return read_binary(bytes, mesh);
  if (bytes.size() < header_bytes) return read_text(file, mesh);
  // The high bytes of a count are small. Those of text are not, even in UTF-16.
  if (const std::size_t count = word_at(bytes, header_bytes - 4); count >= 1 << 19) {
    read_text(file, mesh);
  } else if (bytes.size() != header_bytes || count > 0) {
    fail(mesh.path, "has {} bytes, but its {} triangles need {}", bytes.size(), count,
         binary_length(bytes));
  }
}

}  // namespace kernfold::io
