// PATRAN neutral files: packets, each a line of (type, id, a value, the number of data lines, ..)
// and those lines.
#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "io/mesh.hpp"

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

/// Calls join(a, b) for enough pairs of panels to connect all that share a corner. Corners are one
/// if they differ by the rounding of six digits, and by far less than any side.
template <class Join>
void for_joined(const std::vector<Mesh::Panel>& panels, const Join& join) {
  const auto distance = [](const pfft::Vector& a, const pfft::Vector& b) {
    return std::hypot(a[0] - b[0], a[1] - b[1], a[2] - b[2]);
  };
  // Sorted along a direction in which a mesh is unlikely to have rows of corners.
  std::vector<std::tuple<double, pfft::Vector, std::size_t>> corners;
  double largest = 0;
  double shortest = HUGE_VAL;
  for (std::size_t i = 0; i < panels.size(); ++i) {
    const auto& [points, count] = panels[i].element;
    for (int c = 0; c < count; ++c) {
      corners.emplace_back(0.3271 * points[c][0] + 0.2467 * points[c][1] + 0.1859 * points[c][2],
                           points[c], i);
      largest = std::max(largest, distance(points[c], {}));
      if (const double side = distance(points[c], points[(c + 1) % count]); side > 0)
        shortest = std::min(shortest, side);
    }
  }
  std::ranges::sort(corners);
  const double tolerance = std::min(1e-5 * largest, 0.01 * shortest);
  for (auto corner = corners.begin(); corner != corners.end(); ++corner) {
    const auto& [place, point, panel] = *corner;
    for (auto next = corner + 1; next != corners.end() && std::get<0>(*next) - place <= tolerance;
         ++next) {
      if (distance(point, std::get<1>(*next)) <= tolerance) join(panel, std::get<2>(*next));
      if (point == std::get<1>(*next)) break;  // That one finds the rest.
    }
  }
}

class PatranReader {
 public:
  explicit PatranReader(WordReader& file) : file_(file) {}

  void read(Mesh& mesh) {
    for (file_.expect("its first packet"); file_.integer(0) != end_of_file;
         file_.expect("the end packet, 99"))
      read_packet();

    // An element belongs to a component itself or through its patch, or else has the name of one
    // that it is joined to.
    std::vector<std::size_t> roots(panels_.size());
    std::iota(roots.begin(), roots.end(), 0);
    const auto root_of = [&](std::size_t i) {
      while (roots[i] != i) i = roots[i] = roots[roots[i]];
      return i;
    };
    for_joined(panels_, [&](std::size_t a, std::size_t b) { roots[root_of(a)] = root_of(b); });
    std::map<std::size_t, std::string> names;
    for (std::size_t i = 0; i < panels_.size(); ++i) {
      if (const std::string* name = name_of(panels_[i].part)) names.try_emplace(root_of(i), *name);
    }
    for (std::size_t i = 0; i < panels_.size(); ++i) {
      const std::string& joined =
          names.try_emplace(root_of(i), fmt::format("CONDUCTOR_{}", mesh.names.size() + 1))
              .first->second;
      const std::string* const own = name_of(panels_[i].part);
      mesh.add(panels_[i].element, own != nullptr ? *own : joined, panels_[i].line);
    }
  }

 private:
  void read_packet() {
    const Index type = file_.integer(0);
    const Index id = file_.integer(1);
    const Index value = file_.integer(2);
    const Index lines = file_.integer(3);
    std::string name;
    for (Index i = 0; i < lines; ++i) {
      // Titles may be blank, and nothing else is.
      if (!(type == 25 || type == 26 ? file_.next_line() : file_.next()))
        fail(file_.where(), "the file ends inside a packet");
      if (type == component && i == 0) name = file_.rest(0);
      separate_fields(file_);
      if (type == node && i == 0) nodes_.add(id, file_.point(0));
      if (type == element && i == 1 && (value == 3 || value == 4))
        panels_.push_back({nodes_.element(file_, 0, static_cast<int>(value)), id, file_.line()});
      for (std::size_t w = 0; type == component && i > 0 && w + 1 < file_.words.size(); w += 2) {
        components_.try_emplace(
            {file_.integer(w) == triangle ? quadrilateral : file_.integer(w), file_.integer(w + 1)},
            name);
      }
      // The first line holds the patch's number. The others hold nodes, and each element's number,
      // negated.
      if (type == patch_elements && i == 0) patch_ = file_.integer(1);
      for (std::size_t w = 0; type == patch_elements && i > 1 && w < file_.words.size(); ++w) {
        if (file_.integer(w) < 0) patch_of_[-file_.integer(w)] = patch_;
      }
    }
  }

  [[nodiscard]] const std::string* name_of(Index id) const {
    auto found = components_.find({quadrilateral, id});
    if (found == components_.end() && patch_of_.contains(id))
      found = components_.find({patch, patch_of_.at(id)});
    return found == components_.end() ? nullptr : &found->second;
  }

  WordReader& file_;
  NodeTable nodes_;
  std::vector<Mesh::Panel> panels_;  ///< With the element's number as the part.
  std::map<std::pair<Index, Index>, std::string> components_;
  std::map<Index, Index> patch_of_;
  Index patch_ = 0;
};

}  // namespace

void read_patran(WordReader& file, Mesh& mesh) { PatranReader(file).read(mesh); }

}  // namespace kernfold::io
