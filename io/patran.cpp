// PATRAN neutral files: packets, each a line of (type, id, a value, the number of data lines, ..)
// and those lines.
#include <algorithm>
#include <set>
#include <utility>

#include "io/mesh_groups.hpp"

namespace kernfold::io {
namespace {

enum Packet : Index {
  node = 1,
  element = 2,
  component = 21,
  patch_elements = 45,
  end_of_file = 99
};
enum Entity : Index { patch = 3, triangle = 7, quadrilateral = 8 };

/// Coordinates may have only six digits.
constexpr double patran_rounding = 1e-5;

/// Fixed-width fields touch when a number is negative. This cuts the words there.
void separate_fields(WordReader& file) {
  std::vector<std::string_view> words;
  for (std::string_view word : file.words) {
    for (std::size_t i = 1; i < word.size(); ++i) {
      if (word[i] != '-' || word[i - 1] < '0' || word[i - 1] > '9') continue;
      words.push_back(word.substr(0, i));
      word.remove_prefix(std::exchange(i, 0));
    }
    words.push_back(word);
  }
  file.words = words;
}

class PatranReader {
 public:
  PatranReader(const WholeFile& file, Mesh& mesh) : file_(file), mesh_(mesh) {}

  void read() {
    for (file_.expect("its first packet"); file_.integer(0) != end_of_file;
         file_.expect("the end packet, 99"))
      read_packet();

    // An element belongs to components itself or through its patch, or else to those of one that
    // it is joined to.
    const std::vector<Index> bodies = connected_bodies(panels_, patran_rounding);
    std::map<std::size_t, std::vector<Index>> of_body;
    for (std::size_t i = 0; i < panels_.size(); ++i) {
      if (const auto own = components_of(panels_[i].part); !own.empty())
        of_body.try_emplace(bodies[i], own);
    }
    std::set<Index> seen;
    for (std::size_t i = 0; i < panels_.size(); ++i) {
      std::vector<Index>& joined = of_body[bodies[i]];
      if (joined.empty()) joined = {groups_.make(fmt::format("CONDUCTOR_{}", seen.size() + 1))};
      std::vector<Index> own = components_of(panels_[i].part);
      if (own.empty()) own = joined;
      seen.insert(own[0]);
      groups_.add(panels_[i].element, own, panels_[i].line);
    }
    groups_.move_to(mesh_, patran_rounding);
  }

 private:
  void read_packet() {
    const Index type = file_.integer(0);
    const Index id = file_.integer(1);
    const Index value = file_.integer(2);
    const Index lines = file_.integer(3);
    Index group = 0;
    Index nodes = 0;
    for (Index i = 0; i < lines; ++i) {
      // Titles may be blank, and nothing else is.
      if (!(type == 25 || type == 26 ? file_.next_line() : file_.next()))
        fail(file_.where(), "the file ends inside a packet");
      if (type == component && i == 0) group = component_named(file_.rest(0));
      separate_fields(file_);
      if (type == node && i == 0) nodes_.add(id, file_.point(0));
      if (type == element && i == 0) nodes = file_.integer(0);
      if (type == element && i == 1) read_element(id, value, nodes);
      for (std::size_t w = 0; type == component && i > 0 && w + 1 < file_.words.size(); w += 2) {
        const Index entity = file_.integer(w) == triangle ? quadrilateral : file_.integer(w);
        components_[{entity, file_.integer(w + 1)}].insert(group);
      }
      // The first line holds the patch's number. The others hold nodes, and each element's number,
      // negated.
      if (type == patch_elements && i == 0) patch_ = file_.integer(1);
      for (std::size_t w = 0; type == patch_elements && i > 1 && w < file_.words.size(); ++w) {
        if (file_.integer(w) < 0) patch_of_[-file_.integer(w)] = patch_;
      }
    }
  }

  /// The shapes 2, 3 and 4 have that many corners, and the higher ones are solids.
  void read_element(Index id, Index shape, Index count) {
    if (shape <= 2) return mesh_.note_line(file_.where());
    if (shape > 4) fail(file_.where(), "element {} is a solid; export the mesh of its surface", id);
    if (count != shape && count != 2 * shape && (shape != 4 || count != 9))
      fail(file_.where(), "element {} has {} nodes; export a mesh of the first or second order", id,
           count);
    std::vector<pfft::Vector> points(static_cast<std::size_t>(count));
    for (std::size_t k = 0; k < points.size(); ++k)
      points[k] = nodes_.at(file_.integer(k), [&] { return file_.where(); });
    for (const pfft::Element& panel : panels_through(points))
      panels_.push_back({panel, id, file_.line()});
  }

  Index component_named(const std::string& name) {
    const auto [entry, added] = by_name_.try_emplace(name);
    if (added) entry->second = groups_.make(name);
    return entry->second;
  }

  [[nodiscard]] std::vector<Index> components_of(Index id) const {
    auto found = components_.find({quadrilateral, id});
    if (found == components_.end() && patch_of_.contains(id))
      found = components_.find({patch, patch_of_.at(id)});
    if (found == components_.end()) return {};
    return {found->second.begin(), found->second.end()};
  }

  WordReader file_;
  Mesh& mesh_;
  NodeTable nodes_;
  std::vector<Mesh::Panel> panels_;  ///< With the element's number as the part.
  MeshGroups groups_;
  std::map<std::string, Index> by_name_;
  std::map<std::pair<Index, Index>, std::set<Index>> components_;
  std::map<Index, Index> patch_of_;
  Index patch_ = 0;
};

}  // namespace

void read_patran(const WholeFile& file, Mesh& mesh) { PatranReader(file, mesh).read(); }

}  // namespace kernfold::io
