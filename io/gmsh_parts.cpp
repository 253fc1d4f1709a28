// The parts of a Gmsh file. Its physical surfaces name the panels, and what is in none is the part
// "1". If there are no physical surfaces, the boundaries of the physical volumes do so instead.
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <set>

#include "io/gmsh.hpp"
#include "io/mesh_groups.hpp"
#include "io/text.hpp"

namespace kernfold::io {
namespace {

using GmshFaces = std::vector<GmshFace>;
using FaceKey = std::array<Index, 4>;

/// What a face is, from whichever corner and side it is seen.
FaceKey key_of(const GmshFace& face) {
  FaceKey key{};
  std::copy_n(face.nodes.begin(), face.corners, key.begin());
  std::ranges::sort(key);
  return key;
}

/// The faces that only one solid of their physical volume has.
GmshFaces boundary_of(const GmshFaces& faces) {
  std::vector<std::pair<std::pair<Index, FaceKey>, std::size_t>> keys;
  for (const GmshFace& face : faces) keys.push_back({{face.physical, key_of(face)}, keys.size()});
  std::ranges::sort(keys);
  const auto alike = [&](std::size_t a, std::size_t b) {
    return b < keys.size() && keys[a].first == keys[b].first;
  };
  GmshFaces outer;
  for (std::size_t k = 0; k < keys.size(); ++k) {
    if (!alike(k, k + 1) && !alike(k, k - 1)) outer.push_back(faces[keys[k].second]);
  }
  return outer;
}

std::set<Index> physicals_of(const GmshFaces& faces) {
  std::set<Index> all;
  for (const GmshFace& face : faces) all.insert(face.physical);
  all.erase(0);
  return all;
}

struct PartBounds {
  void add(const pfft::Vector& point) {
    for (int a = 0; a < 3; ++a) {
      low[a] = std::min(low[a], point[a]);
      high[a] = std::max(high[a], point[a]);
    }
  }
  [[nodiscard]] bool surrounds(const PartBounds& other) const {
    return std::ranges::equal(low, other.low, std::less()) &&
           std::ranges::equal(high, other.high, std::greater());
  }

  pfft::Vector low{HUGE_VAL, HUGE_VAL, HUGE_VAL};
  pfft::Vector high{-HUGE_VAL, -HUGE_VAL, -HUGE_VAL};
};

class GmshParts {
 public:
  GmshParts(const GmshModel& model, Mesh& mesh) : model_(model), mesh_(mesh) {}

  void choose(const MeshReading& options) {
    const std::set<Index> surfaces = physicals_of(model_.surfaces);
    for (const auto& [tag, name] : model_.names) {
      if (tag.first == 2 && !surfaces.contains(tag.second)) refuse_empty(tag);
    }
    find_volumes();
    if (!surfaces.empty()) {
      add(model_.surfaces, 2);
      if (!options.ignore_volumes) refuse_media();
    } else if (volumes_.size() > volumes_.count(0)) {
      add(volumes_and_sheets(), 3);
    } else {
      add(model_.surfaces.empty() ? volumes_[0] : model_.surfaces, 2);
    }
  }

 private:
  /// A volume's boundary comes from its solids, or else from the surfaces that the file lists for
  /// it. It is left empty unless the file has all of it.
  void find_volumes() {
    for (const auto& [tag, name] : model_.names) {
      if (tag.first == 3) volumes_[tag.second];
    }
    for (const GmshFace& face : boundary_of(model_.of_solids))
      volumes_[face.physical].push_back(face);
    std::map<Index, std::vector<const GmshFace*>> of_entity;
    for (const GmshFace& face : model_.surfaces) of_entity[face.entity].push_back(&face);
    for (const auto& [physical, sides] : model_.volumes) {
      GmshFaces& faces = volumes_[physical];
      const auto is_saved = [&](const auto& side) { return of_entity.contains(side.first); };
      if (!faces.empty() || !std::ranges::all_of(sides, is_saved)) continue;
      for (const auto& [side, solid] : sides) {
        for (const GmshFace* face : of_entity[side]) {
          faces.emplace_back(*face).physical = physical;
          faces.back().solid = solid;
        }
      }
    }
  }

  /// The volumes' boundaries, and the surfaces that are neither on nor in a volume.
  [[nodiscard]] GmshFaces volumes_and_sheets() const {
    GmshFaces faces;
    for (const auto& [physical, boundary] : volumes_) {
      if (boundary.empty()) refuse_empty({3, physical});
      faces.insert(faces.end(), boundary.begin(), boundary.end());
    }
    std::set<FaceKey> sheets;
    for (const GmshFace& face : model_.surfaces) {
      if (!model_.of_volumes.contains(face.entity)) sheets.insert(key_of(face));
    }
    for (const GmshFace& face : model_.of_solids) sheets.erase(key_of(face));
    std::ranges::copy_if(model_.surfaces, std::back_inserter(faces),
                         [&](const GmshFace& face) { return sheets.contains(key_of(face)); });
    return faces;
  }

  /// Adds each face once, with all of its groups.
  void add(const GmshFaces& faces, Index dimension) {
    MeshGroups groups;
    std::map<Index, Index> group_of;
    std::string unnamed = "1";
    for (const Index physical : physicals_of(faces)) {
      const std::string name = name_of({dimension, physical});
      group_of[physical] = groups.make(name);
      if (name == "1") unnamed = "unnamed";
    }
    group_of[0] = groups.make(unnamed);

    std::map<std::pair<FaceKey, Index>, std::set<Index>> memberships;
    for (const GmshFace& face : faces)
      memberships[{key_of(face), face.solid}].insert(group_of[face.physical]);
    Index count = 0;
    for (const GmshFace& face : faces) {
      const auto own = memberships.extract({key_of(face), face.solid});
      if (own.empty()) continue;
      if (face.physical != 0) named_panels_[key_of(face)] = count;
      for (const pfft::Element& panel : panels_through(points_of(face))) {
        groups.add(panel, {own.mapped().begin(), own.mapped().end()}, face.place);
        ++count;
      }
    }
    groups.move_to(mesh_);
  }

  /// A volume says nothing new if it is the inside of physical surfaces. It is a medium if it
  /// reaches past them, or lies between one and another round it. Without a boundary, only a name
  /// that it shares with a surface tells.
  [[nodiscard]] bool is_medium(Index physical, const GmshFaces& boundary) const {
    if (boundary.empty()) return !mesh_.parts.contains(name_of({3, physical}));
    std::map<Index, PartBounds> parts;
    for (const GmshFace& face : boundary) {
      const auto panel = named_panels_.find(key_of(face));
      if (panel == named_panels_.end()) return true;
      for (const pfft::Vector& point : points_of(face))
        parts[mesh_.panels[panel->second].part].add(point);
    }
    return std::ranges::any_of(parts, [&](const auto& outer) {
      return std::ranges::any_of(
          parts, [&](const auto& inner) { return outer.second.surrounds(inner.second); });
    });
  }

  void refuse_media() const {
    std::vector<std::string> media;
    std::string where;
    for (const auto& [physical, boundary] : volumes_) {
      if (physical == 0 || !is_medium(physical, boundary)) continue;
      if (media.empty()) where = place_of({3, physical});
      media.push_back('"' + excerpt(name_of({3, physical})) + '"');
    }
    if (media.empty()) return;
    fail(where,
         "has physical volumes that are not known to be the insides of its surfaces ({}), and "
         "gives no permittivities. Put them on the C and D lines of a list, or if all is one "
         "medium, give --ignore-volumes (ignore_volumes in Python)",
         fmt::join(media, ", "));
  }

  [[noreturn]] void refuse_empty(const GmshModel::Tag& tag) const {
    fail(place_of(tag),
         "no element is in the physical {} \"{}\". Mesh it, and save in format 4.1 or without "
         "Mesh.SaveAll, which takes the elements out of their groups in format 2.2",
         tag.first == 2 ? "surface" : "volume", excerpt(name_of(tag)));
  }

  [[nodiscard]] std::vector<pfft::Vector> points_of(const GmshFace& face) const {
    std::vector<pfft::Vector> points(static_cast<std::size_t>(face.count));
    for (int k = 0; k < face.count; ++k)
      points[k] = model_.nodes.at(face.nodes[k], [&] { return mesh_.locate({{}, 0, face.place}); });
    return points;
  }

  [[nodiscard]] std::string name_of(const GmshModel::Tag& tag) const {
    return model_.names.contains(tag) ? model_.names.at(tag).text : std::to_string(tag.second);
  }
  [[nodiscard]] std::string place_of(const GmshModel::Tag& tag) const {
    return model_.names.contains(tag) ? model_.names.at(tag).where : mesh_.path;
  }

  const GmshModel& model_;
  Mesh& mesh_;
  std::map<Index, GmshFaces>
      volumes_;  ///< The boundary of each, and at 0 that of the other solids.
  std::map<FaceKey, Index> named_panels_;  ///< The first panel of each face that is in a group.
};

}  // namespace

void add_parts(const GmshModel& model, const MeshReading& options, Mesh& mesh) {
  GmshParts(model, mesh).choose(options);
}

}  // namespace kernfold::io
