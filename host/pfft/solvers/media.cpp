// Two faces of patches that see each other are in one medium. So rays from every face make a graph,
// along which the media that the interfaces state spread to the conductors and to infinity. A
// region that no interface bounds takes what its conductors state. One that only a single conductor
// bounds has no field, and counts as the inside of that conductor.
//
// Rays need no matching corners or consistent normals. A stray one through a crack is outvoted.
#include "host/pfft/solvers/media.hpp"

#include <fmt/format.h>

#include <map>
#include <utility>

#include "host/core/validate.hpp"
#include "host/pfft/solvers/contact.hpp"
#include "host/pfft/tuning.hpp"

namespace kernfold::pfft::detail {
namespace {

using kernfold::detail::reject;

bool are_alike(Permittivity a, Permittivity b) { return std::abs(a - b) <= 1e-6 * std::abs(a); }

std::string describe(Permittivity value) {
  return value.imag() == 0 ? fmt::format("{:g}", value.real())
                           : fmt::format("{:g}{:+g}j", value.real(), value.imag());
}

/// Where `other` meets the plane of `patch`, if that is a line.
std::optional<std::array<Vector, 2>> trace_on(const Patch& patch, const Patch& other) {
  std::array<double, 4> heights{};
  for (int c = 0; c < 4; ++c) heights[c] = dot(other.corners[c] - patch.centroid, patch.normal);
  const auto [low, high] = std::ranges::minmax(heights);
  if (high - low < 1e-4 * other.width()) return std::nullopt;
  for (double& height : heights) height = std::abs(height) < 1e-3 * (high - low) ? 0 : height;
  std::vector<Vector> points;
  for (int c = 0; c < 4; ++c) {
    const Vector& next = other.corners[(c + 1) % 4];
    const double here = heights[c];
    const double there = heights[(c + 1) % 4];
    if (here == 0 && other.corners[c] != next) points.push_back(other.corners[c]);
    if (here * there < 0)
      points.push_back(other.corners[c] + here / (here - there) * (next - other.corners[c]));
  }
  if (points.size() < 2) return std::nullopt;
  return std::array{points.front(), points.back()};
}

/// Whether a part of a segment is inside a patch by more than `margin`.
bool runs_through(const std::array<Vector, 2>& ends, const Patch& patch, double margin) {
  double enters = 0;
  double leaves = 1;
  for (int c = 0; c < 4; ++c) {
    if (patch.corners[c] == patch.corners[(c + 1) % 4]) continue;
    const double first = patch.beyond_side(c, ends[0]) + margin;
    const double last = patch.beyond_side(c, ends[1]) + margin;
    if (first >= 0 && last >= 0) return false;
    if (first > 0) enters = std::max(enters, first / (first - last));
    if (last > 0) leaves = std::min(leaves, first / (first - last));
  }
  return (leaves - enters) * norm(ends[1] - ends[0]) > margin;
}

/// The patches, cut wherever another one stands on them or passes through, so that each face is in
/// one region.
struct Pieces {
  explicit Pieces(std::span<const Patch> patches) : met_by(patches.size()) {
    std::map<Index, std::vector<Patch>> cut;
    const auto cut_by = [&](Index i, Index j) {
      const auto line = trace_on(patches[i], patches[j]);
      const double margin =
          1e-3 * std::min(patches[i].width(), patches[j].width()) + 1e-5 * patches[i].radius;
      if (!line || !runs_through(*line, patches[i], margin)) return;
      met_by[i].push_back(j);
      const Vector across = cross((*line)[1] - (*line)[0], patches[i].normal);
      std::vector<Patch>& parts = cut.try_emplace(i, 1, patches[i]).first->second;
      for (const Patch& part : std::exchange(parts, {})) {
        if (!runs_through(*line, part, margin)) {
          parts.push_back(part);
          continue;
        }
        for (const double sign : {1.0, -1.0})
          add_patches(behind_plane(polygon_of(part), (*line)[0], sign * across), part, parts);
      }
    };
    for_touching(patches, 1e-5, [&](Index i, Index j) { cut_by(i, j), cut_by(j, i); });
    for (Index i = 0; i < std::ssize(patches); ++i) {
      first.push_back(std::ssize(all));
      const auto found = cut.find(i);
      const auto own = found == cut.end() ? patches.subspan(i, 1) : std::span(found->second);
      all.insert(all.end(), own.begin(), own.end());
    }
    first.push_back(std::ssize(all));
  }

  std::vector<Patch> all;
  std::vector<Index> first;                ///< Each patch's first piece, and then their number.
  std::vector<std::vector<Index>> met_by;  ///< The patches that cut each.
};

/// Face 2 i is the front of piece i, face 2 i + 1 is its back, and the last is infinity.
class MediaFinder {
 public:
  MediaFinder(std::span<const Panel> panels, const Surface& surface)
      : panels_(panels),
        surface_(surface),
        pieces_(surface.patches),
        finder_(pieces_.all),
        infinity_(2 * std::ssize(pieces_.all)),
        sees_(infinity_ + 1),
        labels_(infinity_ + 1) {
    // A coarse mesh can afford the many rays that find its narrow openings.
    const Index rays = std::clamp<Index>(tuning::rays / infinity_, 2, 48);
    for (Index face = 0; face < infinity_; ++face) {
      for (const Index other : look_from(face, rays))
        sees_[face].push_back(other), sees_[other].push_back(face);
      if (states_both(face)) {
        const Panel& panel = panel_of(face);
        labels_[face] = {face % 2 == 0 ? front_of(panel) : behind_of(panel), face};
      }
    }
    spread_labels();
    label_other_regions();
  }

  void check() const {
    const PatchFinder whole(surface_.patches);
    const auto check_edges = [&](bool of_interfaces) {
      for (Index face = 0; face < infinity_; face += 2) {
        if ((panel_of(face).conductor < 0) == of_interfaces && divides(face))
          require_closed_edges(whole, face);
      }
    };
    check_edges(true);
    check_stated_faces();
    check_conductors();
    check_edges(false);
  }

  /// A patch stays whole if its pieces agree wherever they have a field.
  std::vector<Media> settle(Surface& surface) const {
    std::vector<Patch> patches;
    std::vector<Media> media;
    for (Index i = 0; i < std::ssize(surface.patches); ++i) {
      if (const std::optional<Media> common = common_media(i)) {
        patches.push_back(surface.patches[i]);
        media.push_back(*common);
        continue;
      }
      for (Index piece = pieces_.first[i]; piece < pieces_.first[i + 1]; ++piece) {
        patches.push_back(pieces_.all[piece]);
        media.push_back({medium_at(2 * piece), medium_at(2 * piece + 1)});
      }
    }
    surface.replace(std::move(patches));
    return media;
  }

 private:
  struct Label {
    Permittivity medium;
    Index source;  ///< The face that states it.
  };

  [[nodiscard]] Index patch_of(Index face) const { return pieces_.all[face / 2].origin; }
  [[nodiscard]] Index number_of(Index face) const { return surface_.parent[patch_of(face)]; }
  [[nodiscard]] const Panel& panel_of(Index face) const { return panels_[number_of(face)]; }
  [[nodiscard]] std::string name_of(Index face) const { return surface_.name_of(number_of(face)); }
  [[nodiscard]] bool states_both(Index face) const {
    return face != infinity_ && (panel_of(face).conductor < 0 || panel_of(face).two_sided);
  }
  [[nodiscard]] std::optional<Permittivity> medium_at(Index face) const {
    return labels_[face] ? std::optional(labels_[face]->medium) : std::nullopt;
  }
  [[nodiscard]] bool differ(Index a, Index b) const {
    return labels_[a] && labels_[b] && !are_alike(labels_[a]->medium, labels_[b]->medium);
  }
  /// Whether the piece is between two media.
  [[nodiscard]] bool divides(Index face) const { return differ(face, face ^ 1); }

  /// The faces that about `count` rays meet.
  [[nodiscard]] std::vector<Index> look_from(Index face, Index count) const {
    std::vector<Index> seen;
    for (Index k = 0; k < 2 * count + 4 && std::ssize(seen) < count; ++k) {
      const auto hit = finder_.first_hit(finder_.ray(face / 2, face % 2 == 0, k));
      if (!hit) seen.push_back(infinity_);
      if (hit && hit->is_certain) seen.push_back(2 * hit->patch + (hit->is_in_front ? 0 : 1));
    }
    return seen;
  }

  /// In each round, the faces that see a label take the one that they see most. Boyer and Moore's
  /// vote finds it in one pass.
  void spread_labels() {
    std::vector<Index> labelled;
    for (Index face = 0; face < infinity_; ++face) {
      if (labels_[face]) labelled.push_back(face);
    }
    while (!labelled.empty()) {
      std::map<Index, Label> next;
      for (const Index from : labelled) {
        for (const Index face : sees_[from]) {
          if (labels_[face] || next.contains(face)) continue;
          Label& winner = next[face];
          Index lead = 0;
          for (const Index voter : sees_[face]) {
            if (!labels_[voter]) continue;
            if (lead == 0) winner = *labels_[voter];
            lead += are_alike(winner.medium, labels_[voter]->medium) ? 1 : -1;
          }
        }
      }
      labelled.clear();
      for (const auto& [face, label] : next) labels_[face] = label, labelled.push_back(face);
    }
  }

  /// A conductor with a field in one region states the medium of that region. A wall between two
  /// regions states that of either, so it is asked later: first if it differs from its other side.
  void label_other_regions() {
    DisjointSets regions(infinity_ + 1);
    for (Index face = 0; face < infinity_; ++face) {
      for (const Index other : sees_[face]) regions.join(face, other);
    }
    std::vector<bool> has_field(infinity_ + 1);
    has_field[regions.root(infinity_)] = true;
    for (Index face = 0; face < infinity_; ++face) {
      const Index root = regions.root(face);
      if (labels_[face] || panel_of(face).conductor != panel_of(root).conductor)
        has_field[root] = true;
    }

    for (int round = 0; round < 3; ++round) {
      for (Index face = 0; face < infinity_; ++face) {
        const Index root = regions.root(face);
        const Index beyond = regions.root(face ^ 1);
        if (!has_field[root] || labels_[root]) continue;
        const bool is_wall = beyond != root && has_field[beyond];
        const std::optional<Permittivity> other = medium_at(labels_[face ^ 1] ? face ^ 1 : beyond);
        for (const Index panel : surface_.panels_at(number_of(face))) {
          const Permittivity stated = front_of(panels_[panel]);
          if (!is_wall || round == 2 || (round == 1 && other && !are_alike(*other, stated)))
            labels_[root] = {stated, face};
        }
      }
    }
    for (Index face = 0; face <= infinity_; ++face) {
      if (!labels_[face]) labels_[face] = labels_[regions.root(face)];
    }
  }

  /// Something must go on from every edge of a patch between two media. The gap may be as wide as
  /// those between two meshes of one curve.
  void require_closed_edges(const PatchFinder& whole, Index face) const {
    const Patch& piece = pieces_.all[face / 2];
    const Patch& patch = surface_.patches[patch_of(face)];
    for (int c = 0; c < 4; ++c) {
      const Vector side = piece.corners[(c + 1) % 4] - piece.corners[c];
      const double reach = std::min(tuning::crack_per_width * std::min(norm(side), patch.width()),
                                    tuning::widest_crack);
      for (const double share : {0.15, 0.5, 0.85}) {
        const Vector point = piece.corners[c] + share * side;
        if (reach == 0 || patch.outside_by(point) < -1e-3 * reach ||
            whole.has_patch_near(point, reach + 1e-6, patch_of(face)))
          continue;
        reject(
            "{}: is between the permittivities {} and {}, but ends in the open at ({:.4g}) m, so "
            "it "
            "encloses neither. Close each dielectric with interfaces and conductors",
            name_of(face), describe(labels_[face]->medium), describe(labels_[face + 1]->medium),
            fmt::join(surface_.restored(point), ", "));
      }
    }
  }

  /// A face that sees a contradiction looks again, to tell it from a crack. The face that sees most
  /// of them is the likeliest to be at fault.
  void check_stated_faces() const {
    const auto contradicts = [&](Index face) {
      return [this, face](Index other) {
        return (other == infinity_ || states_both(other)) && differ(face, other);
      };
    };
    std::vector<std::pair<double, Index>> suspects;
    for (Index face = 0; face < infinity_; ++face) {
      const Index count =
          states_both(face) ? std::ranges::count_if(sees_[face], contradicts(face)) : 0;
      if (count > 0)
        suspects.emplace_back(-static_cast<double>(count) / static_cast<double>(sees_[face].size()),
                              face);
    }
    std::ranges::sort(suspects);
    for (const auto& [share, face] : suspects) {
      const std::vector<Index> seen = look_from(face, 64);
      if (std::ranges::count_if(seen, contradicts(face)) < 8) continue;
      const Label& other = *labels_[*std::ranges::find_if(seen, contradicts(face))];
      reject(
          "{}: has the permittivity {} on one side, but {} gives {} to the same region. Check "
          "which "
          "side of each is which, and that no interface is missing between them",
          name_of(face), describe(labels_[face]->medium), name_of(other.source),
          describe(other.medium));
    }
  }

  /// A conductor must state a medium that it touches. Where its sheets lie between two media, any
  /// value from one to the other will do for all of them.
  void check_conductors() const {
    std::map<Index, std::pair<double, double>> ranges;
    for (Index face = 0; face < infinity_; ++face) {
      if (!divides(face)) continue;
      const double value = labels_[face]->medium.real();
      auto& [low, high] = ranges.try_emplace(panel_of(face).conductor, value, value).first->second;
      low = std::min(low, value), high = std::max(high, value);
    }
    const auto is_wrong = [&](Index face) {
      if (!labels_[face] || states_both(face)) return false;
      const Permittivity stated = front_of(panel_of(face));
      const auto range = ranges.find(panel_of(face).conductor);
      if (labels_[face ^ 1] && range != ranges.end() && stated.real() >= range->second.first &&
          stated.real() <= range->second.second)
        return false;
      return !are_alike(stated, labels_[face]->medium) &&
             !(labels_[face ^ 1] && are_alike(stated, labels_[face ^ 1]->medium));
    };
    std::optional<Index> wrong;
    for (Index face = 0; face < infinity_; ++face) {
      if (!is_wrong(face)) continue;
      if (!wrong) wrong = face;
      for (const Index patch : pieces_.met_by[patch_of(face)]) {
        if (panels_[surface_.parent[patch]].conductor >= 0 || common_media(patch_of(face)))
          continue;
        reject(
            "{}: has the permittivity {}, but passes through the interface at {} into {}. Cut the "
            "conductor there, give each part its own medium, and cut it out of the interface",
            name_of(face), describe(front_of(panel_of(face))),
            surface_.name_of(surface_.parent[patch]), describe(labels_[face]->medium));
      }
    }
    if (!wrong) return;
    reject("{}: has the permittivity {}, but lies in a medium to which {} gives {}",
           name_of(*wrong), describe(front_of(panel_of(*wrong))), name_of(labels_[*wrong]->source),
           describe(labels_[*wrong]->medium));
  }

  /// Nothing if the patch's pieces differ.
  [[nodiscard]] std::optional<Media> common_media(Index patch) const {
    Media media;
    for (Index face = 2 * pieces_.first[patch]; face < 2 * pieces_.first[patch + 1]; ++face) {
      std::optional<Permittivity>& common = media[face % 2];
      if (!labels_[face]) continue;
      if (common && !are_alike(*common, labels_[face]->medium)) return std::nullopt;
      common = labels_[face]->medium;
    }
    return media;
  }

  std::span<const Panel> panels_;
  const Surface& surface_;
  Pieces pieces_;
  PatchFinder finder_;
  Index infinity_;
  std::vector<std::vector<Index>> sees_;
  std::vector<std::optional<Label>> labels_;
};

}  // namespace

std::vector<Media> find_media(std::span<const Panel> panels, Surface& surface) {
  const Permittivity first = front_of(panels[surface.parent[0]]);
  const auto is_in_first = [&](Index i) {
    const Panel& panel = panels[i];
    return panel.conductor >= 0 && front_of(panel) == first &&
           (!panel.two_sided || behind_of(panel) == first);
  };
  if (std::ranges::all_of(surface.parent, [&](Index i) {
        return std::ranges::all_of(surface.panels_at(i), is_in_first);
      }))
    return std::vector<Media>(surface.patches.size(), {first, first});
  const MediaFinder finder(panels, surface);
  finder.check();
  return finder.settle(surface);
}

}  // namespace kernfold::pfft::detail
