// Chooses the grids of a precorrected FFT. A finer grid costs more in FFTs and less in near pairs,
// and a wider stencil trades one for the other again, so there is no formula for the best. Instead
// each candidate is priced from counts, and the cheapest that fits in memory is kept.
#include "host/pfft/grid/layout.hpp"

#include <bitset>
#include <iterator>
#include <numbers>

#include "host/core/capacity.hpp"
#include "host/core/validate.hpp"

namespace kernfold::pfft::detail {
namespace {

constexpr int most_grids = 8;
constexpr double longest_piece = 1.2;  // In spacings.

double cuts_of(double side, double spacing) {
  return std::max(1.0, std::ceil(side / (longest_piece * spacing)));
}

/// The distance at which a stencil meets a tolerance. Fitted to what Projection measures for the
/// Laplace kernel.
double expected_radius(int stencil, double tolerance) {
  constexpr std::array<double, 7> order{0, 0, 3, 5.7, 6.6, 8.6, 10};
  return std::max(stencil + 0.2, 1.22 * std::pow(tolerance, -1 / order[stencil]));
}

/// Splits bodies that are far apart onto grids of their own, at the widest empty slab.
class Partition {
 public:
  explicit Partition(const std::vector<Patch>& elements)
      : grid_of(elements.size()), boxes(1), elements_(elements) {
    bound();
  }

  /// Returns false if no gap is worth a grid.
  bool split() {
    constexpr int bins = 256;
    std::vector<std::array<std::bitset<bins>, 3>> occupied(boxes.size());
    const auto bin = [&](int grid, int axis, double x) {
      const double extent = boxes[grid].high[axis] - boxes[grid].low[axis];
      return extent > 0
                 ? std::min(bins - 1, static_cast<int>((x - boxes[grid].low[axis]) / extent * bins))
                 : 0;
    };
    for (std::size_t i = 0; i < elements_.size(); ++i) {
      const Box box = elements_[i].box();
      for (int axis = 0; axis < 3; ++axis) {
        for (int b = bin(grid_of[i], axis, box.low[axis]);
             b <= bin(grid_of[i], axis, box.high[axis]); ++b)
          occupied[grid_of[i]][axis][b] = true;
      }
    }

    double widest = 0;
    std::array<int, 3> cut{};  // Grid, axis, bin.
    for (int grid = 0; grid < std::ssize(boxes); ++grid) {
      for (int axis = 0; axis < 3; ++axis) {
        for (int b = 0, run = 0; b < bins; ++b) {
          run = occupied[grid][axis][b] ? 0 : run + 1;
          const double width = run * (boxes[grid].high[axis] - boxes[grid].low[axis]);
          if (run > bins / 16 && width > widest) widest = width, cut = {grid, axis, b};
        }
      }
    }
    if (widest == 0) return false;
    for (std::size_t i = 0; i < elements_.size(); ++i) {
      if (grid_of[i] == cut[0] && bin(cut[0], cut[1], elements_[i].centroid[cut[1]]) > cut[2])
        grid_of[i] = static_cast<std::uint8_t>(boxes.size());
    }
    boxes.emplace_back();
    bound();
    return true;
  }

  std::vector<std::uint8_t> grid_of;
  std::vector<Box> boxes;

 private:
  void bound() {
    std::ranges::fill(boxes, Box{});
    for (std::size_t i = 0; i < elements_.size(); ++i) boxes[grid_of[i]].add(elements_[i].box());
  }

  const std::vector<Patch>& elements_;
};

/// Estimates, from samples, how many pairs and pieces a spacing gives.
class Census {
 public:
  explicit Census(const std::vector<Patch>& elements) {
    const auto count = static_cast<double>(elements.size());
    // Multiples of the golden ratio sample evenly whatever the period of the mesh's numbering.
    const auto sample = [&](int i) -> const Patch& {
      return elements[static_cast<std::size_t>(std::fmod(i * std::numbers::phi, 1) * count)];
    };
    const int targets = static_cast<int>(std::min(count, 32.0));
    const int sources = static_cast<int>(std::min(count, std::max(4096.0, count / 16)));
    for (int i = 0; i < targets; ++i) {
      for (int j = targets; j < targets + sources; ++j)
        gaps_.push_back(norm(sample(i).centroid - sample(j).centroid) - sample(j).radius / 2);
    }
    std::ranges::sort(gaps_);
    // Every large element counts, since a few may hold most of the pieces.
    for (const Patch& element : elements) sides_.push_back(element.sides());
    std::ranges::sort(sides_, std::greater(),
                      [](const auto& sides) { return std::max(sides[0], sides[1]); });
  }

  [[nodiscard]] double pairs_within(double distance) const {
    const auto count = static_cast<double>(sides_.size());
    const auto near =
        static_cast<double>(std::ranges::upper_bound(gaps_, distance) - gaps_.begin());
    return count + count * count * near / static_cast<double>(gaps_.size());
  }

  [[nodiscard]] double pieces(double spacing) const {
    auto total = static_cast<double>(sides_.size());
    for (const auto& [u, v] : sides_) {
      if (std::max(u, v) <= longest_piece * spacing) break;
      total += cuts_of(u, spacing) * cuts_of(v, spacing) - 1;
    }
    return total;
  }

 private:
  std::vector<double> gaps_;
  std::vector<std::array<double, 2>> sides_;
};

struct Cost {
  double nanoseconds;
  double bytes;
};

/// The points of the zero-padded FFTs. Each pair of grids has a convolution of its own.
struct Padded {
  double total = 0;
  double largest = 0;
};

Padded padded_points(const Layout& layout, const std::vector<Box>& boxes) {
  Padded padded;
  for (const Box& rows : boxes) {
    for (const Box& columns : boxes) {
      double points = 1;
      for (int a = 0; a < 3; ++a)
        points *= (rows.high[a] - rows.low[a] + columns.high[a] - columns.low[a]) / layout.spacing +
                  2 * layout.stencil + 2;
      padded.total += points;
      padded.largest = std::max(padded.largest, points);
    }
  }
  return padded;
}

/// The price of the set-up and 30 products of a batch, which is a typical solve. `count` elements
/// are on the grids, cut into `pieces`, and `pairs` of them are near each other. The constants are
/// nanoseconds on one core, of which only the ratios matter.
Cost cost_of(const Problem& problem, const Layout& layout, const std::vector<Box>& boxes,
             double count, double pieces, double pairs) {
  const auto [padded, largest] = padded_points(layout, boxes);
  const auto all = static_cast<double>(problem.count());
  const double direct_pairs = all * all - count * count;  // Those with an element off the grids.
  const auto batch = static_cast<double>(problem.options.batch);
  const double c = problem.green.components;
  const double weights = std::pow(layout.stencil, 3);
  const double targets = problem.galerkin() ? pieces : count;
  const double piece_pairs = pairs * (pieces / count) * (targets / count);
  // Of the sparse matrices: the near field, the projection and the interpolation.
  const double entries = c * c * (pairs + direct_pairs) + c * weights * (pieces + targets);
  const double neighbourhood =
      3 * layout.stencil * std::pow(layout.near_radius + layout.stencil / 2.0, 2);

  const double transforms =
      6 * c * padded + 3000 * static_cast<double>(boxes.size() * boxes.size());
  const double product = batch * transforms + entries * (1 + 0.15 * batch);

  const double spectra = 15 * c * c * padded;
  const double integrals = (piece_pairs + 2 * direct_pairs) * (problem.galerkin() ? 1000 : 60);
  // Taking the grid's part out of the near pairs: each target's field nearby, and then each pair.
  const double precorrection =
      c * c * weights * (0.5 * targets * neighbourhood + 0.4 * piece_pairs);
  const double projection = (pieces + targets) * weights * (100 + weights);

  const double sparse_bytes = 1.1 * entries * static_cast<double>(problem.entry_bytes);
  const double site_bytes = (pieces + targets) * (200 + 8 * weights);
  const double grid_bytes =
      static_cast<double>(problem.scalar_bytes) * (padded * (c * c + c) + largest * (c * c + 2));
  return {spectra + integrals + precorrection + projection + 30 * product,
          sparse_bytes + site_bytes + grid_bytes};
}

/// Keeps the fastest of the layouts that fit in memory.
struct Search {
  /// Tries the layouts that leave elements of a radius over `largest` off the grids.
  void try_grids(double largest) {
    std::vector<Patch> kept;
    std::ranges::copy_if(problem.elements, std::back_inserter(kept),
                         [&](const Patch& patch) { return patch.radius <= largest; });
    const Census census(kept);
    Partition partition(kept);
    const double extent = norm(partition.boxes[0].high - partition.boxes[0].low);
    do {
      if (!try_spacings(census, partition, extent)) continue;
      auto grid = partition.grid_of.begin();
      for (const Patch& patch : problem.elements)
        best.grid_of.push_back(patch.radius <= largest ? *grid++ : Layout::off_grid);
    } while (partition.boxes.size() < most_grids && partition.split());
  }

  /// Returns whether one is the best so far.
  bool try_spacings(const Census& census, const Partition& partition, double extent) {
    const double time_before = least.nanoseconds;
    const auto count = static_cast<double>(partition.grid_of.size());
    // Down to the lattice coordinates that an Index and a double both hold well.
    for (int step = 0; step < 160; ++step) {
      const double spacing = std::min(extent > 0 ? extent : 1, coarsest) * std::exp2(-step / 4.0);
      if (spacing < 1e-12 * extent && step > 0) break;
      const double pieces = census.pieces(spacing);
      for (int stencil = 2; stencil <= 6; ++stencil) {
        const double radius = expected_radius(stencil, tolerance);
        // A wave meets the stencil's limit as a source at the distance 1 / k would, or somewhat
        // sooner.
        if (radius > 2.3 * stencil || problem.green.wavenumber * spacing * radius > 0.9 * stencil)
          continue;
        const Layout layout{stencil, spacing, radius, static_cast<int>(partition.boxes.size())};
        const Cost cost = cost_of(problem, layout, partition.boxes, count, pieces,
                                  census.pairs_within(radius * spacing));
        least.bytes = std::min(least.bytes, cost.bytes);
        if (cost.bytes <= allowed && cost.nanoseconds < least.nanoseconds)
          least.nanoseconds = cost.nanoseconds, best = layout;
      }
      if (pieces > std::max(count, std::min(least.nanoseconds / 1000, least.bytes))) break;
    }
    return least.nanoseconds < time_before;
  }

  const Problem& problem;
  double coarsest;
  double tolerance;
  double allowed;
  Layout best{};
  Cost least{HUGE_VAL, HUGE_VAL};
};

}  // namespace

std::array<double, 2> cuts(const Patch& element, double spacing) {
  const auto [u, v] = element.sides();
  return {cuts_of(u, spacing), cuts_of(v, spacing)};
}

Layout choose_layout(const Problem& problem, double coarsest, double caution) {
  const Options& options = problem.options;
  const auto allowed = static_cast<double>(
      options.max_bytes > 0 ? options.max_bytes : kernfold::detail::host_capacity() / 2);
  const bool has_slopes = std::ranges::count(options.normal_derivative, true) > 0;
  const double tolerance = std::max(
      1e-9, options.tolerance / caution / (has_slopes || problem.green.components > 1 ? 20 : 1));

  Search search{problem, coarsest, tolerance, allowed};
  double largest = std::ranges::max(problem.elements, {}, &Patch::radius).radius;
  do {
    search.try_grids(largest);
    largest /= 4;
  } while (largest > 0 && 4 * std::ranges::count_if(problem.elements, [&](const Patch& patch) {
                            return patch.radius > largest;
                          }) < problem.count());

  if (search.best.stencil == 0) {
    kernfold::detail::reject("elements need about {} at this tolerance; max_bytes allows {}",
                             kernfold::detail::describe_bytes(search.least.bytes),
                             kernfold::detail::describe_bytes(allowed));
  }
  return search.best;
}

}  // namespace kernfold::pfft::detail
