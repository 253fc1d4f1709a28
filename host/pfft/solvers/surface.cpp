#include "host/pfft/solvers/surface.hpp"

#include <map>
#include <utility>

#include "host/core/validate.hpp"
#include "host/pfft/clusters.hpp"

namespace kernfold::pfft::detail {
namespace {

using kernfold::detail::reject;
using Polygon = std::vector<Vector>;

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

/// Times the length of its side i, how far a point is outside that side of a patch.
double beyond_side(const Patch& patch, int i, const Vector& point) {
  return dot(cross(patch.corners[(i + 1) % 4] - patch.corners[i], patch.normal),
             point - patch.corners[i]);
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
  const double margin = 1e-3 * std::min(a.area / a.radius, b.area / b.radius);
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

bool holds(const Patch& patch, const Vector& point) {
  for (int i = 0; i < 4; ++i) {
    if (patch.corners[i] != patch.corners[(i + 1) % 4] && beyond_side(patch, i, point) >= 0)
      return false;
  }
  return true;
}

/// The part of a convex polygon where `sign` times beyond_side is not negative.
Polygon clipped(const Polygon& polygon, const Patch& by, int side, double sign) {
  Polygon part;
  for (std::size_t k = 0; k < polygon.size(); ++k) {
    const Vector& next = polygon[(k + 1) % polygon.size()];
    const double here = sign * beyond_side(by, side, polygon[k]);
    const double there = sign * beyond_side(by, side, next);
    if (here >= 0) part.push_back(polygon[k]);
    if (here * there < 0) part.push_back(polygon[k] + here / (here - there) * (next - polygon[k]));
  }
  return part;
}

/// Adds the patches that make up what `cover` leaves of `patch`.
void add_uncovered(const Patch& patch, const Patch& cover, std::vector<Patch>& parts) {
  if (has_side_before(patch, cover) || has_side_before(cover, patch)) return parts.push_back(patch);
  Polygon rest(patch.corners.begin() + (patch.corners[0] == patch.corners[1] ? 1 : 0),
               patch.corners.end());
  for (int side = 0; side < 4; ++side) {
    if (cover.corners[side] == cover.corners[(side + 1) % 4]) continue;
    const Polygon out = clipped(rest, cover, side, 1);
    rest = clipped(rest, cover, side, -1);
    for (std::size_t k = 1; k + 1 < out.size(); k += 2) {
      for (const Element& part :
           flat_parts(k + 2 < out.size() ? quadrilateral(out[0], out[k], out[k + 1], out[k + 2])
                                         : triangle(out[0], out[k], out[k + 1]))) {
        if (const Patch piece(part); piece.area > 1e-5 * patch.area) parts.push_back(piece);
      }
    }
  }
}

/// Calls visit(i, j) once for each pair of patches whose boxes touch.
template <class Visit>
void for_touching(std::span<const Patch> patches, const Visit& visit) {
  const Clusters tree(patches, 12);
  std::vector<Box> boxes;
  boxes.reserve(patches.size());
  for (const std::int32_t i : tree.order)
    boxes.push_back(patches[i].box().grown(1e-7 * patches[i].radius + 1e-15));
  tree.for_pairs([&](std::int32_t a, std::int32_t b) {
    const Clusters::Cluster& first = tree.all[a];
    const Clusters::Cluster& second = tree.all[b];
    const Box reach = second.box.grown(1e-7 * (first.radius + second.radius) + 2e-15);
    if (!first.box.meets(reach)) return true;
    if (first.children != 0 || second.children != 0) return false;
    for (std::int32_t i = first.begin; i < first.end; ++i) {
      if (!boxes[i].meets(reach)) continue;
      for (std::int32_t j = a == b ? i + 1 : second.begin; j < second.end; ++j) {
        if (boxes[i].meets(boxes[j]))
          visit(std::min(tree.order[i], tree.order[j]), std::max(tree.order[i], tree.order[j]));
      }
    }
    return true;
  });
}

/// How many of the other patches a ray from a patch's centroid passes through.
int crossings(const Clusters& tree, std::span<const Patch> patches, Index from,
              const Vector& direction) {
  const Vector& start = patches[from].centroid;
  int count = 0;
  tree.search(
      [&](std::int32_t cluster) {
        return tree.all[cluster].box.grown(1e-12).meets_ray(start, direction);
      },
      [&](std::int32_t i) {
        const Patch& patch = patches[i];
        const double t = dot(patch.centroid - start, patch.normal) / dot(direction, patch.normal);
        if (i != from && t > 0 && t < HUGE_VAL && holds(patch, start + t * direction)) ++count;
      });
  return count;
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
    for (const Element& part : flat_parts(element)) {
      elements.push_back(part);
      parent.push_back(i);
      for (int c = 0; c < part.count; ++c) box.add(part.corners[c]);
    }
  }
  if (elements.empty()) reject("there are no panels with any area");

  shift = 0.5 * (box.low + box.high);
  scale = std::ldexp(1, std::ilogb(norm(box.high - box.low)));
  patches.reserve(elements.size());
  for (Element& element : elements) {
    for (Vector& corner : element.corners) corner = (1 / scale) * (corner - shift);
    Patch& patch = patches.emplace_back(element);
    if (patch.area == 0) {
      reject("{}: is too small beside the whole, which is {:.3g} across",
             name_of(parent[patches.size() - 1]), norm(box.high - box.low));
    }
    // What is left of a quadrilateral's warp would be large beside its smallest pieces.
    for (int c = 0; c < 4 && element.count == 4; ++c)
      patch.corners[c] =
          patch.corners[c] - dot(patch.corners[c] - patch.centroid, patch.normal) * patch.normal;
  }
}

void Surface::resolve_overlaps(const std::function<Contact(Index, Index)>& contact) {
  std::map<Index, std::vector<Index>> covers;
  for_touching(patches, [&](Index i, Index j) {
    const Patch& a = patches[i];
    const Patch& b = patches[j];
    const Contact allowed = contact(parent[i], parent[j]);
    if (allowed == Contact::apart && touch(a, b, 1e-9 * std::max(a.radius, b.radius) + 1e-15))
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
    } else if (holds(a, b.centroid) || holds(b, a.centroid)) {
      reject("{}: overlaps the panel at {}", name_of(parent[j]), name_of(parent[i]));
    }
  });

  if (!covers.empty()) {
    const std::vector<Patch> given = std::exchange(patches, {});
    const std::vector<Index> panels = std::exchange(parent, {});
    for (Index i = 0; i < std::ssize(given); ++i) {
      std::vector<Patch> parts{given[i]};
      if (const auto found = covers.find(i); found != covers.end()) {
        for (const Index cover : found->second) {
          for (const Patch& part : std::exchange(parts, {}))
            add_uncovered(part, given[cover], parts);
        }
      }
      patches.insert(patches.end(), parts.begin(), parts.end());
      parent.resize(patches.size(), panels[i]);
    }
  }
  for (std::size_t i = 0; i < patches.size(); ++i) patches[i].origin = static_cast<std::int32_t>(i);
}

Element Surface::restored(const Patch& patch) const {
  const int first = patch.corners[0] == patch.corners[1] ? 1 : 0;
  Element element{.count = 4 - first};
  for (int c = 0; c < element.count; ++c) element.corners[c] = restored(patch.corners[first + c]);
  return element;
}

// A ray from a closed surface crosses it an odd number of times if it starts inwards, and an even
// number if outwards. A few may slip between panels, so three vote on each side.
std::vector<int> outward_signs(std::span<const Patch> patches) {
  const Clusters tree(patches, 8);
  std::vector<int> signs;
  Index dissent = 0;
  for (Index i = 0; i < std::ssize(patches); ++i) {
    int votes = 0;
    for (int ray = 0; ray < 6; ++ray) {
      const int side = ray % 2 == 0 ? 1 : -1;
      const Vector direction =
          side * patches[i].normal + 0.8 * on_sphere((6 * i + ray) * 7 % 61, 61, 0.1);
      votes += crossings(tree, patches, i, direction) % 2 == 0 ? side : -side;
    }
    signs.push_back(votes > 0 ? 1 : -1);
    dissent += 6 - std::abs(votes);
  }
  return 20 * dissent <= std::ssize(patches) ? signs : std::vector<int>{};
}

}  // namespace kernfold::pfft::detail
