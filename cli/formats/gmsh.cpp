// Gmsh's text formats 2.2 and 4.1. Each physical surface is a part, and what is in none is the part
// "1".
#include "cli/formats/mesh.hpp"

namespace kernfold::io {
namespace {

/// Of a surface element, of first or higher order; 0 for points, lines and volumes.
int corner_count(Index type) {
  if (type == 2 || type == 9 || (type >= 20 && type <= 25)) return 3;
  return type == 3 || type == 10 || type == 16 || (type >= 36 && type <= 38) ? 4 : 0;
}

class GmshReader {
 public:
  GmshReader(WordReader& file, Mesh& mesh) : file_(file), mesh_(mesh) {}

  void read() {
    while (file_.next()) {
      const std::string section(file_.words[0]);
      if (!section.starts_with('$')) fail(file_.where(), "is outside any section");
      file_.expect("$End" + section.substr(1));
      if (section == "$MeshFormat") read_format();
      if (section == "$PhysicalNames") read_names();
      if (section == "$Entities") read_entities();
      if (section == "$Nodes") in_blocks_ ? read_node_blocks() : read_nodes();
      if (section == "$Elements") in_blocks_ ? read_element_blocks() : read_elements();
      const bool counted = section == "$Nodes" || section == "$Elements";
      for (int lines = 0; !file_.words[0].starts_with("$End");
           file_.expect("$End" + section.substr(1))) {
        if (counted && lines++ > 0) fail(file_.where(), "is past the count that {} gives", section);
      }
    }
  }

 private:
  /// Calls read() on each of the next `count` lines.
  template <class Read>
  void each_line(Index count, const Read& read) {
    for (Index i = 0; i < count; ++i) {
      file_.expect("the end of a section");
      read();
    }
  }

  void read_format() {
    const double version = file_.number(0);
    if ((version < 2 || version >= 3) && version != 4.1)
      fail(file_.where(), "has format {}; 2.2 and 4.1 can be read", version);
    if (file_.integer(1) != 0) fail(file_.where(), "is binary; save the mesh as ASCII");
    in_blocks_ = version > 4;
  }

  void read_names() {
    each_line(file_.integer(0), [&] {
      if (file_.integer(0) == 2) names_[file_.integer(1)] = file_.word(2, "a name");
    });
  }

  void read_entities() {
    const std::array counts{file_.integer(0), file_.integer(1), file_.integer(2)};
    for (const Index count : {counts[0], counts[1]}) each_line(count, [] {});
    each_line(counts[2], [&] {
      physical_of_[file_.integer(0)] = file_.integer(7) > 0 ? file_.integer(8) : 0;
    });
  }

  void read_nodes() {
    each_line(file_.integer(0), [&] { nodes_.add(file_.integer(0), file_.point(1)); });
  }

  void read_node_blocks() {
    each_line(file_.integer(0), [&] {
      std::vector<Index> ids;
      each_line(file_.integer(3), [&] { ids.push_back(file_.integer(0)); });
      for (const Index id : ids) each_line(1, [&] { nodes_.add(id, file_.point(0)); });
    });
  }

  void read_elements() {
    each_line(file_.integer(0), [&] {
      const Index tags = file_.integer(2);
      if (tags < 0 || tags > 1000) fail(file_.where(), "has {} tags", tags);
      add(file_.integer(1), 3 + tags, tags > 0 ? file_.integer(3) : 0);
    });
  }

  void read_element_blocks() {
    each_line(file_.integer(0), [&] {
      const Index physical = physical_of_[file_.integer(1)];
      const Index type = file_.integer(2);
      each_line(file_.integer(3), [&] { add(type, 1, physical); });
    });
  }

  void add(Index type, std::size_t first_node, Index physical) {
    if (corner_count(type) == 0) return;
    const std::string& name =
        names_.try_emplace(physical, std::to_string(physical == 0 ? 1 : physical)).first->second;
    mesh_.add(nodes_.element(file_, first_node, corner_count(type)), name, file_.line());
  }

  WordReader& file_;
  Mesh& mesh_;
  bool in_blocks_ = false;
  NodeTable nodes_;
  std::map<Index, std::string> names_;
  std::map<Index, Index> physical_of_;
};

}  // namespace

void read_gmsh(WordReader& file, Mesh& mesh) { GmshReader(file, mesh).read(); }

}  // namespace kernfold::io
