// STL, binary or text. Each `solid` of a text file is a part.
#include <bit>
#include <cmath>
#include <cstdint>
#include <utility>

#include "io/mesh.hpp"
#include "io/text.hpp"

namespace kernfold::io {
namespace {

constexpr std::size_t header_bytes = 84;
constexpr std::size_t triangle_bytes = 50;

std::uint32_t word_at(const std::string& bytes, std::size_t at) {
  std::uint32_t word = 0;
  for (int i = 0; i < 4; ++i)
    word |= std::uint32_t{static_cast<unsigned char>(bytes[at + i])} << 8 * i;
  return word;
}

void read_binary(const std::string& bytes, Mesh& mesh) {
  for (std::size_t at = header_bytes; at < bytes.size(); at += triangle_bytes) {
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

void read_text(Mesh& mesh) {
  WordReader file(mesh.path);
  std::string name = "1";
  pfft::Element element;
  Index solids = 0;
  bool open = false;
  while (file.next()) {
    const std::string word = lower_case(file.words[0]);
    if (word == "solid") {
      ++solids;
      name = file.words.size() > 1 ? file.rest(1) : std::to_string(solids);
    } else if (word == "vertex") {
      if (element.count == 4) fail(file.where(), "a facet has more than 4 vertices");
      element.corners[element.count++] = file.point(1);
    } else if (word == "endloop") {
      if (element.count < 3) fail(file.where(), "a facet has {} vertices", element.count);
      mesh.add(std::exchange(element, {}), name, file.line());
    } else if (word != "facet" && word != "outer" && word != "endfacet" && word != "endsolid") {
      fail(file.where(), "begins with \"{}\", which is not STL", excerpt(file.words[0]));
    }
    open = word != "endsolid";
  }
  if (open) fail(file.where(), "the file ends before endsolid");
}

}  // namespace

// A binary file may begin with "solid" too, so its length is what tells.
void read_stl(Mesh& mesh) {
  const std::string bytes = read_file(mesh.path);
  if (bytes.size() < header_bytes) return read_text(mesh);
  const std::size_t count = word_at(bytes, header_bytes - 4);
  if (bytes.size() == header_bytes + triangle_bytes * count) return read_binary(bytes, mesh);
  // The high bytes of a count are small. Those of text are not, even in UTF-16.
  if (count < 1 << 19) {
    fail(mesh.path, "has {} bytes, but its {} triangles need {}", bytes.size(), count,
         header_bytes + triangle_bytes * count);
  }
  read_text(mesh);
}

}  // namespace kernfold::io
