// FFTs of neighbouring lines, one in each SIMD lane. Every lane does the same work, so no stage
// needs a shuffle. The stages are compiled once, in cpu.cpp.
#if defined(KERNFOLD_CORE_FFT_LINES_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef KERNFOLD_CORE_FFT_LINES_INL
#undef KERNFOLD_CORE_FFT_LINES_INL
#else
#define KERNFOLD_CORE_FFT_LINES_INL
#endif

#include "kernels/core/fft/tree.hpp"
#include "kernels/core/pack-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::HWY_NAMESPACE {

/// A butterfly of radix r holds 2 r vectors.
inline constexpr int largest_radix = registers >= 32 ? 10 : 8;

/// One entry of each of the lines.
template <class R>
using Bundle = Complex<Pack<R>>;

template <class R>
struct Lines {
  Bundle<R>* data;
  Index stride = 1;

  Bundle<R>& operator[](Index i) const { return data[i * stride]; }
  [[nodiscard]] Lines from(Index i) const { return {data + i * stride, stride}; }
};

/// What LineFft::filter multiplies by. The factor of leaf p is `step` times p vectors from `data`:
/// one vector if it is real, and otherwise its two parts.
template <class R>
struct LeafFactors {
  const Pack<R>* data;
  Index step;
  bool real;
  bool conjugated;
};

/// Memory that will be wanted next: up to two sets of equally spaced rows. Each butterfly asks for
/// a few of their cache lines, so that those arrive during the arithmetic.
class Lookahead {
 public:
  explicit Lookahead(Index butterflies) : butterflies_(butterflies) {}

  /// The row's size and the stride are in bytes.
  void add(const void* first, Index size, Index rows = 1, Index stride = 0) {
    const Index lines =
        ceil_div(static_cast<Index>(std::bit_cast<std::uintptr_t>(first) % 64) + size, 64);
    sets_[count_++] = {first, rows, stride, lines};
    total_ += rows * lines;
    pace_ = ceil_div(total_, butterflies_);
  }

  void advance() {
    for (Index wanted = pace_; wanted > 0 && count_ > 0;) {
      Rows& set = sets_[count_ - 1];
      const Index end = std::min(line_ + wanted, set.lines);
      for (Index line = line_; line < end; ++line) prefetch(set.next, 64 * line);
      wanted -= end - line_;
      line_ = end;
      if (end < set.lines) return;
      line_ = 0;
      set.next = displaced(set.next, set.stride);
      if (--set.left == 0) --count_;
    }
  }

 private:
  struct Rows {
    const void* next;
    Index left;
    Index stride;
    Index lines;
  };

  Index butterflies_;
  std::array<Rows, 2> sets_{};
  int count_ = 0;
  Index total_ = 0;
  Index pace_ = 0;
  Index line_ = 0;
};

/// An unnormalised FFT whose frequencies are in the order of its tree's leaves.
///
/// A skew one has two parts, which are the children of the root. A cyclic one is a single part.
/// Wherever a call takes `from` and `to`, they may be the same lines.
template <class R>
class LineFft {
 public:
  LineFft(Index size_of_part, bool skew);

  /// The stage at the root of a skew tree, in place. Only signals that fill both halves need it.
  void split_root(Lines<R> lines) const;
  void forward(int part, Lines<R> from, Lines<R> to, Lookahead* ahead = nullptr) const;
  /// Overwrites `from`, and then sets `to` or adds to it.
  void inverse(int part, Lines<R> from, Lines<R> to, bool add, Lookahead* ahead = nullptr) const;
  /// Forward into `work`, times `factors`, and inverse. The leaves never leave the registers.
  void filter(int part, Lines<R> from, Lines<R> work, Lines<R> to, bool add,
              const LeafFactors<R>& factors, Lookahead* ahead) const;

  [[nodiscard]] Index length() const { return parts * size; }
  /// In `forward` or `inverse` of one part.
  [[nodiscard]] Index butterflies() const;

  Index size;  ///< Of a part.
  int parts;
  FactorTree<R> tree;
};

/// Lane j of to[i] becomes lane i of from[j].
template <class R>
inline void transpose(Lines<R> from, Lines<R> to) {
#pragma GCC unroll 2
  for (Pack<R> Bundle<R>::* const part : {&Bundle<R>::re, &Bundle<R>::im}) {
    Pack<R> square[lanes<R>];
#pragma GCC unroll 16
    for (int i = 0; i < lanes<R>; ++i) square[i] = from[i].*part;
    transpose<R>(square);
#pragma GCC unroll 16
    for (int i = 0; i < lanes<R>; ++i) to[i].*part = square[i];
  }
}

}  // namespace kernfold::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
