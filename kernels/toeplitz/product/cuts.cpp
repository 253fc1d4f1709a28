#include "kernels/toeplitz/product/cuts.hpp"

#include <algorithm>
#include <cmath>

#include "kernels/core/fft/tree.hpp"

namespace kernfold::kernels::toeplitz {
namespace {

// Cycles on a Zen 4 core: for a call of LineFft, and for each point of a vector of lines.
constexpr double call_cycles = 50;
constexpr double copy_cycles = 7;       // To or from the caller's array.
constexpr double transpose_cycles = 8;  // One way.
constexpr double twist_cycles = 7;
constexpr double other_cycles = 30;  // What a longer axis typically adds to the other passes.

double line_cycles(Index size, const Processor& processor) {
  const double outside_cache = size > 4096 ? 2 : size > 256 ? 1.25 : 1;
  return static_cast<double>(size) * cycles_per_point(size, processor.largest_radix) *
         outside_cache;
}

/// The least cut that a level allows.
Cut least_cut(const Dimension& level, bool holds_reals) {
  const Index longer = std::max(level.rows, level.columns);
  if (level.circulant) return {level.period, false};
  if (holds_reals) return {ceil_div(level.period, 2), true};
  if (level.mirrored || 5 * level.period >= 8 * longer) return {longer, true};
  return {level.period, false};
}

Index quickest_size(Index least, const Processor& processor) {
  Index best = 0;
  double fewest = HUGE_VAL;
  for (const Index size : smooth_numbers(least, least + least / 4 + 1)) {
    const double cycles = line_cycles(size, processor) + other_cycles * static_cast<double>(size);
    if (cycles < fewest) best = size, fewest = cycles;
  }
  return best;
}

double estimate(const std::vector<Cut>& axes, bool split, const Terms& terms,
                const Processor& processor) {
  const Cut last = axes.back();
  const auto size = static_cast<double>(last.size);
  const auto vectors =
      static_cast<double>(ceil_div(last.size * terms.components(), processor.lanes));
  double columns = vectors;
  for (std::size_t a = 0; a + 1 < axes.size(); ++a) columns *= static_cast<double>(axes[a].size);

  double cycles = 2 * copy_cycles * columns;
  double before = 1;  // The frequencies of the axes so far.
  for (std::size_t a = 0;; ++a) {
    const auto [rows, skew] = axes[a];
    const bool halved = a == 0 && processor.real;
    const Index parts = skew && !halved ? 2 : 1;
    const Index kept = halved && !skew ? rows / 2 + 1 : parts * rows;
    columns /= static_cast<double>(rows);
    cycles += before * columns * static_cast<double>(2 * parts) *
              (line_cycles(rows, processor) + call_cycles);
    if (a + 2 < axes.size()) {
      before *= static_cast<double>(kept);
      continue;
    }
    const double part = 2 * terms.components() * (line_cycles(last.size, processor) + call_cycles) +
                        4 * size * terms.begin[terms.outputs];
    const double moves = 2 * transpose_cycles * vectors * static_cast<double>(processor.lanes) +
                         (split ? 2 * twist_cycles * size * terms.components() : 0);
    return cycles + before * static_cast<double>(ceil_div(kept, processor.lanes)) *
                        ((last.skew ? 2 : 1) * part + moves);
  }
}

}  // namespace

Cuts::Cuts(const Convolution& convolution, const Processor& processor) {
  const Dimension& last = convolution.levels.back();
  std::vector<Cut> trial;
  Cut least{};
  for (const Dimension& level : convolution.levels) {
    least = least_cut(level, processor.real && trial.empty());
    trial.push_back(
        {level.circulant ? least.size : quickest_size(least.size, processor), least.skew});
  }
  axes = trial;
  cycles = axes.size() == 1 ? HUGE_VAL : estimate(axes, false, convolution.terms, processor);
  if (std::ranges::any_of(convolution.terms.term, &Term::reflected)) return;

  // A split level cannot be mirrored, and takes one more pass through the data.
  const double handicap = axes.size() > 1 ? 1.25 : 1;
  const auto root = static_cast<Index>(std::sqrt(least.size));
  trial.emplace_back();
  for (const Index inner : smooth_numbers(root / 3, 3 * root + processor.lanes)) {
    if (last.circulant && least.size % inner != 0) continue;
    const Index outer = ceil_div(least.size, inner);
    trial.end()[-2] = {last.circulant ? outer : quickest_size(outer, processor), least.skew};
    trial.back() = {inner, false};
    const double found = estimate(trial, true, convolution.terms, processor);
    if (found * (split ? 1 : handicap) >= cycles) continue;
    axes = trial;
    split = true;
    cycles = found;
  }
}

}  // namespace kernfold::kernels::toeplitz
