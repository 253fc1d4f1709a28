// The sections of Gmsh's formats 2.2 and 4.1.
#include "io/gmsh.hpp"

#include "io/gmsh_fields.hpp"

namespace kernfold::io {
namespace {

enum class Figure { point, line, triangle, quadrangle, tetrahedron, hexahedron, prism, pyramid };

struct ElementType {
  Figure figure;
  int corners;
  /// The corners, then any middles of the edges, and then any centres of the quadrangular faces.
  int nodes;
};

/// The types of the first and second order.
std::optional<ElementType> type_of(Index number) {
  using enum Figure;
  static const std::map<Index, ElementType> known{
      {1, {line, 2, 2}},        {2, {triangle, 3, 3}},      {3, {quadrangle, 4, 4}},
      {4, {tetrahedron, 4, 4}}, {5, {hexahedron, 8, 8}},    {6, {prism, 6, 6}},
      {7, {pyramid, 5, 5}},     {8, {line, 2, 3}},          {9, {triangle, 3, 6}},
      {10, {quadrangle, 4, 9}}, {11, {tetrahedron, 4, 10}}, {12, {hexahedron, 8, 27}},
      {13, {prism, 6, 18}},     {14, {pyramid, 5, 14}},     {15, {point, 1, 1}},
      {16, {quadrangle, 4, 8}}, {17, {hexahedron, 8, 20}},  {18, {prism, 6, 15}},
      {19, {pyramid, 5, 13}}};
  const auto found = known.find(number);
  return found == known.end() ? std::nullopt : std::optional(found->second);
}

/// Each edge, as the digits of its ends, in the order of the nodes at their middles.
std::vector<std::string_view> edges_of(Figure figure) {
  switch (figure) {
    case Figure::triangle:
      return {"01", "12", "02"};
    case Figure::quadrangle:
      return {"01", "12", "23", "03"};
    case Figure::tetrahedron:
      return {"01", "12", "02", "03", "23", "13"};
    case Figure::hexahedron:
      return {"01", "03", "04", "12", "15", "23", "26", "37", "45", "47", "56", "67"};
    case Figure::prism:
      return {"01", "02", "03", "12", "14", "25", "34", "35", "45"};
    case Figure::pyramid:
      return {"01", "03", "04", "12", "14", "23", "24", "34"};
    default:
      return {};
  }
}

/// Each face, as the digits of its corners in order round it.
std::vector<std::string_view> faces_of(Figure figure) {
  switch (figure) {
    case Figure::triangle:
      return {"012"};
    case Figure::quadrangle:
      return {"0123"};
    case Figure::tetrahedron:
      return {"021", "013", "032", "123"};
    case Figure::hexahedron:
      return {"0321", "0154", "0473", "1265", "2376", "4567"};
    case Figure::prism:
      return {"021", "345", "0143", "0352", "1254"};
    case Figure::pyramid:
      return {"0321", "014", "124", "234", "304"};
    default:
      return {};
  }
}

/// An element's faces, each with its own nodes.
std::vector<GmshFace> faces_of(const ElementType& type, std::span<const Index> nodes) {
  const bool is_curved = type.nodes > type.corners;
  const auto edges = is_curved ? edges_of(type.figure) : std::vector<std::string_view>();
  Index centre = type.corners + std::ssize(edges);
  std::vector<GmshFace> faces;
  for (const std::string_view corners : faces_of(type.figure)) {
    GmshFace& face = faces.emplace_back(GmshFace{.corners = static_cast<int>(corners.size())});
    for (const char corner : corners) face.nodes[face.count++] = nodes[corner - '0'];
    for (int c = 0; is_curved && c < face.corners; ++c) {
      const auto [low, high] = std::minmax(corners[c], corners[(c + 1) % face.corners]);
      const Index edge = std::ranges::find(edges, std::string{low, high}) - edges.begin();
      face.nodes[face.count++] = nodes[type.corners + edge];
    }
    if (face.corners == 4 && centre < type.nodes) face.nodes[face.count++] = nodes[centre++];
    for (int c = 0; c < type.corners; ++c) {
      if (corners.find(static_cast<char>('0' + c)) == std::string_view::npos) face.solid = nodes[c];
    }
  }
  return faces;
}

class GmshReader {
 public:
  GmshReader(const WholeFile& file, Mesh& mesh) : file_(file), mesh_(mesh) {}

  GmshModel read() {
    while (file_.next_line()) {
      const std::string section(file_.word());
      if (!section.starts_with('$')) fail(file_.where(), "is outside any section");
      if (section == "$MeshFormat") read_format();
      if (section == "$PhysicalNames") read_names();
      if (section == "$Entities" && in_blocks_) read_entities(false);
      if (section == "$PartitionedEntities" && in_blocks_) read_partitions();
      if (section == "$ParametricNodes") read_nodes(true);
      if (section == "$Nodes") in_blocks_ ? read_node_blocks() : read_nodes(false);
      if (section == "$Elements") in_blocks_ ? read_element_blocks() : read_elements();
      const std::string end = "$End" + section.substr(1);
      for (file_.expect_line(end); !file_.words()[0].starts_with("$End"); file_.expect_line(end)) {
        if (section == "$Nodes" || section == "$ParametricNodes" || section == "$Elements")
          fail(file_.where(), "is past the count that {} gives", section);
      }
    }
    return std::move(model_);
  }

 private:
  struct Entity {
    std::vector<Index> physicals;
    Index whole = 0;        ///< The entity that it is a partition of, or itself.
    bool is_inner = false;  ///< It is only where partitions meet.
  };

  /// Calls read() on each of the next `count` records.
  template <class Read>
  void each_record(Index count, const Read& read) {
    for (Index i = 0; i < count; ++i) {
      file_.expect_record();
      read();
    }
  }

  Index count_in_text() {
    file_.expect_line("the end of a section");
    return file_.integer();
  }

  /// The first number of a header of format 4.1. The others are totals and ranges.
  Index count_of_blocks() {
    file_.expect_record();
    const Index count = file_.size();
    for (int i = 0; i < 3; ++i) file_.size();
    return count;
  }

  void read_format() {
    file_.expect_line("its format");
    const std::string version(file_.word());
    in_blocks_ = version == "4.1";
    if (!in_blocks_ && !version.starts_with('2'))
      fail(file_.where(), "has Gmsh's format {}; 2.2 and 4.1 can be read", excerpt(version));
    if (file_.integer() != 0 && !file_.is_binary())
      fail(file_.where(), "is marked as binary, but is text");
    if (file_.is_binary()) file_.read_byte_order(file_.integer());
  }

  void read_names() {
    for (Index left = count_in_text(); left > 0; --left) {
      const Index dimension = count_in_text();
      const Index tag = file_.integer();
      model_.names[{dimension, tag}] = {std::string(file_.word()), file_.where()};
    }
  }

  std::vector<Index> tags() {
    std::vector<Index> all;
    for (Index left = file_.size(); left > 0; --left)
      all.push_back(std::abs(std::max(file_.integer(), -Shape::max_size)));
    return all;
  }

  void read_partitions() {
    file_.expect_record();
    file_.size();
    file_.expect_record();
    each_record(file_.size(), [&] {
      ghosts_.insert(file_.integer());
      file_.integer();
    });
    read_entities(true);
  }

  void read_entities(bool are_partitions) {
    file_.expect_record();
    const std::array counts{file_.size(), file_.size(), file_.size(), file_.size()};
    for (Index dimension = 0; dimension < 4; ++dimension)
      each_record(counts[dimension], [&] { read_entity(dimension, are_partitions); });
  }

  void read_entity(Index dimension, bool is_partition) {
    const Index tag = file_.integer();
    Entity& entity = entities_[{dimension, tag}] = {{}, tag};
    if (is_partition) {
      entity.is_inner = file_.integer() != dimension;
      entity.whole = file_.integer();
      tags();
    }
    for (int corner = 0; corner < (dimension == 0 ? 1 : 2); ++corner) file_.point();
    entity.physicals = tags();
    if (dimension == 0 || (dimension < 3 && !file_.is_binary())) return;
    const std::vector<Index> sides = tags();
    if (dimension < 3 || is_partition) return;
    for (const Index physical : entity.physicals) {
      model_.of_volumes.insert(sides.begin(), sides.end());
      std::map<Index, Index>& boundary = model_.volumes[physical];
      for (const Index side : sides) {
        if (boundary.erase(side) == 0) boundary[side] = tag;
      }
    }
  }

  /// A parametric node goes on with its entity, and its place on a curve or a surface.
  void read_nodes(bool are_parametric) {
    each_record(count_in_text(), [&] {
      const Index id = file_.integer();
      model_.nodes.add(id, file_.point());
      if (!are_parametric) return;
      const Index dimension = file_.integer();
      file_.integer();
      for (Index k = 0; dimension < 3 && k < dimension; ++k) file_.real();
    });
  }

  void read_node_blocks() {
    each_record(count_of_blocks(), [&] {
      const Index dimension = file_.integer();
      file_.integer();
      const Index parameters = file_.integer() != 0 ? dimension : 0;
      std::vector<Index> ids;
      each_record(file_.size(), [&] { ids.push_back(file_.size()); });
      for (const Index id : ids) {
        file_.expect_record();
        model_.nodes.add(id, file_.point());
        for (Index k = 0; k < parameters; ++k) file_.real();
      }
    });
  }

  /// A binary file has a header for each run of one type, and a text file has both on each line.
  void read_elements() {
    for (Index left = count_in_text(); left > 0;) {
      file_.expect_record();
      if (!file_.is_binary()) file_.integer();
      const Index type = file_.integer();
      const Index run = file_.is_binary() ? file_.integer() : 1;
      const Index count = file_.integer();
      if (count < 0 || count > 1000 || run < 1)
        fail(file_.where(), "has {} elements of {} tags", run, count);
      for (Index i = 0; i < run; ++i, --left) {
        if (file_.is_binary()) file_.integer();
        Entity entity;
        for (Index k = 0; k < count; ++k) {
          const Index tag = file_.integer();
          if (k == 0 && tag != 0) entity.physicals = {tag};
        }
        read_element(type, entity);
      }
    }
  }

  void read_element_blocks() {
    each_record(count_of_blocks(), [&] {
      const Index dimension = file_.integer();
      const Index tag = file_.integer();
      const Index type = file_.integer();
      const auto found = entities_.find({dimension, tag});
      const Entity entity =
          found != entities_.end() ? found->second : Entity{{}, tag, ghosts_.contains(tag)};
      each_record(file_.size(), [&] {
        file_.size();
        read_element(type, entity);
      });
    });
  }

  void read_element(Index number, const Entity& entity) {
    const std::optional<ElementType> type = type_of(number);
    ++elements_;
    if (!type) {
      fail(file_.where(),
           "has an element of type {}, which is not of the first or second order; mesh with "
           "Mesh.ElementOrder = 2",
           number);
    }
    std::array<Index, 27> nodes{};
    for (int k = 0; k < type->nodes; ++k) nodes[k] = in_blocks_ ? file_.size() : file_.integer();
    if (entity.is_inner) return;
    if (type->figure == Figure::line && !entity.physicals.empty()) mesh_.note_line(file_.where());
    auto& faces = type->figure >= Figure::tetrahedron ? model_.of_solids : model_.surfaces;
    for (GmshFace& face : faces_of(*type, nodes)) {
      face.entity = entity.whole;
      face.place = file_.place(elements_);
      if (entity.physicals.empty()) faces.push_back(face);
      for (const Index physical : entity.physicals) faces.emplace_back(face).physical = physical;
    }
  }

  GmshFields file_;
  Mesh& mesh_;
  GmshModel model_;
  bool in_blocks_ = false;
  Index elements_ = 0;
  std::map<GmshModel::Tag, Entity> entities_;
  std::set<Index> ghosts_;  ///< Entities that repeat the elements of another partition.
};

}  // namespace

void read_gmsh(const WholeFile& file, const MeshReading& options, Mesh& mesh) {
  add_parts(GmshReader(file, mesh).read(), options, mesh);
}

}  // namespace kernfold::io
