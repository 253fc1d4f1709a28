// A pass of a fused convolver, which transforms every line of one level on the chip.
//
// A Toeplitz level lies on the circle that changes sign, z^(2 n) = -1, as in kernels/core/fft/
// tree.hpp. Its two halves are transforms of length n of the same entries, so no padding is ever
// stored, and real entries need only the first. A circulant level is one cyclic half.
//
// A level that is too long for the chip has its tree cut into several passes. Each leaf of one pass
// is the root of a line of the next, whose twiddles are its own.
#pragma once

#include <array>
#include <cstdint>

#include "kernels/core/fft/tree.hpp"
#include "kernels/toeplitz/product/tables.hpp"

namespace kernfold::kernels::toeplitz {

/// Division by one multiplication, which is exact for numbers and divisors under 2^15. The default
/// gives 0.
class Divisor {
 public:
  Divisor() = default;
  explicit Divisor(Index divisor)
      : reciprocal_(static_cast<unsigned>(ceil_div(Index{1} << 31, divisor))) {}

  [[nodiscard]] KERNFOLD_SHARED int into(int number) const {
    return static_cast<int>(std::uint64_t{reciprocal_} * static_cast<unsigned>(2 * number) >> 32);
  }

 private:
  unsigned reciprocal_ = 0;
};

/// Loading a twiddle costs as much as loading an entry. So only t, t^2, t^3 and the powers of t^4
/// are stored, and each of the others is one product. This counts those up to t^q.
KERNFOLD_SHARED constexpr int stored_powers(int q) { return q < 4 ? q : 3 + q / 4; }

/// A job of kernels/core/each.hpp, which writes a stage's stored powers. A column is a node.
template <class R>
struct WritePowers {
  /// Of a column's index, which adds `weight` to the node's number in FactorTree.
  struct Digit {
    Index radix;
    Index weight;
  };

  Index rows;
  Index columns;
  Index first_number;
  Index period;  ///< t is unit_root(number, period).
  int digit_count;
  std::array<Digit, 32> digits;  ///< The most significant first. None has a radix of 1.
  Complex<R>* powers;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    Index number = first_number;
    Index rest = column;
    for (int d = digit_count - 1; d >= 0; rest /= digits[d--].radix)
      number += rest % digits[d].radix * digits[d].weight;
    const Complex<double> power =
        plain_unit_root((row < 3 ? row + 1 : 4 * (row - 2)) * number, period);
    powers[row * columns + column] = {static_cast<R>(power.re), static_cast<R>(power.im)};
  }
};

/// The stages of a FactorTree that one pass does, of which there are at least two.
///
/// Leaf q of node p in the last stage is frequency q nodes + p of its half. Frequencies k and
/// 2 n - 1 - k of a skew circle are then opposite, and a cyclic one of two stages is in order.
template <class R>
struct Subtree {
  static constexpr int most_stages = 8;
  static constexpr Index longest = 8192;
  /// A thread holds both halves of a butterfly of the first stage, and one of a later stage.
  static constexpr int largest_first_radix = 10;
  static constexpr int largest_radix = 16;

  struct Stage {
    int radix;
    int nodes;  ///< In all the halves of one line.
    int span;
    Divisor by_span;
    const Complex<R>* powers;  ///< (stored powers, roots, nodes)
  };

  [[nodiscard]] KERNFOLD_SHARED int frequencies() const { return halves * length; }
  [[nodiscard]] KERNFOLD_SHARED const Stage& last() const { return stages[stage_count - 1]; }
  /// Where an entry is in shared memory. A gap after each last butterfly of even radix puts
  /// neighbouring butterflies on distinct banks.
  [[nodiscard]] KERNFOLD_SHARED int padded(int entry) const { return entry + gaps.into(entry); }

  int halves;
  int length;      ///< Of a half.
  unsigned roots;  ///< The leaves of the level's earlier passes. They end the outer index.
  Divisor gaps;
  Divisor by_last_nodes;
  int stage_count;
  std::array<Stage, most_stages> stages{};
};

/// How a block shares out its lines. Its threads are (groups, rows, width), and its shared memory
/// is (groups, padded entries, width). A thread keeps to one line, and takes every rows-th
/// butterfly of it.
struct Tile {
  int groups;
  int rows;
  int width;
};

/// An array of (outer, entries, inner), whose lines run along the middle axis. Where a level is
/// cut, its last entry may be incomplete.
struct LineArray {
  LineArray(void* first, Index outer_size, Index inner_size)
      : values(first),
        size(outer_size),
        inner(static_cast<unsigned>(inner_size)),
        entries(static_cast<int>(size / inner)),
        longer(static_cast<unsigned>(size % inner)) {}

  void* values;
  Index size;  ///< For one outer index.
  unsigned inner;
  int entries;
  unsigned longer;  ///< The lines before this one have one more entry.
};

template <class R>
struct LinePass {
  Subtree<R> tree;
  Tile tile;
  bool real;                ///< The signals are, as opposed to the spectra,
  bool conjugated = false;  ///< or they are conjugated as they are read and written.
  unsigned lines;           ///< outer times `inner`
  unsigned inner;           ///< The larger of the two arrays'.
  LineArray from;
  LineArray to;
};

/// The last level's transform, products and inverse. `inner` counts the components.
template <class R>
struct Filter {
  LinePass<R> pass;
  unsigned lines_per_vector;
  Tables<R> tables;
  Terms terms;
};

}  // namespace kernfold::kernels::toeplitz
