#include "kernels/core/fft/tree.hpp"

#include <algorithm>
#include <array>

namespace kernfold::kernels {
namespace {

constexpr double never = 1e9;

/// The cycles of a stage for each point of a vector of lines, on a Zen 4 core. Small radices are
/// bound by their stores, and large ones by arithmetic. There is no radix 9.
constexpr std::array<double, 11> stage_cycles{0, 4, 4.8, 5, 5.2, 6.2, 6.2, 8, 6.6, never, 7.6};

/// For lengths below this, the best first radix is in a table.
constexpr Index tabled = 2048;

struct Choice {
  int radix;
  double cycles;
};

/// The quickest first radix from `most` down, given the quickest way to do each shorter length.
template <class Rest>
constexpr Choice first_radix(Index length, int most, const Rest& rest) {
  Choice best{1, length == 1 ? 0 : never};
  for (int radix = most; radix > 1; --radix) {
    if (length % radix != 0 || stage_cycles[radix] == never) continue;
    const double cycles = stage_cycles[radix] + rest(length / radix, radix);
    if (cycles < best.cycles - 1e-9) best = {radix, cycles};
  }
  return best;
}

template <int most>
constexpr std::array<Choice, tabled> choices = [] {
  std::array<Choice, tabled> all{};
  for (Index length = 1; length < tabled; ++length)
    all[length] = first_radix(length, most, [&](Index rest, int) { return all[rest].cycles; });
  return all;
}();

/// Past the table, radices are tried only in orders that do not increase.
Choice choose(Index length, int most, int previous) {
  if (length < tabled) return most == 8 ? choices<8>[length] : choices<10>[length];
  return first_radix(length, previous,
                     [=](Index rest, int radix) { return choose(rest, most, radix).cycles; });
}

}  // namespace

bool is_smooth(Index length) {
  for (const Index prime : {2, 3, 5, 7}) {
    while (length > 1 && length % prime == 0) length /= prime;
  }
  return length == 1;
}

std::vector<Index> smooth_numbers(Index least, Index most) {
  std::vector<Index> numbers;
  for (Index sevens = 1; sevens <= most; sevens *= 7) {
    for (Index fives = sevens; fives <= most; fives *= 5) {
      for (Index threes = fives; threes <= most; threes *= 3) {
        for (Index number = threes; number <= most; number *= 2) {
          if (number >= least) numbers.push_back(number);
        }
      }
    }
  }
  std::ranges::sort(numbers);
  return numbers;
}

Index fast_fft_size(Index least) {
  const Index quarter = ceil_div(least, 4);
  return 4 * smooth_numbers(quarter, 2 * quarter).front();
}

std::vector<int> quickest_radices(Index length, int most) {
  std::vector<int> radices;
  do {
    radices.push_back(choose(length, most, most).radix);
    length /= radices.back();
  } while (length > 1);
  return radices;
}

double cycles_per_point(Index length, int most) {
  return length == 1 ? stage_cycles[1] : choose(length, most, most).cycles;
}

template <class R>
FactorTree<R>::FactorTree(const std::vector<int>& radices, bool skew) : leaves{skew ? 1 : 0} {
  Index span = 1;
  for (const int radix : radices) span *= radix;
  // A node's c is unit_root(its number, 2 nodes).
  for (const int radix : radices) {
    const Index nodes = std::ssize(leaves);
    span /= radix;
    stages.push_back({radix, nodes, span, std::ssize(powers)});
    std::vector<Index> children;
    for (const Index number : leaves) {
      for (int q = 0; q < radix; ++q) {
        children.push_back(number + 2 * nodes * q);
        if (q == 0) continue;
        const std::complex<R> power(unit_root(q * number, 2 * nodes * radix));
        powers.push_back({power.real(), power.imag()});
      }
    }
    leaves = std::move(children);
  }
}

template struct FactorTree<float>;
template struct FactorTree<double>;

}  // namespace kernfold::kernels
