// A sparse inverse Cholesky factor (Vecchia 1988; Schafer, Katzfuss and Owhadi 2021). With the
// nodes ordered from coarse to fine, a few of the nearest earlier nodes screen a node from all the
// others, so a row of the factor comes from their small matrix alone. The iterations then hardly
// grow with the number of nodes.
#include "host/kifmm/nystrom/preconditioner.hpp"

#include <algorithm>
#include <numeric>

#include "host/core/validate.hpp"
#include "host/kifmm/fmm/tree.hpp"
#include "host/kifmm/fmm/truncation.hpp"
#include "host/kifmm/modal_plan.hpp"
#include "host/kifmm/nystrom/panel.hpp"
#include "kernels/core/parallel.hpp"

namespace kernfold::kifmm {
namespace {

constexpr Index neighbours = 15;

/// Node i is on level l if it is an odd multiple of 2^l, and higher levels come first. Returns each
/// node's nearest earlier ones, and then itself.
std::vector<std::vector<Index>> screens_of(std::span<const Point> nodes) {
  const Frame frame(extent_of(nodes));
  std::vector<std::vector<Index>> screens(nodes.size());
  screens[0] = {0};
  for (Index step = 1; step < std::ssize(nodes); step *= 2) {
    std::vector<Point> level;
    for (Index i = 0; i < std::ssize(nodes); i += step) level.push_back(nodes[i]);
    const SortedRings sorted(Executor::reference(), frame, level);
    const Tree tree(sorted, 16);
    for (Index i = 1; i < std::ssize(level); i += 2) {
      const auto distance = [&](Index j) { return length_of(level[j] - level[i]); };
      std::vector<Index> found;
      double radius = distance(i - 1);
      while (std::ssize(found) < neighbours && radius < 2 * frame.root_side) {
        radius *= 2;
        found.clear();
        tree.find_within(level[i], radius, found);
        std::erase_if(found, [&](Index j) { return j % 2 == 1 && j >= i; });
      }
      std::ranges::sort(found, {}, [&](Index j) { return std::pair(distance(j), j); });
      found.resize(std::min<std::size_t>(found.size(), neighbours));
      found.push_back(i);
      for (const Index j : found) screens[i * step].push_back(j * step);
    }
  }
  return screens;
}

/// A screen's matrices, (size, size, modes) in their lower triangles, with lanes across the modes.
class LocalMatrix {
 public:
  LocalMatrix(std::span<const Point> nodes, const kernels::kifmm::ModeTable<double>& table,
              const HostSparse& corrections, const std::vector<Index>& screen, double* space)
      : size_(std::ssize(screen)), modes_(corrections.modes), values_(space) {
    for (Index a = 0; a < size_; ++a) {
      std::fill_n(at(a, a), modes_, 0.0);
      for (Index b = 0; b <= a; ++b) {
        if (b < a) {
          kernels::kifmm::Rings<double, double>(separation_of(nodes[screen[a]], nodes[screen[b]]))
              .all_modes(table, at(a, b), 1);
        }
        for (const double* const more : {corrections.view().find(screen[a], screen[b]),
                                         corrections.view().find(screen[b], screen[a])}) {
          for (Index n = 0; more != nullptr && n < modes_; ++n) at(a, b)[n] += more[n] / 2;
        }
      }
    }
  }

  /// Overwrites the last row with that of the inverse of the Cholesky factor.
  void invert() const {
    for (Index a = 0; a < size_; ++a) {
      for (Index b = 0; b <= a; ++b) {
        double* const entry = at(a, b);
        for (Index k = 0; k < b; ++k) subtract_product(at(a, k), at(b, k), entry);
        // The diagonal holds reciprocals. A node whose pivot is not positive is left out.
        for (Index n = 0; n < modes_; ++n)
          entry[n] = b < a ? entry[n] * at(b, b)[n] : entry[n] > 0 ? 1 / std::sqrt(entry[n]) : 0;
      }
    }
    const Index last = size_ - 1;
    for (Index n = 0; n < modes_; ++n) {
      for (Index b = 0; b < last; ++b) at(last, b)[n] *= -at(last, last)[n];
    }
    for (Index a = last - 1; a >= 0; --a) {
      for (Index n = 0; n < modes_; ++n) at(last, a)[n] *= at(a, a)[n];
      for (Index b = 0; b < a; ++b) subtract_product(at(a, b), at(last, a), at(last, b));
    }
  }

  [[nodiscard]] double* at(Index a, Index b) const { return values_ + (a * size_ + b) * modes_; }

 private:
  void subtract_product(const double* x, const double* y, double* from) const {
    for (Index n = 0; n < modes_; ++n) from[n] -= x[n] * y[n];
  }

  Index size_;
  Index modes_;
  double* values_;
};

}  // namespace

HostSparse HostSparse::transposed() const {
  HostSparse result{modes, std::vector<Index>(starts.size()), columns, values};
  for (const std::int32_t column : columns) ++result.starts[column + 1];
  std::partial_sum(result.starts.begin(), result.starts.end(), result.starts.begin());
  std::vector<Index> next = result.starts;
  for (Index row = 0; row + 1 < std::ssize(starts); ++row) {
    for (Index e = starts[row]; e < starts[row + 1]; ++e) {
      const Index place = next[columns[e]]++;
      result.columns[place] = static_cast<std::int32_t>(row);
      std::copy_n(&values[e * modes], modes, &result.values[place * modes]);
    }
  }
  return result;
}

HostSparse inverse_factor(std::span<const Point> nodes, const HostSparse& corrections, int threads,
                          const Progress& progress) {
  const std::vector<std::vector<Index>> screens = screens_of(nodes);
  HostSparse factor{corrections.modes};
  for (const std::vector<Index>& screen : screens) {
    for (const Index node : screen) factor.columns.push_back(static_cast<std::int32_t>(node));
    factor.starts.push_back(std::ssize(factor.columns));
  }
  factor.values.resize(factor.columns.size() * factor.modes);
  const Index size = (neighbours + 1) * (neighbours + 1) * factor.modes;
  std::vector<double> space(static_cast<std::size_t>(threads * size));
  const ModeCoefficients<double> coefficients(factor.modes);
  const kernels::kifmm::ModeTable<double> table = coefficients.table();
  const Index round = kernels::ceil_div(Index{1} << 15, 8 + factor.modes) * threads;
  for (Index first = 0; first < std::ssize(nodes); first += round) {
    detail::report_progress(progress,
                            static_cast<double>(first) / static_cast<double>(nodes.size()));
    kernels::share_out(threads, std::min(round, std::ssize(nodes) - first),
                       [&](kernels::Share share) {
                         for (Index node = first + share.begin; node < first + share.end; ++node) {
                           const LocalMatrix matrix(nodes, table, corrections, screens[node],
                                                    &space[share.worker * size]);
                           matrix.invert();
                           const Index count = std::ssize(screens[node]);
                           std::copy_n(matrix.at(count - 1, 0), count * factor.modes,
                                       &factor.values[factor.starts[node] * factor.modes]);
                         }
                       });
  }
  return factor;
}

}  // namespace kernfold::kifmm
