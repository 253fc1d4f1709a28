// Wavefront OBJ. Each object is a part; in a file with none, each group is.
#include "io/mesh.hpp"
#include "io/text.hpp"

namespace kernfold::io {
namespace {

/// A corner is "vertex/texture/normal", and counts from 1 or back from the last vertex.
pfft::Vector corner_of(const WordReader& file, std::string_view word,
                       const std::vector<pfft::Vector>& vertices) {
  const std::string_view number = word.substr(0, word.find('/'));
  const Index index = parse_integer(number).value_or(0);
  if (index == 0 || index > std::ssize(vertices) || index < -std::ssize(vertices)) {
    fail(file.where(), "there is no vertex \"{}\"; there are {} so far", excerpt(number),
         vertices.size());
  }
  return vertices[index > 0 ? index - 1 : std::ssize(vertices) + index];
}

/// Whether the fan from the first corner turns one way throughout, and so covers the polygon
/// exactly.
bool fans_out(const std::vector<pfft::Vector>& c) {
  const auto normal = [&](std::size_t i, int a) {
    const int b = (a + 1) % 3;
    const int d = (a + 2) % 3;
    return (c[i][b] - c[0][b]) * (c[i + 1][d] - c[0][d]) -
           (c[i][d] - c[0][d]) * (c[i + 1][b] - c[0][b]);
  };
  pfft::Vector whole{};
  for (std::size_t i = 1; i + 1 < c.size(); ++i)
    whole = {whole[0] + normal(i, 0), whole[1] + normal(i, 1), whole[2] + normal(i, 2)};
  const double size = whole[0] * whole[0] + whole[1] * whole[1] + whole[2] * whole[2];
  for (std::size_t i = 1; i + 1 < c.size(); ++i) {
    if (normal(i, 0) * whole[0] + normal(i, 1) * whole[1] + normal(i, 2) * whole[2] < -1e-6 * size)
      return false;
  }
  return true;
}

}  // namespace

void read_obj(WordReader& file, Mesh& mesh) {
  std::vector<pfft::Vector> vertices;
  std::string name = "1";
  bool has_objects = false;
  while (file.next()) {
    const std::string_view word = file.words[0];
    has_objects = has_objects || word == "o";
    if (word == "v") vertices.push_back(file.point(1));
    if (word == (has_objects ? "o" : "g") && file.words.size() > 1) name = file.rest(1);
    if (word != "f") continue;
    std::vector<pfft::Vector> c;
    for (std::size_t i = 1; i < file.words.size() && file.words[i][0] != '#'; ++i)
      c.push_back(corner_of(file, file.words[i], vertices));
    if (c.size() < 3) fail(file.where(), "a face has {} corners", c.size());
    if (c.size() == 4) {
      mesh.add(pfft::quadrilateral(c[0], c[1], c[2], c[3]), name, file.line());
      continue;
    }
    if (!fans_out(c))
      fail(file.where(), "a face of {} corners is not convex; export the mesh as triangles",
           c.size());
    for (std::size_t i = 1; i + 1 < c.size(); ++i)
      mesh.add(pfft::triangle(c[0], c[i], c[i + 1]), name, file.line());
  }
}

}  // namespace kernfold::io
