#include "host/pfft/solvers/faces.hpp"

#include "host/pfft/solvers/contact.hpp"

namespace kernfold::pfft::detail {
namespace {

/// How far a corner may be from its place, in a model of unit size. Binary STL files have 24 bits.
constexpr double float_rounding = 5e-7;

bool are_one_face(const Model& model, const Patch& a, const Patch& b) {
  const Material& material = model.material(a);
  const double cosine = dot(a.normal, b.normal);
  const bool has_sides = material.body < 0 || material.outer != 0.0;
  return (has_sides ? cosine : std::abs(cosine)) > 1 - 1e-6 && material == model.material(b) &&
         !model.is_curved(a) && !model.is_curved(b);
}

/// Sweeps a line over a face, parallel to the longest side of its outline. Between the levels of
/// two corners the face is a row of trapezoids. One that continues another below it is joined to
/// that.
class TrapezoidSweep {
 public:
  TrapezoidSweep(std::span<const Patch> members, const Vector& normal) {
    const std::vector<Index> vertices = vertices_of(members);
    std::vector<bool> is_inner(vertices.size());
    for (const auto [one, other] : shared_sides(vertices)) is_inner[one] = is_inner[other] = true;
    const auto corner = [&](Index c) { return members[vertices[c] / 4].corners[vertices[c] % 4]; };
    for (Index side = 0; side < std::ssize(vertices); ++side) {
      if (!is_inner[side] && vertices[side] != vertices[end_of(side)])
        outline_.push_back({corner(side), corner(end_of(side))});
    }
    if (outline_.empty()) return;
    const auto [a, b] =
        std::ranges::max(outline_, {}, [](const Ends& e) { return norm(e[1] - e[0]); });
    along_ = (1 / norm(b - a)) * (b - a);
    up_ = cross(normal, along_);
    for (Ends& ends : outline_) {
      if (dot(ends[1] - ends[0], up_) < 0) std::swap(ends[0], ends[1]);
      levels_.insert(levels_.end(), {dot(ends[0], up_), dot(ends[1], up_)});
    }
    std::ranges::sort(levels_);
    const auto repeats = std::ranges::unique(
        levels_, [](double low, double high) { return high - low <= float_rounding; });
    levels_.erase(repeats.begin(), repeats.end());
  }

  /// Each has the corners lower left, lower right, upper right and upper left.
  [[nodiscard]] std::vector<std::array<Vector, 4>> trapezoids() const {
    std::vector<std::array<Vector, 4>> all;
    std::vector<std::size_t> below;
    for (std::size_t k = 0; k + 1 < levels_.size(); ++k) {
      const std::vector<Ends> walls = walls_between(levels_[k], levels_[k + 1]);
      std::vector<std::size_t> row;
      for (std::size_t w = 0; w + 1 < walls.size(); w += 2) {
        const Ends& left = walls[w];
        const Ends& right = walls[w + 1];
        const auto continued = std::ranges::find_if(below, [&](std::size_t t) {
          return continues(all[t][0], all[t][3], left) && continues(all[t][1], all[t][2], right);
        });
        row.push_back(continued == below.end() ? all.size() : *continued);
        if (continued == below.end()) all.push_back({left[0], right[0]});
        all[row.back()][2] = right[1];
        all[row.back()][3] = left[1];
      }
      below = std::move(row);
    }
    return all;
  }

 private:
  using Ends = std::array<Vector, 2>;

  /// The parts of the outline between two neighbouring levels, from left to right.
  [[nodiscard]] std::vector<Ends> walls_between(double low, double high) const {
    std::vector<Ends> walls;
    for (const Ends& ends : outline_) {
      const double from = dot(ends[0], up_);
      const double to = dot(ends[1], up_);
      if (from >= high || to < high) continue;
      const auto at = [&](double level) {
        return ends[0] + (level - from) / (to - from) * (ends[1] - ends[0]);
      };
      walls.push_back(
          {from >= low ? ends[0] : at(low), to - high <= float_rounding ? ends[1] : at(high)});
    }
    std::ranges::sort(walls, {}, [&](const Ends& wall) { return dot(wall[0] + wall[1], along_); });
    return walls;
  }

  static bool continues(const Vector& start, const Vector& end, const Ends& wall) {
    const Vector whole = wall[1] - start;
    return norm(wall[0] - end) <= float_rounding &&
           norm(cross(end - start, whole)) <= float_rounding * norm(whole);
  }

  std::vector<Ends> outline_;  ///< Each side, with its lower end first.
  std::vector<double> levels_;
  Vector along_{};
  Vector up_{};
};

/// A face's trapezoids, or nothing if they are more than its patches or do not make up the same
/// face.
std::vector<Patch> divided_anew(std::span<const Patch> members) {
  const Patch& first = members[0];
  Vector normal{};
  double area = 0;
  for (const Patch& patch : members) {
    normal = normal + std::copysign(patch.area, dot(patch.normal, first.normal)) * patch.normal;
    area += patch.area;
  }
  normal = (1 / norm(normal)) * normal;
  for (const Patch& patch : members) {
    for (const Vector& corner : patch.corners) {
      if (std::abs(dot(corner - first.centroid, normal)) > float_rounding) return {};
    }
  }

  std::vector<Patch> pieces;
  double covered = 0;
  for (std::array<Vector, 4> c : TrapezoidSweep(members, normal).trapezoids()) {
    if (c[2] == c[3]) std::ranges::rotate(c, c.begin() + 2);  // A triangle's apex comes first.
    const Patch warped(c);
    if (warped.area == 0) continue;
    pieces.emplace_back(warped.flattened()).origin = first.origin;
    covered += warped.area;
  }
  if (pieces.size() > members.size() || std::abs(covered - area) > 1e-4 * area) return {};
  return pieces;
}

/// Adds what a piece has in common with a given patch in its plane, as parts of that patch.
void add_overlap(Patch piece, const Patch& given, std::vector<Patch>& parts) {
  Polygon common = polygon_of(piece);
  for (int i = 0; i < 4; ++i) {
    const Vector outward = cross(given.corners[(i + 1) % 4] - given.corners[i], given.normal);
    common = behind_plane(common, given.corners[i], outward, 1e-7 * piece.width() * norm(outward));
  }
  piece.origin = given.origin;
  add_patches(common, piece, parts);
}

}  // namespace

Faces::Faces(const Model& model, std::span<const Patch> given) {
  DisjointSets faces(std::ssize(given));
  for (const auto [one, other] : shared_sides(vertices_of(given))) {
    if (are_one_face(model, given[one / 4], given[other / 4])) faces.join(one / 4, other / 4);
  }
  for (const std::vector<Index>& face : faces.sets()) {
    std::vector<Patch> members;
    members.reserve(face.size());
    for (const Index i : face) members.push_back(given[i]);
    const auto is_triangle = [](const Patch& patch) {
      return patch.corners[0] == patch.corners[1];
    };
    const std::vector<Patch> pieces =
        members.size() > 1 && std::ranges::any_of(members, is_triangle) ? divided_anew(members)
                                                                        : std::vector<Patch>{};
    const std::vector<Patch>& kept = pieces.empty() ? members : pieces;
    patches.insert(patches.end(), kept.begin(), kept.end());
    if (!pieces.empty()) members_[face[0]] = std::move(members);
  }
}

Faces::Overlaps Faces::overlaps(std::span<const Patch> pieces) const {
  std::map<Index, Clusters> trees;
  for (const auto& [origin, members] : members_) trees.try_emplace(origin, members, 8);
  Overlaps result;
  for (Index i = 0; i < std::ssize(pieces); ++i) {
    const Patch& piece = pieces[i];
    std::vector<Patch> parts;
    if (const auto found = trees.find(piece.origin); found != trees.end()) {
      const Box box = piece.box().grown(float_rounding);
      const std::vector<Patch>& members = members_.at(piece.origin);
      found->second.search([&](std::int32_t c) { return found->second.all[c].box.meets(box); },
                           [&](std::int32_t k) { add_overlap(piece, members[k], parts); });
    }
    if (parts.empty()) parts.push_back(piece);
    double area = 0;
    for (const Patch& part : parts) area += part.area;
    for (const Patch& part : parts) {
      result.parts.push_back(part);
      result.pieces.push_back(i);
      result.shares.push_back(part.area / area);
    }
  }
  return result;
}

}  // namespace kernfold::pfft::detail
