// How patches meet each other, and what a ray meets.
#pragma once

#include <optional>

#include "host/core/disjoint_sets.hpp"
#include "host/pfft/clusters.hpp"

namespace kernfold::pfft::detail {

using kernfold::detail::DisjointSets;

/// It is flat and convex.
using Polygon = std::vector<Vector>;

Polygon polygon_of(const Patch& patch);
/// The part that is not in front of the plane through `point`. A corner within `margin` of that
/// counts as on it, so that no sliver is cut off there.
Polygon behind_plane(const Polygon& polygon, const Vector& point, const Vector& normal,
                     double margin = 0);
/// Adds the patches that make up a part of `whole`, but for slivers.
void add_patches(const Polygon& part, const Patch& whole, std::vector<Patch>& patches);

/// From a patch to the segment from a to b, which does not pass through its interior.
double distance_between(const Patch& patch, const Vector& a, const Vector& b);

/// Calls visit(i, j), with i < j, for each pair of patches whose boxes come within `margin` of
/// their radii.
void for_touching(std::span<const Patch> patches, double margin,
                  const std::function<void(Index, Index)>& visit);

/// For corner c of patch i, at 4 i + c, a number that it shares with the corners at the same place.
std::vector<Index> vertices_of(std::span<const Patch> patches);

/// The sides that exactly two patches share. Side c runs from corner c, and is numbered as that is.
std::vector<std::array<Index, 2>> shared_sides(std::span<const Index> vertices);

/// The corner at which a side ends.
constexpr Index end_of(Index side) { return side / 4 * 4 + (side + 1) % 4; }

/// Finds the patches that are near a point, or on a ray from one of them.
class PatchFinder {
 public:
  struct Hit {
    Index patch;
    double distance;
    bool is_in_front;  ///< Whether the ray meets the side that the normal points to.
    /// False near an edge, where rounded corners may let a ray pass or meet the wrong side.
    bool is_certain;
  };

  /// It refers to the patches.
  explicit PatchFinder(std::span<const Patch> patches) : patches_(patches), tree_(patches, 8) {}

  struct Ray {
    Index patch;
    Vector start;
    Vector direction;
  };
  /// One of a sequence that spreads evenly over a patch and the directions on one side of it.
  [[nodiscard]] Ray ray(Index patch, bool in_front, Index number) const;

  [[nodiscard]] std::optional<Hit> first_hit(const Ray& ray) const;
  /// In no order.
  [[nodiscard]] std::vector<Hit> all_hits(const Ray& ray) const;

  /// Whether any patch but `except` comes within about `reach` of a point.
  [[nodiscard]] bool has_patch_near(const Vector& point, double reach, Index except) const;

 private:
  /// Calls visit(hit) for those within `reach`, which it may shorten.
  template <class Visit>
  void trace(const Ray& ray, const double& reach, const Visit& visit) const;

  std::span<const Patch> patches_;
  Clusters tree_;
};

/// The patches may face either way.
std::vector<Enclosure> closed_surfaces(std::span<const Patch> patches);

}  // namespace kernfold::pfft::detail
