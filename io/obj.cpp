// Wavefront OBJ. Its objects, and the groups within each, name the panels.
#include <algorithm>

#include "io/mesh_groups.hpp"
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

/// Moves to the next statement, which goes on after a line that ends in a backslash.
bool next_statement(WordReader& file) {
  if (!file.next()) return false;
  if (file.words[0][0] == '#') return true;
  std::string start;
  while (trim(file.text).ends_with('\\')) {
    start.append(file.text, 0, file.text.rfind('\\')) += ' ';
    file.expect("the rest of its last line");
  }
  if (start.empty()) return true;
  file.text.insert(0, start);
  file.words.clear();
  split_words(file.text, file.words);
  return true;
}

/// Whether a statement is only about how the mesh looks, or serves a curve or a free-form surface.
bool adds_no_geometry(std::string_view word) {
  constexpr std::array words{"vt",       "vn",       "vp",         "vc",        "s",     "mg",
                             "usemtl",   "mtllib",   "usemap",     "maplib",    "lod",   "bevel",
                             "c_interp", "d_interp", "shadow_obj", "trace_obj", "ctech", "stech",
                             "cstype",   "deg",      "bmat",       "step",      "curv2", "parm",
                             "sp",       "end",      "p"};
  return std::ranges::find(words, word) != words.end();
}

class ObjReader {
 public:
  ObjReader(const WholeFile& file, Mesh& mesh) : file_(file), mesh_(mesh) {}

  void read() {
    while (next_statement(file_)) {
      const std::string word = lower_case(file_.words[0]);
      if (word == "v") {
        vertices_.push_back(file_.point(1));
      } else if (word == "f") {
        read_face();
      } else if (word == "o") {
        object_ = {groups_.make(name())};
        in_object_.clear();
        current_ = object_;
      } else if (word == "g") {
        enter_group();
      } else if (word[0] == '#') {
        mesh_.unit.look_in(file_.text, file_.where());
      } else if (word == "l" || word == "curv") {
        mesh_.note_line(file_.where());
      } else if (word == "surf") {
        fail(file_.where(), "is a free-form surface; export the model as polygons");
      } else if (!adds_no_geometry(word)) {
        fail(file_.where(), "begins with \"{}\", which is not a statement of an OBJ mesh",
             excerpt(file_.words[0]));
      }
    }
    groups_.move_to(mesh_);
  }

 private:
  [[nodiscard]] std::string name() const { return file_.words.size() > 1 ? file_.rest(1) : "1"; }

  /// A group may be left, and entered again.
  void enter_group() {
    const auto [group, added] = in_object_.try_emplace(name());
    if (added) group->second = groups_.make(name());
    current_ = object_;
    current_.push_back(group->second);
  }

  void read_face() {
    std::vector<pfft::Vector> c;
    for (std::size_t i = 1; i < file_.words.size() && file_.words[i][0] != '#'; ++i)
      c.push_back(corner_of(file_, file_.words[i], vertices_));
    if (c.size() < 3) fail(file_.where(), "a face has {} corners", c.size());
    if (c.size() == 4)
      return groups_.add(pfft::quadrilateral(c[0], c[1], c[2], c[3]), current_, file_.line());
    if (!fans_out(c))
      fail(file_.where(), "a face of {} corners is not convex; export the mesh as triangles",
           c.size());
    for (std::size_t i = 1; i + 1 < c.size(); ++i)
      groups_.add(pfft::triangle(c[0], c[i], c[i + 1]), current_, file_.line());
  }

  WordReader file_;
  Mesh& mesh_;
  std::vector<pfft::Vector> vertices_;
  MeshGroups groups_;
  std::vector<Index> object_;  ///< Empty before the first.
  std::map<std::string, Index> in_object_;
  std::vector<Index> current_{groups_.make("1")};
};

}  // namespace

void read_obj(const WholeFile& file, Mesh& mesh) { ObjReader(file, mesh).read(); }

}  // namespace kernfold::io
