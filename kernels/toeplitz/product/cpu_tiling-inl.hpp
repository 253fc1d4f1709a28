// The order of a convolution's work on a CPU, and the layout of its arrays.
//
// The transforms go depth first. One pass over the whole array transforms the first axis. Each of
// its frequencies is then a convolution of one rank less, which is taken forward and back while it
// is in the cache. So a plane of a three-level product is read from memory once, and the padding of
// the later axes never exists there.
//
// On every axis but the last, the lanes hold neighbours on the last axis. For the last axis itself,
// a group of the previous axis's frequencies is transposed into the lanes. So there must be two
// axes, and a level that is alone or long is split as j = j1 size + j2. A frequency of j1 leaves a
// polynomial modulo z^size - c, which a twist by c^(j2 / size) makes cyclic.
#if defined(KERNFOLD_TOEPLITZ_TILING_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef KERNFOLD_TOEPLITZ_TILING_INL
#undef KERNFOLD_TOEPLITZ_TILING_INL
#else
#define KERNFOLD_TOEPLITZ_TILING_INL
#endif

#include <algorithm>
#include <cstring>
#include <vector>

#include "kernels/core/fft/lines-inl.hpp"
#include "kernels/core/parallel.hpp"
#include "kernels/toeplitz/product/cuts.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::toeplitz::HWY_NAMESPACE {

using namespace kernels::HWY_NAMESPACE;

inline bool outgrows_cache(Index bytes) { return bytes > 512 << 10; }

/// Where a group's part of the tables is, and the levels whose frequencies are opposite to those.
struct Place {
  Index offset;
  unsigned mirrored;
};

/// The axes, and the tables' layout: (each outer axis's items, the last one's leaves, tables).
template <class R>
struct Tiling {
  static constexpr Index width = lanes<R>;

  struct Pass {
    LineFft<R> fft;
    bool folded;  ///< The tables leave out the second part, which mirrors the first.
    int parts;    ///< Those that a product computes.
    /// An outer axis's frequencies are the rows of an array. These are how many it has, and the
    /// spare ones between the parts. The tables have an item for each `unit` rows that they keep.
    Index rows;
    Index gap = 0;
    Index unit = 1;
    Index item_size = 0;  ///< In vectors.

    [[nodiscard]] Index kept() const { return folded ? fft.size : rows; }
    [[nodiscard]] Index items() const { return ceil_div(kept(), unit); }
    [[nodiscard]] Index row_of(Index i) const { return i < fft.size ? i : i + gap; }
  };

  Tiling(const Convolution& convolution, const Cuts& cuts, bool real, const Allocate& allocate)
      : split(cuts.split), entry_size(convolution.real_tables ? 1 : 2) {
    for (const auto [size, skew] : cuts.axes) {
      const std::size_t a = passes.size();
      const bool is_split = split && a + 1 >= convolution.levels.size();
      const int parts = skew && !(real && a == 0) ? 2 : 1;
      passes.push_back({LineFft<R>(size, skew),
                        parts == 2 && !is_split && convolution.levels[a].mirrored, parts,
                        parts * size});
      scale /= static_cast<double>(parts * size);
    }
    keep_first_leaves(real);
    Pass& grouped = passes[outer() - 1];
    grouped.unit = width;
    if (grouped.folded) grouped.gap = round_up(grouped.fft.size, width) - grouped.fft.size;
    table_size = Index{convolution.tables} * entry_size;
    for (auto pass = passes.rbegin(); pass != passes.rend(); ++pass) {
      pass->item_size = table_size;
      table_size *= pass->items();
    }
    if (split) make_twists(allocate);
  }

  /// The number of axes before the last.
  [[nodiscard]] int outer() const { return static_cast<int>(passes.size()) - 1; }
  [[nodiscard]] const Pass& last() const { return passes.back(); }

  /// Twists a group's lines, (size, components), or undoes that.
  HWY_NOINLINE HWY_FLATTEN void twist(Index group, Bundle<R>* lines, int components,
                                      bool undo) const {
    const Index size = last().fft.size;
    const Bundle<R>* const fine = twists + group * twists_per_group();
    const Pack<R> sign(undo ? -1 : 1);
    for (Index first = 0; first < size; first += fine_twists()) {
      const Bundle<R> coarse = fine[fine_twists() + first / fine_twists()];
      for (Index j = 0; j < std::min(fine_twists(), size - first); ++j) {
        Bundle<R> factor = first == 0 ? fine[j] : fine[j] * coarse;
        factor.im = factor.im * sign;
        for (int c = 0; c < components; ++c, ++lines) *lines = *lines * factor;
      }
    }
  }

  std::vector<Pass> passes;
  bool split;
  int entry_size;  ///< The vectors in an entry of a table.
  Index table_size;
  double scale = 1;
  /// The leaf of each of the first axis's rows, and how many leaves it stands for.
  std::vector<std::pair<Index, R>> first_leaves;
  Bundle<R>* twists = nullptr;

 private:
  /// A real signal needs one of each pair of opposite frequencies. A skew tree's are its first
  /// part.
  void keep_first_leaves(bool real) {
    Pass& first = passes[0];
    for (Index leaf = 0; leaf < first.rows; ++leaf) {
      const Index twice = first.fft.tree.leaves[leaf];  // Twice the frequency.
      if (!real || first.fft.parts == 2 || twice % first.rows == 0) {
        first_leaves.emplace_back(leaf, 1);
      } else if (twice < first.rows) {
        first_leaves.emplace_back(leaf, 2);
      }
    }
    first.rows = std::ssize(first_leaves);
  }

  // A twist is the product of a fine and a coarse one, so their table is small beside the data.
  [[nodiscard]] Index fine_twists() const {
    const Index size = last().fft.size;
    return size <= 16 ? size : size <= 128 ? 8 : 32;
  }
  [[nodiscard]] Index twists_per_group() const {
    return fine_twists() + ceil_div(last().fft.size, fine_twists());
  }

  void make_twists(const Allocate& allocate) {
    const Pass& pass = passes[outer() - 1];
    twists = static_cast<Bundle<R>*>(
        allocate(pass.items() * twists_per_group() * Index{sizeof(Bundle<R>)}));
    for (Index i = 0; i < pass.items() * twists_per_group(); ++i) {
      const Index k = i % twists_per_group();
      const Index j = k < fine_twists() ? k : (k - fine_twists()) * fine_twists();
      std::array<std::complex<R>, width> values;
      for (Index lane = 0; lane < width; ++lane) {
        const Index row = std::min(i / twists_per_group() * width + lane, pass.rows - 1);
        const Index leaf = outer() == 1 ? first_leaves[row].first : row;
        values[lane] =
            unit_root(pass.fft.tree.leaves[leaf] * j, 2 * pass.fft.length() * last().fft.size);
      }
      twists[i] = load(values.data());
    }
  }
};

/// The arrays of a walk through a tiling, and the walk itself.
///
/// The result of outer axis a is (its rows, the later outer axes, a line of the last axis). Those
/// later axes have the size of a part, or for a `whole` signal, such as a symbol, their length.
template <class R>
class Walk {
 public:
  static constexpr Index width = lanes<R>;
  /// The first pass takes about this much at a time, so that it has long runs of each row.
  static constexpr Index panel_bytes = 96 << 10;

  /// Each worker gets `spare` bundles for the last axis, and with `apart` its own first result.
  Walk(const Tiling<R>& of, bool whole, int components, Index spare, int workers, bool apart,
       const Allocate& allocate)
      : tiling(of), whole_(whole), spare_(spare) {
    const int outer = tiling.outer();
    // Odd strides keep a line's entries out of each other's cache sets.
    pitch = ceil_div(extent(outer) * components, width) | 1;
    panel_pitch = std::max(extent(0), tiling.passes[0].rows) | 1;
    panel_width = std::clamp<Index>(panel_bytes / Index{sizeof(Bundle<R>)} / panel_pitch, 1, pitch);
    worker_size_ = spare + panel_width * panel_pitch;
    Index first_size = 0;
    for (Index a = outer - 1, count = 1; a >= 0; count *= extent(a--)) {
      const auto& pass = tiling.passes[a];
      lines[a] = count;
      stride[a] = count * pitch | 1;
      start_[a] = worker_size_;
      (a > 0 || apart ? worker_size_ : first_size) +=
          round_up(computed_rows(a) + (whole ? 0 : pass.gap), pass.unit) * stride[a];
    }
    // Spare rows and lanes are computed with the others, so they should not be subnormal or NaN.
    const Index bytes = (first_size + workers * worker_size_) * Index{sizeof(Bundle<R>)};
    void* const memory = allocate(bytes);
    std::memset(memory, 0, bytes);
    shared_ = apart ? nullptr : static_cast<Bundle<R>*>(memory);
    workers_ = static_cast<Bundle<R>*>(memory) + first_size;
  }

  [[nodiscard]] Index extent(Index a) const {
    return whole_ ? tiling.passes[a].fft.length() : tiling.passes[a].fft.size;
  }
  [[nodiscard]] Index computed_rows(Index a) const {
    return whole_ ? tiling.passes[a].kept() : tiling.passes[a].rows;
  }
  [[nodiscard]] Bundle<R>* spare(int worker) const { return workers_ + worker * worker_size_; }
  [[nodiscard]] Bundle<R>* panel(int worker) const { return spare(worker) + spare_; }
  [[nodiscard]] Lines<R> result(int a, int worker) const {
    return {a == 0 && shared_ ? shared_ : spare(worker) + start_[a], stride[a]};
  }

  /// Transforms a line of axis a. `to` may be `from` if there is no gap. A whole signal is spoiled.
  void forward(int a, Lines<R> from, Lines<R> to, Index gap, Lookahead* ahead = nullptr) const {
    const auto& pass = tiling.passes[a];
    const Index size = pass.fft.size;
    if (whole_ && pass.fft.parts == 2) pass.fft.split_root(from);
    if (pass.parts == 2 && !(whole_ && pass.folded))
      pass.fft.forward(1, from.from(whole_ ? size : 0), to.from(size + gap), ahead);
    pass.fft.forward(0, from, to, ahead);
  }

  void inverse(int a, Lines<R> from, Lines<R> to, Index gap, Lookahead* ahead = nullptr) const {
    const auto& pass = tiling.passes[a];
    pass.fft.inverse(0, from, to, false, ahead);
    if (pass.parts == 2) pass.fft.inverse(1, from.from(pass.fft.size + gap), to, true, ahead);
  }

  /// Calls visitor(rows, group, place) for each group under some items of axis a, between the
  /// transforms of the axes in between. Lines have visitor.in vectors on the way down, and
  /// visitor.out on the way up. A mirrored row follows the one whose tables it shares.
  template <class Visitor>
  void visit(int a, Share items, Place above, const Visitor& visitor) const {
    const auto& pass = tiling.passes[a];
    const Lines<R> rows = result(a, items.worker);
    const unsigned sides = pass.folded && !whole_ ? 2 : 1;
    const auto row_of = [&](Index item, unsigned side) {
      return side == 0 ? item * pass.unit : pass.rows + pass.gap - 1 - item * pass.unit;
    };
    for (Index item = items.begin; item < items.end; ++item) {
      for (unsigned side = 0; side < sides; ++side) {
        const Place place{above.offset + item * pass.item_size, above.mirrored | side << a};
        const Index row = row_of(item, side);
        if (a + 1 == tiling.outer()) {
          visitor(Lines<R>{&rows[row], side == 0 ? rows.stride : -rows.stride}, item, place);
        } else {
          const Index next = side + 1 < sides ? row_of(item, 1) : item + 1;
          descend(a + 1, &rows[row], &rows[next], items.worker, place, visitor);
        }
      }
    }
  }

  const Tiling<R>& tiling;
  Index pitch;  ///< From one line of the last axis to the next.
  Index panel_pitch;
  Index panel_width;
  std::array<Index, max_levels> lines{};  ///< In a row of each outer axis.
  std::array<Index, max_levels> stride{};

 private:
  template <class Visitor>
  void descend(int a, Bundle<R>* data, const Bundle<R>* next, int worker, Place place,
               const Visitor& visitor) const {
    const auto& pass = tiling.passes[a];
    const Lines<R> rows = result(a, worker);
    const auto for_columns = [&](Index vectors, const auto& work) {
      for (Index first = 0; first < lines[a] * pitch; first += pitch) {
        for (Index v = first; v < first + vectors; ++v)
          work(Lines<R>{data + v, lines[a] * pitch}, Lines<R>{rows.data + v, rows.stride});
      }
    };
    for_columns(visitor.in,
                [&](auto signal, auto leaves) { forward(a, signal, leaves, pass.gap); });
    visit(a, {worker, 0, pass.items()}, place, visitor);
    Lookahead ahead(lines[a] * std::max<Index>(visitor.out, 1) * pass.parts *
                    pass.fft.butterflies());
    const Index bytes = stride[a - 1] * Index{sizeof(Bundle<R>)};
    if (outgrows_cache(bytes * tiling.passes[a - 1].rows) && !outgrows_cache(bytes))
      ahead.add(next, bytes);
    for_columns(visitor.out,
                [&](auto signal, auto leaves) { inverse(a, leaves, signal, pass.gap, &ahead); });
  }

  bool whole_;
  Index spare_;
  Index worker_size_;
  std::array<Index, max_levels> start_{};
  Bundle<R>* shared_;
  Bundle<R>* workers_;
};

/// From `vectors` of each of a group's rows to lines whose lanes are those rows.
template <class R>
HWY_NOINLINE HWY_FLATTEN void rows_to_lanes(Lines<R> rows, Index vectors, Bundle<R>* lines) {
  for (Index v = 0; v < vectors; ++v)
    transpose<R>({rows.data + v, rows.stride}, {lines + v * lanes<R>});
}

template <class R>
HWY_NOINLINE HWY_FLATTEN void lanes_to_rows(Bundle<R>* lines, Index vectors, Lines<R> rows) {
  for (Index v = 0; v < vectors; ++v)
    transpose<R>({lines + v * lanes<R>}, {rows.data + v, rows.stride});
}

}  // namespace kernfold::kernels::toeplitz::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
