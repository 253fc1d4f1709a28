#include "host/pfft/solvers/refine.hpp"

#include <deque>
#include <numeric>

#include "host/pfft/clusters.hpp"

namespace kernfold::pfft::detail {
namespace {

/// Narrower pieces would be lost to the rounding of their corners.
constexpr double least_width = 1e-10;

void add_pieces(const Patch& patch, std::span<const double> us, std::span<const double> vs,
                std::vector<Patch>& pieces) {
  for (std::size_t j = 0; j + 1 < vs.size(); ++j) {
    for (std::size_t i = 0; i + 1 < us.size(); ++i) {
      Patch& piece = pieces.emplace_back(patch.part(us[i], us[i + 1], vs[j], vs[j + 1]));
      piece.normal = patch.normal;
      piece.origin = patch.origin;
    }
  }
}

constexpr std::array whole{0.0, 1.0};
constexpr std::array halves{0.0, 0.5, 1.0};

std::span<const double> halved_if(bool wanted) {
  return wanted ? std::span<const double>(halves) : whole;
}

/// Between the middles of the two sides that u, or v, runs from and to.
Vector axis_of(const Patch& patch, int direction) {
  return direction == 0 ? patch.at(1, 0.5) - patch.at(0, 0.5) : patch.at(0.5, 1) - patch.at(0.5, 0);
}

}  // namespace

std::vector<Patch> quartered(std::span<const Patch> patches) {
  std::vector<Patch> quarters;
  quarters.reserve(4 * patches.size());
  for (const Patch& patch : patches) add_pieces(patch, halves, halves, quarters);
  return quarters;
}

std::map<Index, std::vector<Patch>> pieces_near_features(const Model& model,
                                                         std::span<const Patch> patches,
                                                         double ratio, Index most) {
  const auto body_of = [&](Index i) { return model.material(patches[i]).body; };
  std::map<Index, std::vector<Patch>> cut;
  if (std::ranges::all_of(model.materials,
                          [&](const Material& each) { return each.body == body_of(0); }))
    return cut;

  constexpr Index several = -2;
  const Clusters tree(patches, 16);
  std::vector<Index> bodies(tree.all.size());
  for (std::size_t c = bodies.size(); c-- > 0;) {
    const auto& cluster = tree.all[c];
    Index& body = bodies[c] = body_of(tree.order[cluster.begin]);
    if (cluster.children != 0 &&
        (bodies[cluster.children] != body || bodies[cluster.children + 1] != body))
      body = several;
    for (std::int32_t k = cluster.begin; k < cluster.end && cluster.children == 0; ++k) {
      if (body_of(tree.order[k]) != body) body = several;
    }
  }

  const auto too_long = [&](const Patch& piece, Index body) {
    const Box box = piece.box();
    const std::array axes{axis_of(piece, 0), axis_of(piece, 1)};
    const std::array<double, 2> squares{dot(axes[0], axes[0]), dot(axes[1], axes[1])};
    const double reach = std::max(squares[0], squares[1]) / (ratio * ratio);
    std::array<bool, 2> found{};
    tree.search(
        [&](std::int32_t c) {
          return bodies[c] != body && !(found[0] && found[1]) &&
                 tree.all[c].box.squared_distance(box) < reach;
        },
        [&](std::int32_t other) {
          if (body_of(other) == body) return;
          const double distance = patches[other].box().squared_distance(box);
          for (int d = 0; d < 2; ++d) {
            const auto along = [&](const Vector& corner) { return dot(corner, axes[d]); };
            const auto [low, high] = std::ranges::minmax(patches[other].corners, {}, along);
            // A patch that stands on this one is a line, which both meshes see.
            const double extent =
                std::max(along(high) - along(low),
                         patches[other].area / patches[other].radius * std::sqrt(squares[d]));
            found[d] =
                found[d] || (ratio * ratio * distance < squares[d] && ratio * extent < squares[d]);
          }
        });
    return found;
  };
  for (Index i = 0; i < std::ssize(patches); ++i) {
    if (const auto [u, v] = too_long(patches[i], body_of(i)); !u && !v) continue;
    std::vector<Patch>& pieces = cut[i];
    std::deque<Patch> open{patches[i]};
    for (; !open.empty(); open.pop_front()) {
      const auto [u, v] = std::ssize(pieces) + std::ssize(open) < most
                              ? too_long(open.front(), body_of(i))
                              : std::array<bool, 2>{};
      std::vector<Patch> parts;
      add_pieces(open.front(), halved_if(u), halved_if(v), u || v ? parts : pieces);
      open.insert(open.end(), parts.begin(), parts.end());
    }
  }
  return cut;
}

std::vector<Patch> with_pieces(std::span<const Patch> patches,
                               const std::map<Index, std::vector<Patch>>& pieces) {
  std::vector<Patch> all;
  for (Index i = 0; i < std::ssize(patches); ++i) {
    const auto found = pieces.find(i);
    const auto own = found == pieces.end() ? patches.subspan(i, 1) : std::span(found->second);
    all.insert(all.end(), own.begin(), own.end());
  }
  return all;
}

std::vector<Patch> spans_halved(std::span<const Patch> pieces, std::span<const Patch> given) {
  std::vector<Patch> halved;
  for (const Patch& piece : pieces) {
    const auto cuts = [&](int d) {
      return halved_if(norm(axis_of(piece, d)) > 0.8 * norm(axis_of(given[piece.origin], d)));
    };
    add_pieces(piece, cuts(0), cuts(1), halved);
  }
  return halved;
}

// Moving a charge d from one half of a square of side h to the other has the energy 0.35 d^2 / h.
// Across a strip, h is its length. Along one, the strips beside it lean the same way, so that h is
// nearer to the width of about eight.
void add_gains(const Patch* quarters, const Scalar* charges, int components, double scale,
               Gains& gains) {
  const double area = quarters[0].area + quarters[1].area + quarters[2].area + quarters[3].area;
  for (int d = 0; d < 2; ++d) {
    const int partner = d == 0 ? 2 : 1;  // Of quarter 0, in the first half.
    const double share = (quarters[0].area + quarters[partner].area) / area;
    const double length = norm(quarters[3 - partner].centroid + quarters[3].centroid -
                               quarters[0].centroid - quarters[partner].centroid);
    for (int c = 0; c < components; ++c) {
      const auto charge = [&](int k) { return charges[k * components + c]; };
      const Scalar first = charge(0) + charge(partner);
      const Scalar second = charge(3) + charge(3 - partner);
      const double energy = 0.35 * scale * std::norm((1 - share) * first - share * second) *
                            std::min(length / area, 8 / length);
      if (!(energy > 0)) continue;
      const double before = std::sqrt(std::norm(first)) / share;
      const double after = std::sqrt(std::norm(second)) / (1 - share);
      gains[d].energy += energy;
      gains[d].lean +=
          ((after - before) / (after + before) - gains[d].lean) * energy / gains[d].energy;
    }
  }
}

// Beside an edge the density grows as a power of the distance, and leans by 0.26 or more on every
// scale. There one cut gains least, so a patch that leans so is cut again on its denser side.
std::vector<Patch> refined(std::span<const Patch> patches, const std::vector<Gains>& gains,
                           double share) {
  std::vector<double> energies;
  for (const Gains& both : gains) energies.insert(energies.end(), {both[0].energy, both[1].energy});
  std::ranges::sort(energies, std::greater());
  double left = share * std::accumulate(energies.begin(), energies.end(), 0.0);
  // A little below the last that is needed, so that patches which are alike are cut alike.
  const double least = 0.9 * *std::find_if(energies.begin(), energies.end() - 1,
                                           [&](double energy) { return (left -= energy) <= 0; });

  static constexpr std::array towards_start{0.0, 0.25, 0.5, 1.0};
  static constexpr std::array towards_end{0.0, 0.5, 0.75, 1.0};
  std::vector<Patch> pieces;
  for (std::size_t i = 0; i < patches.size(); ++i) {
    const auto cuts = [&](int d) {
      const auto [energy, lean] = gains[i][d];
      if (!(energy >= least && energy > 0) || norm(axis_of(patches[i], d)) < least_width)
        return halved_if(false);
      if (std::abs(lean) < 0.17 || energy < 3 * least) return halved_if(true);
      return std::span<const double>(lean < 0 ? towards_start : towards_end);
    };
    add_pieces(patches[i], cuts(0), cuts(1), pieces);
  }
  return pieces;
}

}  // namespace kernfold::pfft::detail
