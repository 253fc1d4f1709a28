// Expands a list. Each file is read once, however often it is named, and the whole is counted
// before any of it is placed.
#include "io/assembly.hpp"

#include <algorithm>
#include <cmath>
#include <filesystem>
#include <numeric>

#include "host/core/capacity.hpp"
#include "io/mesh_formats.hpp"
#include "io/text.hpp"

namespace kernfold::io {
namespace {

namespace fs = std::filesystem;

constexpr int most_depth = 100;

pfft::Vector plus(const pfft::Vector& a, const pfft::Vector& b) {
  return {a[0] + b[0], a[1] + b[1], a[2] + b[2]};
}

/// A script, with those that it names, and a lower bound on what it all expands to.
struct Node {
  const Script* script;
  const Scripts* file;
  std::vector<const Node*> included{};
  double panels = 0;
  double conductors = 0;  ///< Those of its C lines.
  double uses = 1;
  int height = 0;
  bool is_open = true;
};

class Library {
 public:
  explicit Library(const MeshReading& options) : options_(options) {}

  const Node& root(const std::string& path) { return from_disk(path, path, 0); }
  [[nodiscard]] const std::map<std::string, Scripts>& files() const { return files_; }

 private:
  const Node& from_disk(const std::string& path, const std::string& where, int depth) {
    std::error_code error;
    const fs::path real = fs::canonical(path, error);
    const std::string key = error ? path : real.string();
    auto found = files_.find(key);
    if (found == files_.end()) found = files_.emplace(key, read_any_format(path, options_)).first;
    return link(found->second.root, found->second, where, depth);
  }

  /// An embedded file wins. Others are in the working directory, as FastCap has it, or beside the
  /// list.
  const Node& named(const Inclusion& line, const Scripts& file, int depth) {
    if (const auto found = file.embedded.find(line.name); found != file.embedded.end())
      return link(found->second, file, line.where, depth);
    std::string name = line.name;
    std::error_code error;
    if (!fs::exists(name, error)) std::ranges::replace(name, '\\', '/');
    const std::string path = fs::exists(name, error)
                                 ? name
                                 : (fs::path(file.root.mesh.path).parent_path() / name).string();
    if (!fs::exists(path, error) || fs::is_directory(path, error))
      fail(line.where, "there is no file {}, here or beside the list", name);
    return from_disk(path, line.where, depth);
  }

  const Node& link(const Script& script, const Scripts& file, const std::string& where, int depth) {
    const auto [entry, added] = nodes_.try_emplace(&script, Node{&script, &file});
    Node& node = entry->second;
    if (!added && node.is_open) fail(where, "the list includes itself");
    if (depth + node.height > most_depth)
      fail(where, "lists are nested more than {} deep", most_depth);
    if (!added) return node;
    if (script.mesh.panels.empty() && script.inclusions.empty()) fail(where, "holds no panels");

    node.panels = static_cast<double>(script.mesh.panels.size());
    std::map<std::string_view, const Node*> known;
    bool chained = false;
    for (const Inclusion& line : script.inclusions) {
      const Node*& part = known[line.name];
      if (part == nullptr) part = &named(line, file, depth + 1);
      node.included.push_back(part);
      node.panels += part->panels;
      node.uses += part->uses;
      node.height = std::max(node.height, part->height + 1);
      const bool begins_group = !std::exchange(chained, line.chained) && !line.role.is_interface;
      node.conductors +=
          part->conductors + (begins_group && !part->script->mesh.panels.empty() ? 1 : 0);
    }
    node.is_open = false;
    return node;
  }

  MeshReading options_;
  std::map<std::string, Scripts> files_;
  std::map<const Script*, Node> nodes_;
};

void require_room(const Node& root, const std::string& path) {
  using detail::describe_bytes;
  constexpr double least_per_panel = 2000;  // Bytes, in a solve.
  const auto capacity = static_cast<double>(detail::host_capacity());
  const double charges = 8 * root.panels * root.conductors;
  const double all = charges + least_per_panel * root.panels + 100 * root.uses;
  if (all <= capacity) return;
  fail(path,
       "expands to {:.3g} panels and at least {:.3g} conductors. {} {}, and this machine has {}",
       root.panels, std::max(root.conductors, 1.0),
       charges > capacity ? "Their charges alone need" : "They need",
       describe_bytes(charges > capacity ? charges : all), describe_bytes(capacity));
}

/// The reference point's side of a panel, as +1 in front or -1 behind, or 0 if it is in its plane.
int side_of(const pfft::Element& element, const pfft::Vector& reference) {
  const auto& c = element.corners;
  const int last = element.count - 1;
  const double distance =
      std::hypot(reference[0] - c[0][0], reference[1] - c[0][1], reference[2] - c[0][2]);
  double side = 0;  // Its height, times the area.
  double size = 0;
  for (int a = 0; a < 3; ++a) {
    const int b = (a + 1) % 3;
    const int d = (a + 2) % 3;
    const double normal =
        (c[2][b] - c[0][b]) * (c[last][d] - c[1][d]) - (c[2][d] - c[0][d]) * (c[last][b] - c[1][b]);
    side += normal * (reference[a] - c[0][a]);
    size += std::abs(normal);
  }
  return size > 0 && std::abs(side) <= 1e-12 * size * distance ? 0 : side > 0 ? 1 : -1;
}

class Assembler {
 public:
  /// Files whose equal names are one conductor.
  struct Group {
    std::string name;
    bool is_numbered = false;
    std::map<std::string, Index> conductors{};
  };

  /// `role` is that of the node's own panels, which are moved by `shift`.
  void place(const Node& node, const Role& role, const pfft::Vector& shift, Group& group,
             const std::string& where) {
    const Script& script = *node.script;
    if (!script.mesh.panels.empty() && !group.is_numbered) {
      group.is_numbered = true;
      if (++groups_; group.name.empty()) group.name = fmt::format("GROUP{}", groups_);
    }
    result_.uses.emplace_back(script.mesh.path, where);
    role.is_interface ? add_interface(script, role, shift, where)
                      : add_conductors(script, role, shift, group);

    Group own;
    for (std::size_t i = 0; i < script.inclusions.size(); ++i) {
      const Inclusion& line = script.inclusions[i];
      if (!line.group.empty()) own.name = line.group;
      Role moved = line.role;
      moved.reference = plus(moved.reference, shift);
      place(*node.included[i], moved, plus(shift, line.shift), own, line.where);
      if (!line.chained) own = {};
    }
  }

  Assembly finish() {
    // Renamings may have merged some conductors.
    std::vector<Index> numbers(same_as_.size());
    for (std::size_t c = 0; c < same_as_.size(); ++c) {
      numbers[c] = same_as_[c] < static_cast<Index>(c) ? numbers[same_as_[c]]
                                                       : std::ssize(result_.conductors);
      if (same_as_[c] == static_cast<Index>(c)) result_.conductors.push_back(names_[c]);
    }
    for (pfft::Panel& panel : result_.panels)
      panel.conductor = panel.conductor < 0 ? -1 : numbers[panel.conductor];
    drop_repeats();
    return std::move(result_);
  }

  void reserve(double panels) { result_.panels.reserve(static_cast<std::size_t>(panels)); }

 private:
  pfft::Panel& add(const Mesh::Panel& given, const pfft::Vector& shift) {
    result_.origins.emplace_back(std::ssize(result_.uses) - 1, given.line);
    pfft::Panel& panel = result_.panels.emplace_back(pfft::Panel{given.element});
    for (int c = 0; c < given.element.count; ++c)
      panel.element.corners[c] = plus(given.element.corners[c], shift);
    return panel;
  }

  void add_conductors(const Script& script, const Role& role, const pfft::Vector& shift,
                      Group& group) {
    std::vector<Index> numbers;
    for (const std::string& name : script.mesh.names) {
      const auto [entry, added] = group.conductors.try_emplace(name, std::ssize(names_));
      numbers.push_back(entry->second);
      if (!added) continue;
      same_as_.push_back(entry->second);
      names_.push_back(name + '%' + group.name);
    }
    for (const Mesh::Panel& given : script.mesh.panels) {
      pfft::Panel& panel = add(given, shift);
      panel = {panel.element, numbers[given.part], role.facing.real(), 1, role.facing.imag()};
    }
    // A renaming holds wherever it stands in its file, and for the group's earlier files too.
    for (const auto& [from, to, where] : script.renamings) {
      const auto old = group.conductors.extract(from);
      if (old.empty()) fail(where, "there is no conductor \"{}\" to rename", excerpt(from));
      Index& number = group.conductors.try_emplace(to, old.mapped()).first->second;
      const auto [first, second] = std::minmax({number, old.mapped()});
      number = same_as_[second] = first;
      names_[first] = to + '%' + group.name;
    }
  }

  void add_interface(const Script& script, const Role& role, const pfft::Vector& shift,
                     const std::string& where) {
    for (Index i = 0; i < std::ssize(script.mesh.panels); ++i) {
      pfft::Panel& panel = add(script.mesh.panels[i], shift);
      const auto own = script.references.find(i);
      const int side =
          side_of(panel.element,
                  own == script.references.end() ? role.reference : plus(own->second, shift));
      if (side == 0 && role.facing != role.away) {
        fail(where,
             "the reference point is in the plane of the panel at {}, so its sides cannot be told",
             script.mesh.locate(script.mesh.panels[i]));
      }
      const std::complex<double> front = side > 0 ? role.facing : role.away;
      const std::complex<double> behind = side > 0 ? role.away : role.facing;
      panel = {panel.element, -1, front.real(), behind.real(), front.imag(), behind.imag()};
    }
  }

  /// Panels are sorted by a sum that the order of their corners does not change, so equal ones
  /// meet.
  void drop_repeats() {
    std::vector<pfft::Panel>& panels = result_.panels;
    const auto corners_of = [&](Index i) {
      std::array corners = panels[i].element.corners;
      if (panels[i].element.count == 3) corners[3] = {HUGE_VAL};
      std::ranges::sort(corners);
      return std::tuple(corners, panels[i].conductor, panels[i].permittivity, panels[i].imaginary);
    };
    std::vector<std::pair<std::size_t, Index>> keys;
    for (Index i = 0; i < std::ssize(panels); ++i) {
      std::size_t sum = panels[i].conductor;
      for (const auto& [x, y, z] :
           std::span(panels[i].element.corners).first(panels[i].element.count))
        sum += std::hash<double>()(x + 0.7548776662 * y + 0.5698402910 * z);
      if (panels[i].conductor >= 0) keys.emplace_back(sum, i);
    }
    std::ranges::sort(keys, [&](const auto& a, const auto& b) {
      return a.first != b.first ? a.first < b.first
                                : std::pair(corners_of(a.second), a.second) <
                                      std::pair(corners_of(b.second), b.second);
    });
    std::vector<Index> repeats;
    for (std::size_t k = 1; k < keys.size(); ++k) {
      if (keys[k].first == keys[k - 1].first &&
          corners_of(keys[k].second) == corners_of(keys[k - 1].second))
        repeats.push_back(keys[k].second);
    }
    if (repeats.empty()) return;
    std::ranges::sort(repeats);
    result_.warnings.push_back(
        fmt::format("{}: repeats an earlier panel, and is dropped ({} in all)",
                    result_.locate(repeats[0]), repeats.size()));
    Index kept = 0;
    for (Index i = 0; i < std::ssize(panels); ++i) {
      if (std::ranges::binary_search(repeats, i)) continue;
      panels[kept] = panels[i];
      result_.origins[kept++] = result_.origins[i];
    }
    panels.resize(kept);
    result_.origins.resize(kept);
  }

  Assembly result_;
  Index groups_ = 0;
  std::vector<std::string> names_;
  std::vector<Index> same_as_;  ///< Itself, or an earlier conductor.
};

}  // namespace

std::string Assembly::locate(Index panel) const {
  const auto& [path, listed] = uses[origins[panel].first];
  const std::string place = Mesh{path}.locate({{}, 0, origins[panel].second});
  return listed.empty() ? place : fmt::format("{} (listed at {})", place, listed);
}

Assembly read_assembly(const std::string& path, std::string_view unit, const MeshReading& options) {
  Library library(options);
  const Node& root = library.root(path);
  require_room(root, path);
  Assembler assembler;
  assembler.reserve(root.panels);
  Assembler::Group group;
  assembler.place(root, {}, {}, group, "");
  Assembly assembly = assembler.finish();
  if (assembly.conductors.empty()) fail(path, "lists no conductors");
  for (const auto& [name, file] : library.files()) {
    const Mesh& mesh = file.root.mesh;
    assembly.warnings.insert(assembly.warnings.end(), mesh.warnings.begin(), mesh.warnings.end());
    mesh.unit.check(unit, assembly.warnings);
  }
  const double metres = metres_in(unit);
  for (pfft::Panel& panel : assembly.panels) panel.element = scaled(panel.element, metres);
  return assembly;
}

}  // namespace kernfold::io
