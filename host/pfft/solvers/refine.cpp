#include "host/pfft/solvers/refine.hpp"

#include "host/pfft/tuning.hpp"

namespace kernfold::pfft::detail {
namespace {

/// Narrower pieces would be lost to the rounding of their corners.
constexpr double least_width = 1e-10;

/// A way to cut one direction. Way k makes k + 1 pieces.
struct Division {
  std::array<double, 3> places;
  double left;  ///< The share of the error that remains.
};
constexpr int ways = 4;
/// Where the density is smooth, the error falls as the square of the width.
constexpr std::array<Division, ways> even_divisions{
    {{{}, 1}, {{0.5}, 0.3}, {{1.0 / 3, 2.0 / 3}, 0.14}, {{0.25, 0.5, 0.75}, 0.08}}};
/// Beside an edge it falls as the width of the first piece, or a little faster.
constexpr std::array<Division, ways> graded_divisions{
    {{{}, 1}, {{0.3}, 0.4}, {{0.12, 0.45}, 0.2}, {{0.04, 0.17, 0.5}, 0.09}}};

bool is_singular(const Gain& gain) { return std::abs(gain.lean) > tuning::singular_lean; }

const Division& division_of(const Gain& gain, int way) {
  return (is_singular(gain) ? graded_divisions : even_divisions)[way];
}

Places places_of(const Gain& gain, int way) {
  Places places{0, 1};
  for (const double place : std::span(division_of(gain, way).places).first(way))
    places.push_back(gain.lean > 0 ? 1 - place : place);
  std::ranges::sort(places);
  return places;
}

struct Choice {
  std::array<int, 2> way;
  double pieces;
  double error;
};

/// The cuts of one patch that cost least, if each piece costs as much as an error of `price`.
Choice cheapest(const Gains& gains, double price) {
  Choice best{{}, 1, HUGE_VAL};
  for (int u = 0; u < ways; ++u) {
    for (int v = 0; v < ways; ++v) {
      const Choice next{{u, v},
                        (u + 1.0) * (v + 1.0),
                        gains[0].error * division_of(gains[0], u).left +
                            gains[1].error * division_of(gains[1], v).left};
      if (next.error + price * next.pieces < best.error + price * best.pieces) best = next;
    }
  }
  return best;
}

}  // namespace

Vector axis_of(const Patch& patch, int direction) {
  return direction == 0 ? patch.at(1, 0.5) - patch.at(0, 0.5) : patch.at(0.5, 1) - patch.at(0.5, 0);
}

void add_pieces(const Patch& patch, const Places& us, const Places& vs,
                std::vector<Patch>& pieces) {
  for (std::size_t j = 0; j + 1 < vs.size(); ++j) {
    for (std::size_t i = 0; i + 1 < us.size(); ++i) {
      Patch& piece = pieces.emplace_back(patch.part(us[i], us[i + 1], vs[j], vs[j + 1]));
      piece.normal = patch.normal;
      piece.origin = patch.origin;
    }
  }
}

void add_strips(Polygon part, const Patch& whole, const Vector& across,
                std::vector<Patch>& pieces) {
  const auto level = [&](const Vector& x) { return dot(x - whole.centroid, across); };
  if (part.size() > 4) {
    Polygon sorted = part;
    std::ranges::sort(sorted, {}, level);
    for (const double sign : {1, -1}) {
      const Polygon side = behind_plane(part, sorted[2], sign * across, 1e-9 * whole.width());
      if (side.size() < part.size()) {
        add_strips(side, whole, across, pieces);
      } else {
        add_patches(side, whole, pieces);  // Three corners are in a line.
      }
    }
    return;
  }
  if (part.size() < 3) return;
  if (part.size() == 3) {
    const auto rise = [&](int i) {
      return std::abs(level(part[(i + 1) % 3]) - level(part[(i + 2) % 3]));
    };
    std::ranges::rotate(part, part.begin() + std::ranges::min({0, 1, 2}, {}, rise));
    part.insert(part.begin(), Vector(part[0]));
  }
  Patch piece(std::array{part[0], part[1], part[2], part[3]});
  piece.normal = whole.normal;
  piece.origin = whole.origin;
  if (piece.area > 1e-12 * whole.area) pieces.push_back(piece);
}

std::vector<Patch> quartered(std::span<const Patch> patches) {
  const Places halves{0, 0.5, 1};
  std::vector<Patch> quarters;
  quarters.reserve(4 * patches.size());
  for (const Patch& patch : patches) add_pieces(patch, halves, halves, quarters);
  return quarters;
}

// The price of a piece is a Lagrange multiplier, which bisection finds.
std::vector<Patch> refined(std::span<const Patch> patches, std::span<const Gains> gains,
                           double left, double most) {
  std::vector<Gains> open(gains.begin(), gains.end());
  double whole = 0;
  for (std::size_t i = 0; i < patches.size(); ++i) {
    for (int d = 0; d < 2; ++d) {
      if (norm(axis_of(patches[i], d)) < least_width) open[i][d].error = 0;
      whole += open[i][d].error;
    }
  }
  const auto outcome = [&](double price) {
    Choice sum{};
    for (const Gains& both : open) {
      const Choice choice = cheapest(both, price);
      sum.pieces += choice.pieces;
      sum.error += choice.error;
    }
    return sum;
  };
  double low = 1e-12 * whole;
  double high = whole;
  while (high > 1.02 * low) {
    const double price = std::sqrt(low * high);
    const Choice sum = outcome(price);
    (sum.error < left * whole || sum.pieces > most ? low : high) = price;
  }
  const double price = outcome(low).pieces > most ? high : low;

  std::vector<Patch> pieces;
  for (std::size_t i = 0; i < patches.size(); ++i) {
    const auto [u, v] = cheapest(open[i], price).way;
    add_pieces(patches[i], places_of(open[i][0], u), places_of(open[i][1], v), pieces);
  }
  return pieces;
}

}  // namespace kernfold::pfft::detail
