// Gmsh's formats 2.2 and 4.1. Each physical surface is a part, and what is in none is the part "1".
// If there are no physical surfaces, the boundary of each physical volume is a part instead.
#include <map>

#include "io/gmsh_fields.hpp"

namespace kernfold::io {
namespace {

enum class Figure { other, triangle, quadrangle, tetrahedron, hexahedron, prism, pyramid };

struct ElementType {
  Figure figure;
  int nodes;  ///< The corners come first.
};

std::optional<ElementType> type_of(Index number) {
  using enum Figure;
  static const std::map<Index, ElementType> known{
      {1, {other, 2}},         {2, {triangle, 3}},      {3, {quadrangle, 4}},
      {4, {tetrahedron, 4}},   {5, {hexahedron, 8}},    {6, {prism, 6}},
      {7, {pyramid, 5}},       {8, {other, 3}},         {9, {triangle, 6}},
      {10, {quadrangle, 9}},   {11, {tetrahedron, 10}}, {12, {hexahedron, 27}},
      {13, {prism, 18}},       {14, {pyramid, 14}},     {15, {other, 1}},
      {16, {quadrangle, 8}},   {17, {hexahedron, 20}},  {18, {prism, 15}},
      {19, {pyramid, 13}},     {20, {triangle, 9}},     {21, {triangle, 10}},
      {22, {triangle, 12}},    {23, {triangle, 15}},    {24, {triangle, 15}},
      {25, {triangle, 21}},    {26, {other, 4}},        {27, {other, 5}},
      {28, {other, 6}},        {29, {tetrahedron, 20}}, {30, {tetrahedron, 35}},
      {31, {tetrahedron, 56}}, {36, {quadrangle, 16}},  {37, {quadrangle, 25}},
      {38, {quadrangle, 36}},  {92, {hexahedron, 64}},  {93, {hexahedron, 125}}};
  const auto found = known.find(number);
  return found == known.end() ? std::nullopt : std::optional(found->second);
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

struct Face {
  std::array<Index, 4> nodes;
  int count;
  Index physical;
  Index place;
};

/// The faces that only one solid of their physical volume has.
std::vector<Face> boundary_of(const std::vector<Face>& faces) {
  std::vector<std::tuple<Index, std::array<Index, 4>, std::size_t>> keys;
  for (const Face& face : faces) {
    std::array nodes = face.nodes;
    std::ranges::sort(nodes);
    keys.emplace_back(face.physical, nodes, keys.size());
  }
  std::ranges::sort(keys);
  const auto alike = [&](std::size_t a, std::size_t b) {
    return b < keys.size() && std::get<0>(keys[a]) == std::get<0>(keys[b]) &&
           std::get<1>(keys[a]) == std::get<1>(keys[b]);
  };
  std::vector<Face> outer;
  for (std::size_t k = 0; k < keys.size(); ++k) {
    if (!alike(k, k + 1) && !alike(k, k - 1)) outer.push_back(faces[std::get<2>(keys[k])]);
  }
  return outer;
}

class GmshReader {
 public:
  explicit GmshReader(Mesh& mesh) : file_(mesh.path), mesh_(mesh) {}

  void read() {
    while (file_.next_line()) {
      const std::string section(file_.word());
      if (!section.starts_with('$')) fail(file_.where(), "is outside any section");
      if (section == "$MeshFormat") read_format();
      if (section == "$PhysicalNames") read_names();
      if (section == "$Entities" && in_blocks_) read_entities();
      if (section == "$Nodes") in_blocks_ ? read_node_blocks() : read_nodes();
      if (section == "$Elements") in_blocks_ ? read_element_blocks() : read_elements();
      const std::string end = "$End" + section.substr(1);
      for (file_.expect_line(end); !file_.words()[0].starts_with("$End"); file_.expect_line(end)) {
        if (section == "$Nodes" || section == "$Elements")
          fail(file_.where(), "is past the count that {} gives", section);
      }
    }
    choose_panels();
  }

 private:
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
      fail(file_.where(), "has format {}; 2.2 and 4.1 can be read", excerpt(version));
    if (file_.integer() != 0 && !file_.is_binary())
      fail(file_.where(), "is marked as binary, but is text");
    if (file_.is_binary()) file_.read_byte_order(file_.integer());
  }

  void read_names() {
    for (Index left = count_in_text(); left > 0; --left) {
      const Index dimension = count_in_text();
      const Index tag = file_.integer();
      names_[{dimension, tag}] = file_.word();
    }
  }

  std::vector<Index> tags() {
    std::vector<Index> all;
    for (Index left = file_.size(); left > 0; --left)
      all.push_back(std::abs(std::max(file_.integer(), -Shape::max_size)));
    return all;
  }

  void read_entities() {
    file_.expect_record();
    const std::array counts{file_.size(), file_.size(), file_.size(), file_.size()};
    for (Index dimension = 0; dimension < 4; ++dimension) {
      each_record(counts[dimension], [&] {
        if (dimension < 2 && !file_.is_binary()) return;
        const Index entity = file_.integer();
        for (int corner = 0; corner < (dimension == 0 ? 1 : 2); ++corner) file_.point();
        const std::vector<Index> physicals = tags();
        const Index physical = physical_of_[{dimension, entity}] =
            physicals.empty() ? 0 : physicals[0];
        for (const Index side : dimension == 3 || (dimension > 0 && file_.is_binary())
                                    ? tags()
                                    : std::vector<Index>{}) {
          if (dimension == 3 && physical != 0) volumes_of_[side].push_back(physical);
        }
      });
    }
  }

  void read_nodes() {
    each_record(count_in_text(), [&] {
      const Index id = file_.integer();
      nodes_.add(id, file_.point());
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
        nodes_.add(id, file_.point());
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
        std::array<Index, 2> first{};
        for (Index k = 0; k < count; ++k) first[std::min<Index>(k, 1)] = file_.integer();
        read_element(type, first[0], {});
      }
    }
  }

  void read_element_blocks() {
    each_record(count_of_blocks(), [&] {
      const Index dimension = file_.integer();
      const Index entity = file_.integer();
      const Index type = file_.integer();
      each_record(file_.size(), [&] {
        file_.size();
        read_element(type, physical_of_[{dimension, entity}], volumes_of_[entity]);
      });
    });
  }

  /// `volumes` are the physical ones that a surface bounds.
  void read_element(Index number, Index physical, const std::vector<Index>& volumes) {
    const std::optional<ElementType> type = type_of(number);
    ++elements_;
    if (!type && file_.is_binary())
      fail(file_.where(), "has an element of the unknown type {}", number);
    if (!type) return;
    std::array<Index, 125> nodes{};
    for (int k = 0; k < type->nodes; ++k) nodes[k] = in_blocks_ ? file_.size() : file_.integer();
    const bool is_solid = type->figure >= Figure::tetrahedron;
    for (const std::string_view corners : faces_of(type->figure)) {
      Face face{{}, static_cast<int>(corners.size()), physical, file_.place(elements_)};
      for (int c = 0; c < face.count; ++c) face.nodes[c] = nodes[corners[c] - '0'];
      (is_solid ? of_solids_ : surfaces_).push_back(face);
      for (const Index volume : is_solid ? std::span<const Index>() : volumes)
        of_volumes_.emplace_back(face).physical = volume;
    }
  }

  void choose_panels() {
    const auto is_named = [](const Face& face) { return face.physical != 0; };
    if (std::ranges::any_of(surfaces_, is_named)) return add(surfaces_, 2);
    if (std::ranges::any_of(of_solids_, is_named)) {
      std::erase_if(of_solids_, std::not_fn(is_named));
      return add(boundary_of(of_solids_), 3);
    }
    if (!of_volumes_.empty()) return add(boundary_of(of_volumes_), 3);
    add(surfaces_.empty() ? boundary_of(of_solids_) : surfaces_, 2);
  }

  void add(const std::vector<Face>& faces, Index dimension) {
    for (const Face& face : faces) {
      const std::string& name =
          names_
              .try_emplace({dimension, face.physical},
                           std::to_string(face.physical == 0 ? 1 : face.physical))
              .first->second;
      pfft::Element element{.count = face.count};
      for (int c = 0; c < face.count; ++c)
        element.corners[c] = nodes_.at(face.nodes[c], [&] {
          return mesh_.locate({{}, 0, face.place});
        });
      mesh_.add(element, name, face.place);
    }
  }

  using Tag = std::pair<Index, Index>;  ///< A dimension, and a number.

  GmshFields file_;
  Mesh& mesh_;
  bool in_blocks_ = false;
  NodeTable nodes_;
  Index elements_ = 0;
  std::map<Tag, std::string> names_;
  std::map<Tag, Index> physical_of_;
  std::map<Index, std::vector<Index>> volumes_of_;  ///< Each surface.
  std::vector<Face> surfaces_;
  std::vector<Face> of_solids_;
  std::vector<Face> of_volumes_;  ///< The surfaces again, by the physical volumes that they bound.
};

}  // namespace

void read_gmsh(Mesh& mesh) { GmshReader(mesh).read(); }

}  // namespace kernfold::io
