#include "host/pfft/solvers/shadows.hpp"

#include <deque>
#include <optional>

#include "host/pfft/clusters.hpp"
#include "host/pfft/solvers/refine.hpp"
#include "host/pfft/tuning.hpp"

namespace kernfold::pfft::detail {
namespace {

/// A side of one patch, as another sees it.
struct Edge {
  Vector from;
  Vector to;
  bool is_sharp;  ///< Its shadow is a line of the mesh.
  double blur;    ///< However near it is, the feature under it is no narrower than this.
};

/// The least and the greatest offset of a patch from a point, in a direction.
std::array<double, 2> span_of(const Patch& patch, const Vector& point, const Vector& direction) {
  const auto offset = [&](const Vector& corner) { return dot(corner - point, direction); };
  const auto [low, high] = std::ranges::minmax(patch.corners, {}, offset);
  return {offset(low), offset(high)};
}

/// Cuts one patch for some edges, the most urgent cut first.
class ShadowCutter {
 public:
  ShadowCutter(double ratio, Index most) : ratio_(ratio), most_(most) {}

  [[nodiscard]] std::vector<Patch> pieces(const Patch& patch, std::vector<Edge> edges) const {
    std::vector<Patch> done;
    std::deque<std::pair<Patch, std::vector<Edge>>> open;
    for (open.emplace_back(patch, std::move(edges)); !open.empty(); open.pop_front()) {
      const Patch& piece = open.front().first;
      std::vector<Edge> near;
      Cut best;
      for (const Edge& edge : open.front().second) {
        const double distance = distance_between(piece, edge.from, edge.to);
        if (ratio_ * distance >= 2 * piece.radius) continue;
        near.push_back(edge);
        if (const Cut cut = cut_for(piece, edge, distance); cut.urgency > best.urgency) best = cut;
      }
      const bool is_wanted = best.urgency > 0 && std::ssize(done) + std::ssize(open) < most_;
      const std::vector<Patch> parts = is_wanted ? made(piece, best) : std::vector<Patch>{};
      if (parts.size() < 2) {
        done.push_back(piece);
      } else {
        for (const Patch& part : parts) open.emplace_back(part, near);
      }
    }
    return done;
  }

 private:
  /// At the share `place` of one of a patch's own directions, or else along the line through
  /// `point` that is normal to `across`.
  struct Cut {
    double urgency = 0;
    int direction = -1;
    double place = 0;
    Vector point{};
    Vector across{};
    double margin = 0;
  };

  /// Where to cut a span of offsets from a feature at 0: through the feature, or else at the first
  /// of the fewest equal steps in the logarithm.
  [[nodiscard]] double place_in(double low, double high, double feature) const {
    if (low < -feature / 2 && high > feature / 2) return 0;
    const double growth = (high - low) / feature;
    const double step =
        feature *
        std::pow(growth, 1 / std::max(2.0, std::ceil(std::log(growth) / std::log(ratio_))));
    return low + high > 0 ? low + step : high - step;
  }

  // Long edges come first, so that the cuts of short ones stay within their strips.
  [[nodiscard]] Cut cut_for(const Patch& piece, const Edge& edge, double distance) const {
    const double feature = std::max(distance, edge.blur);
    const Vector middle = 0.5 * (edge.from + edge.to);
    Vector across = cross(piece.normal, edge.to - edge.from);
    const double length = norm(across);
    if (length > ratio_ * (edge.is_sharp ? distance : feature) && length > 1e-6 * piece.radius) {
      across = (1 / length) * across;
      const auto [low, high] = span_of(piece, middle, across);
      const double width = high - low;
      const double margin = std::max(distance / 2, 1e-6 * width);
      if (edge.is_sharp && width > ratio_ * distance && low < -margin && high > margin)
        return {.urgency = 8 + length, .point = middle, .across = across, .margin = margin / 2};
      if (length > ratio_ * feature) {
        if (width <= ratio_ * feature) return {};
        return {.urgency = 4 + length,
                .point = middle + place_in(low, high, feature) * across,
                .across = across,
                .margin = feature / 4};
      }
    }
    const int d = norm(axis_of(piece, 0)) > norm(axis_of(piece, 1)) ? 0 : 1;
    const Vector axis = axis_of(piece, d);
    const double width = norm(axis);
    if (width <= ratio_ * feature) return {};
    const double low = dot(piece.at(0.5, 0.5) - middle, axis) / width - width / 2;
    return {.urgency = 1 - feature / width,
            .direction = d,
            .place = (place_in(low, low + width, feature) - low) / width};
  }

  static std::vector<Patch> made(const Patch& piece, const Cut& cut) {
    std::vector<Patch> parts;
    if (cut.direction >= 0) {
      std::array<Places, 2> places{Places{0, 1}, Places{0, 1}};
      places[cut.direction] = {0, cut.place, 1};
      add_pieces(piece, places[0], places[1], parts);
      return parts;
    }
    for (const double sign : {1, -1}) {
      add_strips(behind_plane(polygon_of(piece), cut.point, sign * cut.across, cut.margin), piece,
                 cut.across, parts);
    }
    return parts;
  }

  double ratio_;
  Index most_;
};

/// Finds the edges that are near a patch.
class EdgeSearch {
 public:
  EdgeSearch(const Model& model, std::span<const Patch> patches)
      : model_(model), patches_(patches), tree_(patches, 16), bodies_(tree_.all.size()) {
    for (std::size_t c = bodies_.size(); c-- > 0;) {
      const auto& cluster = tree_.all[c];
      Index& body = bodies_[c] = body_of(tree_.order[cluster.begin]);
      if (cluster.children != 0 &&
          (bodies_[cluster.children] != body || bodies_[cluster.children + 1] != body))
        body = several;
      for (std::int32_t k = cluster.begin; k < cluster.end && cluster.children == 0; ++k) {
        if (body_of(tree_.order[k]) != body) body = several;
      }
    }
  }

  /// The edges of other bodies that are near a patch, and its own where another conductor is.
  ///
  /// Between two conductors the field of a sharp edge changes on the scale of their gap, on both.
  /// Where one is an interface, it changes on that of the body that has the edge. But a film's loss
  /// is spread evenly over all the scales down to its thickness.
  [[nodiscard]] std::vector<Edge> features_of(Index i, double ratio) {
    const Index body = body_of(i);
    std::vector<Edge> found;
    std::vector<Index> conductors;
    for_near(
        patches_[i].box(), 2 * patches_[i].radius / ratio,
        [&](std::int32_t c) { return bodies_[c] != body; },
        [&](Index other) {
          if (body_of(other) == body) return;
          if (body >= 0 && body_of(other) >= 0) conductors.push_back(other);
          for (const std::optional<Edge>& edge : edges_of(other)) {
            if (edge) found.push_back(body_of(other) >= 0 ? seen_from(i, other, *edge) : *edge);
          }
        });
    if (conductors.empty()) return found;
    for (const std::optional<Edge>& own : edges_of(i)) {
      if (!own || !own->is_sharp) continue;
      double gap = HUGE_VAL;
      for (const Index other : conductors)
        gap = std::min(gap, distance_between(patches_[other], own->from, own->to));
      found.push_back({own->from, own->to, false, std::max(gap, tuning::sharpest * own->blur)});
    }
    return found;
  }

  /// Whether a patch reaches from one sharp edge to another in a direction.
  [[nodiscard]] bool is_strip(Index i, int direction) {
    const auto is_end = [&](int side) {
      const std::optional<Edge>& edge = edges_of(i)[side];
      return edge ? edge->is_sharp
                  : patches_[i].corners[side] == patches_[i].corners[(side + 1) % 4];
    };
    return is_end(1 - direction) && is_end(3 - direction);
  }

  /// The sides of the patches across a lossy film from this one, where they run along its own.
  [[nodiscard]] std::vector<Edge> across_films(Index i) const {
    const Patch& patch = patches_[i];
    const double reach = 2 * patch.radius / tuning::film_ratio;
    std::vector<Edge> found;
    for_near(
        patch.box(), reach, [](std::int32_t) { return true; },
        [&](Index j) {
          const Patch& other = patches_[j];
          const double height = std::abs(dot(other.centroid - patch.centroid, patch.normal));
          if (!(is_lossy(i) || is_lossy(j)) || height > reach || height < 1e-7 * reach ||
              std::abs(dot(other.normal, patch.normal)) < 1 - 1e-9)
            return;
          for (int k = 0; k < 4; ++k) {
            const Edge edge{other.corners[k], other.corners[(k + 1) % 4], true, HUGE_VAL};
            const Vector side = edge.to - edge.from;
            const auto runs_along = [&](int d) {
              const Vector axis = axis_of(patch, d);
              return norm(cross(side, axis)) < 1e-6 * norm(side) * norm(axis);
            };
            if (runs_along(0) || runs_along(1)) found.push_back(edge);
          }
        });
    return found;
  }

 private:
  using Sides = std::array<std::optional<Edge>, 4>;
  static constexpr Index several = -2;

  [[nodiscard]] Index body_of(Index i) const { return model_.material(patches_[i]).body; }
  /// Whether it is an interface beside a lossy medium.
  [[nodiscard]] bool is_lossy(Index i) const {
    return model_.material(patches_[i]).diagonal.imag() != 0;
  }

  /// The width of a conductor's edge, or less if another conductor is near and confines its field,
  /// as beside a strip over its ground.
  [[nodiscard]] double range_of(Index owner, const Edge& edge) const {
    Box box;
    box.add(edge.from);
    box.add(edge.to);
    double range = edge.blur;
    const auto is_other = [&](Index body) { return body != -1 && body != body_of(owner); };
    for_near(
        box, range, [&](std::int32_t c) { return is_other(bodies_[c]); },
        [&](Index j) {
          if (is_other(body_of(j)))
            range =
                std::min(range, tuning::fringe * distance_between(patches_[j], edge.from, edge.to));
        });
    return std::max(range, tuning::sharpest * edge.blur);
  }

  /// For an edge of the conductor's patch `owner`.
  [[nodiscard]] Edge seen_from(Index i, Index owner, Edge edge) const {
    if (!edge.is_sharp) return edge;
    const double width = edge.blur;
    edge.blur = body_of(i) >= 0 ? tuning::sharpest * width
                                : tuning::sharpest_on_interface * range_of(owner, edge);
    if (!is_lossy(i)) return edge;
    // The side of a film that the edge touches is cut to match the other.
    if (const double gap = distance_between(patches_[i], edge.from, edge.to); gap > 1e-7 * width)
      edge.blur = std::min(edge.blur, gap);
    return edge;
  }

  template <class Enters, class Visit>
  void for_near(const Box& box, double reach, const Enters& enters, const Visit& visit) const {
    tree_.search(
        [&](std::int32_t c) {
          return enters(c) && tree_.all[c].box.squared_distance(box) < reach * reach;
        },
        [&](std::int32_t i) {
          if (patches_[i].box().squared_distance(box) < reach * reach) visit(i);
        });
  }

  /// A patch's sides, but for those where its surface goes on flat. Each is blurred by the width of
  /// the widest patch that meets there.
  const Sides& edges_of(Index i) {
    const auto [place, is_new] = edges_.try_emplace(i);
    const Patch& patch = patches_[i];
    for (int k = 0; k < 4 && is_new; ++k) {
      Edge edge{patch.corners[k], patch.corners[(k + 1) % 4], false, 0};
      if (edge.from == edge.to) continue;
      const Vector along = (1 / norm(edge.to - edge.from)) * (edge.to - edge.from);
      const Vector point = edge.from + 0.46 * (edge.to - edge.from);  // Seldom another's corner.
      const double contact = 1e-3 * patch.width();
      Index meeting = 0;
      double cosine = 1;
      for_near(
          {point, point}, contact, [](std::int32_t) { return true; },
          [&](Index j) {
            const Patch& other = patches_[j];
            if (body_of(j) != body_of(i) || distance_between(other, point, point) > contact) return;
            const auto [low, high] = span_of(other, point, cross(other.normal, along));
            edge.blur = std::max(edge.blur, high - low);
            cosine = std::min(cosine, std::abs(dot(other.normal, patch.normal)));
            ++meeting;
          });
      edge.is_sharp = meeting < 2 || cosine < tuning::sharp_cosine;
      if (edge.is_sharp || cosine < 1 - 1e-9) place->second[k] = edge;
    }
    return place->second;
  }

  const Model& model_;
  std::span<const Patch> patches_;
  Clusters tree_;
  std::vector<Index> bodies_;  ///< Of each cluster.
  std::map<Index, Sides> edges_;
};

// The halves of a strip between two edges have equal charges, so quartering it would show little.
void add_with_strips_halved(const Patch& piece, std::span<const Vector> strips,
                            std::vector<Patch>& mesh) {
  const auto places = [&](int d) {
    const auto is_spanned = [&](const Vector& axis) {
      return std::abs(dot(axis_of(piece, d), axis)) > 0.8 * dot(axis, axis);
    };
    return std::ranges::any_of(strips, is_spanned) ? Places{0, 0.5, 1} : Places{0, 1};
  };
  add_pieces(piece, places(0), places(1), mesh);
}

constexpr Index most_pieces = 1 << 16;

/// A cut goes on to the far side of its patch, and so may call for another across the film. Cuts
/// that are left unmatched spoil the loss, and a few rounds match them all.
std::vector<Patch> with_films_matched(const Model& model, std::vector<Patch> mesh) {
  const ShadowCutter cutter(tuning::film_ratio, most_pieces);
  for (int round = 0; round < 8; ++round) {
    const EdgeSearch search(model, mesh);
    std::vector<Patch> matched;
    for (Index i = 0; i < std::ssize(mesh); ++i) {
      const std::vector<Patch> pieces = cutter.pieces(mesh[i], search.across_films(i));
      matched.insert(matched.end(), pieces.begin(), pieces.end());
    }
    if (matched.size() == mesh.size()) break;
    mesh = std::move(matched);
  }
  return mesh;
}

}  // namespace

std::map<Index, std::vector<Patch>> pieces_near_features(const Model& model,
                                                         std::span<const Patch> patches,
                                                         double ratio, Index most) {
  std::map<Index, std::vector<Patch>> cut;
  const auto is_like_first = [&](const Material& each) {
    return each.body == model.materials[0].body;
  };
  if (std::ranges::all_of(model.materials, is_like_first)) return cut;
  EdgeSearch search(model, patches);
  const ShadowCutter cutter(ratio, most);
  for (Index i = 0; i < std::ssize(patches); ++i) {
    std::vector<Patch> pieces = cutter.pieces(patches[i], search.features_of(i, ratio));
    if (pieces.size() > 1) cut[i] = std::move(pieces);
  }
  return cut;
}

std::vector<Patch> cut_along_shadows(const Model& model, std::span<const Patch> patches) {
  EdgeSearch search(model, patches);
  const ShadowCutter cutter(tuning::feature_ratio, most_pieces);
  std::vector<Patch> mesh;
  for (Index i = 0; i < std::ssize(patches); ++i) {
    std::vector<Vector> strips;
    for (int d = 0; d < 2; ++d) {
      if (search.is_strip(i, d)) strips.push_back(axis_of(patches[i], d));
    }
    for (const Patch& piece :
         cutter.pieces(patches[i], search.features_of(i, tuning::feature_ratio)))
      add_with_strips_halved(piece, strips, mesh);
  }
  if (model.is_lossy) return with_films_matched(model, std::move(mesh));
  return mesh;
}

}  // namespace kernfold::pfft::detail
