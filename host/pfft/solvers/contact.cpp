#include "host/pfft/solvers/contact.hpp"

#include <map>

namespace kernfold::pfft::detail {
namespace {

/// How far a corner that was written to six digits may be out, beside a patch's radius.
constexpr double corner_rounding = 1e-5;

/// A ray from a closed surface crosses it an odd number of times if it starts inwards, and an even
/// number if outwards. A few may slip between panels, so two vote on each side. The result is empty
/// if they disagree, or if the outward areas do not add up to nothing.
std::vector<Vector> outward_normals(std::span<const Patch> patches) {
  const PatchFinder finder(patches);
  std::vector<Vector> normals;
  Vector sum{};
  double area = 0;
  Index dissent = 0;
  for (Index i = 0; i < std::ssize(patches); ++i) {
    int votes = 0;
    for (Index k = 0, cast = 0; k < 12 && (cast < 2 || std::abs(votes) < 2); ++k) {
      const auto hits = finder.all_hits(finder.ray(i, k % 2 == 0, k));
      if (!std::ranges::all_of(hits, &PatchFinder::Hit::is_certain)) continue;
      votes += (hits.size() % 2 == 0) == (k % 2 == 0) ? 1 : -1;
      ++cast;
    }
    if (std::abs(votes) < 2 && 50 * ++dissent > std::ssize(patches)) return {};
    normals.push_back((votes > 0 ? 1 : -1) * patches[i].normal);
    sum = sum + patches[i].area * normals.back();
    area += patches[i].area;
  }
  return norm(sum) < 1e-3 * area ? normals : std::vector<Vector>{};
}

/// Between the segments from p along u, and from q along v.
double squared_distance_of_segments(const Vector& p, const Vector& u, const Vector& q,
                                    const Vector& v) {
  const auto share = [](double part, double whole) {
    return whole > 0 ? std::clamp(part / whole, 0.0, 1.0) : 0.0;
  };
  const Vector w = q - p;
  const Vector normal = cross(u, v);
  const double nearest = share(dot(cross(w, v), normal), dot(normal, normal));
  const double t = share(dot(nearest * u - w, v), dot(v, v));
  const Vector gap = w + t * v - share(dot(w + t * v, u), dot(u, u)) * u;
  return dot(gap, gap);
}

}  // namespace

Polygon polygon_of(const Patch& patch) {
  return {patch.corners.begin() + (patch.corners[0] == patch.corners[1] ? 1 : 0),
          patch.corners.end()};
}

Polygon behind_plane(const Polygon& polygon, const Vector& point, const Vector& normal,
                     double margin) {
  const auto height = [&](const Vector& corner) {
    const double found = dot(corner - point, normal);
    return std::abs(found) <= margin ? 0 : found;
  };
  Polygon part;
  for (std::size_t k = 0; k < polygon.size(); ++k) {
    const Vector& next = polygon[(k + 1) % polygon.size()];
    const double here = height(polygon[k]);
    const double there = height(next);
    if (here <= 0) part.push_back(polygon[k]);
    if (here * there < 0) part.push_back(polygon[k] + here / (here - there) * (next - polygon[k]));
  }
  return part;
}

void add_patches(const Polygon& part, const Patch& whole, std::vector<Patch>& patches) {
  for (std::size_t k = 1; k + 1 < part.size(); k += 2) {
    for (const Element& element :
         flat_parts(k + 2 < part.size() ? quadrilateral(part[0], part[k], part[k + 1], part[k + 2])
                                        : triangle(part[0], part[k], part[k + 1]))) {
      Patch piece(element);
      piece.origin = whole.origin;
      if (piece.width() > 1e-7 * whole.width()) patches.push_back(piece);
    }
  }
}

double distance_between(const Patch& patch, const Vector& a, const Vector& b) {
  double least = HUGE_VAL;
  for (int i = 0; i < 4; ++i) {
    const Vector side = patch.corners[(i + 1) % 4] - patch.corners[i];
    least =
        std::min(least, std::sqrt(squared_distance_of_segments(patch.corners[i], side, a, b - a)));
  }
  for (const Vector& end : {a, b}) {
    if (patch.outside_by(end) <= 0)
      least = std::min(least, std::abs(dot(end - patch.centroid, patch.normal)));
  }
  return least;
}

void for_touching(std::span<const Patch> patches, double margin,
                  const std::function<void(Index, Index)>& visit) {
  const Clusters tree(patches, 12);
  std::vector<Box> boxes;
  boxes.reserve(patches.size());
  for (const std::int32_t i : tree.order)
    boxes.push_back(patches[i].box().grown(margin * patches[i].radius + 1e-15));
  tree.for_pairs([&](std::int32_t a, std::int32_t b) {
    const Clusters::Cluster& first = tree.all[a];
    const Clusters::Cluster& second = tree.all[b];
    const Box reach = second.box.grown(margin * (first.radius + second.radius) + 2e-15);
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

// The corners are sorted along a direction in which a mesh is unlikely to have rows of them, so
// each is compared with few others.
std::vector<Index> vertices_of(std::span<const Patch> patches) {
  const auto point = [&](Index corner) { return patches[corner / 4].corners[corner % 4]; };
  const auto reach = [&](Index corner) {
    const Patch& patch = patches[corner / 4];
    return std::min(corner_rounding, 1e-3 * patch.width());
  };
  std::vector<std::pair<double, Index>> sorted;
  sorted.reserve(4 * patches.size());
  for (Index corner = 0; corner < 4 * std::ssize(patches); ++corner)
    sorted.emplace_back(dot(point(corner), Vector{0.7213, 0.5440, 0.4099}), corner);
  std::ranges::sort(sorted);
  DisjointSets same(std::ssize(sorted));
  for (auto first = sorted.begin(); first != sorted.end(); ++first) {
    const auto [place, a] = *first;
    for (auto next = first + 1; next != sorted.end() && next->first - place <= reach(a); ++next) {
      const Index b = next->second;
      if (norm(point(a) - point(b)) <= std::min(reach(a), reach(b))) same.join(a, b);
      if (point(a) == point(b)) break;  // That one finds the rest.
    }
  }
  std::vector<Index> vertices(sorted.size());
  for (Index corner = 0; corner < std::ssize(sorted); ++corner)
    vertices[corner] = same.root(corner);
  return vertices;
}

std::vector<std::array<Index, 2>> shared_sides(std::span<const Index> vertices) {
  std::vector<std::pair<std::pair<Index, Index>, Index>> sides;
  for (Index side = 0; side < std::ssize(vertices); ++side) {
    if (vertices[side] != vertices[end_of(side)])
      sides.emplace_back(std::minmax(vertices[side], vertices[end_of(side)]), side);
  }
  std::ranges::sort(sides);
  std::vector<std::array<Index, 2>> pairs;
  for (auto first = sides.begin(); first != sides.end();) {
    const auto end = std::find_if(first, sides.end(),
                                  [&](const auto& side) { return side.first != first->first; });
    if (end - first == 2) pairs.push_back({first[0].second, first[1].second});
    first = end;
  }
  return pairs;
}

// Multiples of irrational numbers fill the four dimensions evenly. A point on a sphere that touches
// the patch gives directions by Lambert's law.
PatchFinder::Ray PatchFinder::ray(Index patch, bool in_front, Index number) const {
  const auto count = static_cast<double>(1 + number + 37 * (2 * patch + (in_front ? 1 : 0)));
  const auto draw = [&](double step) { return std::fmod(count * step, 1); };
  const Patch& from = patches_[patch];
  const Vector direction =
      (in_front ? 1 : -1) * from.normal +
      0.98 * on_sphere(static_cast<Index>(1000 * draw(0.8566748839)), 1000, draw(0.7338918566));
  return {patch, from.at(0.05 + 0.9 * draw(0.6287067210), 0.05 + 0.9 * draw(0.5385972572)),
          (1 / norm(direction)) * direction};
}

template <class Visit>
void PatchFinder::trace(const Ray& ray, const double& reach, const Visit& visit) const {
  tree_.search(
      [&](std::int32_t c) {
        const Clusters::Cluster& cluster = tree_.all[c];
        return cluster.box.grown(corner_rounding * cluster.radius)
            .meets_ray(ray.start, ray.direction, reach);
      },
      [&](std::int32_t i) {
        const Patch& patch = patches_[i];
        const double height = dot(ray.start - patch.centroid, patch.normal);
        const double slope = dot(ray.direction, patch.normal);
        if (i == ray.patch || height * slope >= 0 || std::abs(height) > reach * std::abs(slope))
          return;
        const Vector point = ray.start - height / slope * ray.direction;
        if (const Vector arm = point - patch.centroid;
            dot(arm, arm) > 1.01 * patch.radius * patch.radius)
          return;
        const double outside = patch.outside_by(point);
        const double margin = corner_rounding * patch.radius;
        if (outside < margin) visit(Hit{i, -height / slope, height > 0, outside < -margin});
      });
}

std::optional<PatchFinder::Hit> PatchFinder::first_hit(const Ray& ray) const {
  std::optional<Hit> first;
  double reach = 1e100;
  trace(ray, reach, [&](const Hit& hit) { first = hit, reach = hit.distance; });
  return first;
}

std::vector<PatchFinder::Hit> PatchFinder::all_hits(const Ray& ray) const {
  std::vector<Hit> hits;
  trace(ray, 1e100, [&](const Hit& hit) { hits.push_back(hit); });
  return hits;
}

bool PatchFinder::has_patch_near(const Vector& point, double reach, Index except) const {
  const Box around = Box{point, point}.grown(reach);
  bool found = false;
  tree_.search([&](std::int32_t c) { return !found && tree_.all[c].box.meets(around); },
               [&](std::int32_t i) {
                 const Patch& patch = patches_[i];
                 found = found || (i != except &&
                                   std::abs(dot(point - patch.centroid, patch.normal)) <= reach &&
                                   patch.box().meets(around) && patch.outside_by(point) <= reach);
               });
  return found;
}

// Patches that share sides are tried first, which sets a body apart from its fins and from bodies
// that overlap it. Those that are left may be faces whose meshes share only corners.
std::vector<Enclosure> closed_surfaces(std::span<const Patch> patches) {
  const Index count = std::ssize(patches);
  const std::vector<Index> vertices = vertices_of(patches);
  std::vector<Enclosure> result(count);
  Index found = 0;
  const auto try_groups = [&](DisjointSets& groups) {
    std::map<Index, std::vector<Index>> members;
    for (Index i = 0; i < count; ++i) {
      if (result[i].surface < 0) members[groups.root(i)].push_back(i);
    }
    for (const auto& [root, group] : members) {
      std::vector<Patch> own;
      for (const Index i : group) own.push_back(patches[i]);
      const std::vector<Vector> normals = outward_normals(own);
      for (std::size_t k = 0; k < normals.size(); ++k) result[group[k]] = {found, normals[k]};
      found += normals.empty() ? 0 : 1;
    }
  };
  DisjointSets groups(count);
  for (const auto [a, b] : shared_sides(vertices)) groups.join(a / 4, b / 4);
  try_groups(groups);
  for (Index corner = 0; corner < 4 * count; ++corner)
    groups.join(corner / 4, vertices[corner] / 4);
  try_groups(groups);
  return result;
}

}  // namespace kernfold::pfft::detail
