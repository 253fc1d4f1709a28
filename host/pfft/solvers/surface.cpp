#include "host/pfft/solvers/surface.hpp"

#include <map>
#include <set>
#include <utility>

#include "host/core/validate.hpp"
#include "host/pfft/solvers/contact.hpp"
#include "host/pfft/solvers/curved.hpp"
#include "host/pfft/solvers/refine.hpp"
#include "host/pfft/tuning.hpp"

namespace kernfold::pfft::detail {
namespace {

using kernfold::detail::reject;

/// Whether two flat convex patches come within `margin`. If not, an axis of the usual ones
/// separates them.
bool touch(const Patch& a, const Patch& b, double margin) {
  const auto separates = [&](const Vector& axis) {
    std::array<double, 4> first{};
    std::array<double, 4> second{};
    for (int i = 0; i < 4; ++i)
      first[i] = dot(a.corners[i] - a.centroid, axis),
      second[i] = dot(b.corners[i] - a.centroid, axis);
    return std::max(std::ranges::min(second) - std::ranges::max(first),
                    std::ranges::min(first) - std::ranges::max(second)) > margin * norm(axis);
  };
  const auto directions = [](const Patch& patch) {
    const auto& c = patch.corners;
    return std::array{c[1] - c[0], c[2] - c[1], c[3] - c[2], c[0] - c[3], patch.normal};
  };
  for (const Vector& u : directions(a)) {
    for (const Vector& v : directions(b)) {
      if (separates(cross(u, v))) return false;
    }
  }
  return !separates(a.normal) && !separates(b.normal);
}

/// A piece of a panel's flat stand-in.
struct Piece {
  const Element* curved;  ///< Its panel, unless that is flat.
  Patch patch;

  [[nodiscard]] Patch fitted() const {
    return curved != nullptr ? fitted_to(*curved, patch) : patch;
  }
  /// How far that is from the surface, at most. It goes as the square of the piece's size.
  [[nodiscard]] double sag() const {
    if (curved == nullptr) return 0;
    const double bulge =
        norm(std::ranges::max(curved->bulges, {}, [](const Vector& b) { return norm(b); }));
    return bulge * std::pow(patch.radius / Patch(*curved).radius, 2);
  }
};

/// Chords can cross where their surfaces do not. So the more curved piece is quartered, until the
/// two are clear of each other or are as good as flat.
bool touch(const Piece& a, const Piece& b, double margin) {
  if (a.sag() < b.sag()) return touch(b, a, margin);
  if (!touch(a.fitted(), b.fitted(), margin + a.sag() + b.sag())) return false;
  return a.sag() <= tuning::curved_contact * a.patch.radius ||
         std::ranges::any_of(quartered({&a.patch, 1}), [&](const Patch& quarter) {
           return touch(Piece{a.curved, quarter}, b, margin);
         });
}

/// Whether b is in a's plane, but for corners that were written to seven digits.
bool is_in_plane(const Patch& a, const Patch& b) {
  const double margin = 1e-7 * std::min(a.radius, b.radius) + 1e-15;
  return std::ranges::all_of(b.corners, [&](const Vector& corner) {
    return std::abs(dot(corner - a.centroid, a.normal)) <= margin;
  });
}

/// Whether a side of `a` has all of `b` beyond it, but for a thousandth of their widths.
bool has_side_before(const Patch& a, const Patch& b) {
  const double margin = 1e-3 * std::min(a.width(), b.width());
  for (int i = 0; i < 4; ++i) {
    const Vector side = a.corners[(i + 1) % 4] - a.corners[i];
    const Vector outward = cross(side, a.normal);
    double least = HUGE_VAL;
    for (const Vector& corner : b.corners)
      least = std::min(least, dot(outward, corner - a.corners[i]));
    if (dot(side, side) > 0 && (least >= 0 || least * least < margin * margin * dot(side, side)))
      return true;
  }
  return false;
}

/// Adds the patches that make up what `cover` leaves of `patch`.
void add_uncovered(const Patch& patch, const Patch& cover, std::vector<Patch>& parts) {
  if (has_side_before(patch, cover) || has_side_before(cover, patch)) return parts.push_back(patch);
  Polygon rest = polygon_of(patch);
  std::vector<Patch> outside;
  for (int side = 0; side < 4; ++side) {
    const Vector& corner = cover.corners[side];
    if (corner == cover.corners[(side + 1) % 4]) continue;
    const Vector outward = cross(cover.corners[(side + 1) % 4] - corner, cover.normal);
    add_patches(behind_plane(rest, corner, -1 * outward), patch, outside);
    rest = behind_plane(rest, corner, outward);
  }
  std::ranges::copy_if(outside, std::back_inserter(parts),
                       [&](const Patch& piece) { return piece.area > 1e-5 * patch.area; });
}

}  // namespace

Surface::Surface(Index count, const std::function<Element(Index)>& element_of,
                 const SolverOptions& options)
    : name_of(options.locate ? options.locate
                             : [](Index panel) { return fmt::format("panel {}", panel); }) {
  kernfold::detail::require_range("the number of panels", count, 0, Index{1} << 28);
  Box box;
  std::vector<Element> elements;
  elements.reserve(count);
  for (Index i = 0; i < count; ++i) {
    const Element element = element_of(i);
    require_finite(element, [&] { return name_of(i); });
    if (element.count == 1) reject("{}: is a point; the solvers need panels", name_of(i));
    if (is_curved(element)) curved_[i] = element;
    for (const Element& part : flat_parts(element)) {
      elements.push_back(part);
      parent.push_back(i);
      for (int c = 0; c < part.count; ++c) box.add(part.corners[c]);
    }
  }
  if (elements.empty()) reject("there are no panels with any area");

  shift = 0.5 * (box.low + box.high);
  scale = std::ldexp(1, std::ilogb(norm(box.high - box.low)));
  for (auto& [panel, element] : curved_) {
    for (Vector& corner : element.corners) corner = (1 / scale) * (corner - shift);
    for (Vector& bulge : element.bulges) bulge = (1 / scale) * bulge;
  }
  patches.reserve(elements.size());
  for (Element& element : elements) {
    for (Vector& corner : element.corners) corner = (1 / scale) * (corner - shift);
    Patch& patch = patches.emplace_back(element);
    if (patch.area == 0) {
      reject("{}: is too small beside the whole, which is {:.3g} across",
             name_of(parent[patches.size() - 1]), norm(box.high - box.low));
    }
    // What is left of a quadrilateral's warp would be large beside its smallest pieces.
    if (element.count == 4) patch = patch.flattened();
    patch.origin = static_cast<std::int32_t>(patches.size() - 1);
  }
}

void Surface::resolve_overlaps(const std::function<Contact(Index, Index)>& contact) {
  const auto piece = [&](Index i) {
    const auto found = curved_.find(parent[i]);
    return Piece{found == curved_.end() ? nullptr : &found->second, patches[i]};
  };
  std::map<Index, std::vector<Index>> covers;
  for_touching(patches, 1e-7, [&](Index i, Index j) {
    const Patch& a = patches[i];
    const Patch& b = patches[j];
    const Contact allowed = contact(parent[i], parent[j]);
    if (allowed == Contact::apart &&
        touch(piece(i), piece(j), 1e-9 * std::max(a.radius, b.radius) + 1e-15))
      reject("{}: touches or overlaps another conductor, at {}", name_of(parent[j]),
             name_of(parent[i]));
    if (std::abs(dot(a.normal, b.normal)) < 1 - 1e-9 ||
        !(a.radius > b.radius ? is_in_plane(a, b) : is_in_plane(b, a)) || has_side_before(a, b) ||
        has_side_before(b, a))
      return;
    if (allowed == Contact::merged) {
      // The larger is kept whole.
      const bool first_stays = a.area >= b.area * (1 - 1e-9);
      covers[first_stays ? j : i].push_back(first_stays ? i : j);
    } else if (a.outside_by(b.centroid) < 0 || b.outside_by(a.centroid) < 0) {
      reject("{}: overlaps the panel at {}", name_of(parent[j]), name_of(parent[i]));
    }
  });

  if (covers.empty()) return;
  std::vector<Patch> left;
  for (const Patch& patch : patches) {
    std::vector<Patch> parts{patch};
    for (const Index cover : covers[patch.origin]) {
      covered_.emplace(parent[cover], parent[patch.origin]);
      for (const Patch& part : std::exchange(parts, {})) add_uncovered(part, patches[cover], parts);
    }
    left.insert(left.end(), parts.begin(), parts.end());
  }
  replace(std::move(left));
}

void Surface::facet_interfaces(const std::function<Index(Index)>& conductor_of, int divisions) {
  std::vector<Index> groups(parent.size());
  std::ranges::transform(parent, groups.begin(), conductor_of);
  const auto is_curved_interface = [&](Index i) {
    return groups[i] < 0 && curved_.contains(parent[i]);
  };
  // The margin is the sag of a panel that turns by a radian.
  std::set<Index> chosen{-1};
  for_touching(patches, 0.25, [&](Index i, Index j) {
    if (is_curved_interface(i) || is_curved_interface(j)) chosen.insert({groups[i], groups[j]});
  });
  std::vector<Patch> kept;
  std::vector<Patch> bent;
  for (const Patch& patch : patches) {
    const bool is_bent =
        chosen.contains(groups[patch.origin]) && curved_.contains(parent[patch.origin]);
    (is_bent ? bent : kept).push_back(patch);
  }
  std::ranges::copy(watertight_facets(bent, curved_elements(), groups, divisions),
                    std::back_inserter(kept));
  for (const Patch& patch : bent) curved_.erase(parent[patch.origin]);
  replace(std::move(kept));
}

void Surface::replace(std::vector<Patch> pieces) {
  patches = std::move(pieces);
  const std::vector<Index> panels = std::exchange(parent, {});
  for (Patch& patch : patches) {
    parent.push_back(panels[patch.origin]);
    patch.origin = static_cast<std::int32_t>(parent.size() - 1);
  }
}

std::vector<Index> Surface::panels_at(Index panel) const {
  std::vector<Index> all{panel};
  for (auto [entry, end] = covered_.equal_range(panel); entry != end; ++entry)
    all.push_back(entry->second);
  return all;
}

std::vector<Element> Surface::curved_elements() const {
  std::vector<Element> elements(curved_.empty() ? 0 : parent.size());
  for (std::size_t i = 0; i < elements.size(); ++i) {
    if (const auto found = curved_.find(parent[i]); found != curved_.end())
      elements[i] = found->second;
  }
  return elements;
}

Element Surface::restored(const Patch& patch) const {
  const int first = patch.corners[0] == patch.corners[1] ? 1 : 0;
  Element element{.count = 4 - first};
  for (int c = 0; c < element.count; ++c) element.corners[c] = restored(patch.corners[first + c]);
  return element;
}

}  // namespace kernfold::pfft::detail
