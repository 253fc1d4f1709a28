// The pass over a convolution's first axis, which reads or writes the caller's arrays. It takes a
// panel at a time: a few vectors of one line of the last axis, from every row.
#if defined(KERNFOLD_TOEPLITZ_FIRST_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef KERNFOLD_TOEPLITZ_FIRST_INL
#undef KERNFOLD_TOEPLITZ_FIRST_INL
#else
#define KERNFOLD_TOEPLITZ_FIRST_INL
#endif

#include "kernels/toeplitz/product/cpu_tiling-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::toeplitz::HWY_NAMESPACE {

template <class R>
struct Panel {
  Panel(const Walk<R>& walk, Index vectors, Index number, int worker)
      : tiles{walk.panel(worker), walk.panel_pitch} {
    const Index in_line = ceil_div(vectors, walk.panel_width);
    const Index even_width = ceil_div(vectors, in_line);
    line = number / in_line;
    first = number % in_line * even_width;
    width = std::min(even_width, vectors - first);
    const Lines<R> all = walk.result(0, worker);
    result = {all.data + line * walk.pitch + first, all.stride};
  }

  [[nodiscard]] Lines<R> tile(Index v) const { return {&tiles[v]}; }
  [[nodiscard]] Lines<R> row(Index j) const { return {tiles.data + j, tiles.stride}; }

  void ask_for_result(Index rows, Lookahead& ahead) const {
    constexpr Index bytes = sizeof(Bundle<R>);
    ahead.add(result.data, width * bytes, rows, result.stride * bytes);
  }

  Lines<R> tiles;   ///< The first entry of each vector's lines.
  Lines<R> result;  ///< The first vector of each row.
  Index line;
  Index first;  ///< In vectors.
  Index width;
};

template <class R>
Index first_panels(const Walk<R>& walk, Index vectors) {
  return walk.lines[0] * ceil_div(vectors, walk.panel_width);
}

/// The shape of x or of y, in terms of a tiling's axes.
struct Side {
  template <class R>
  Side(const Tiling<R>& tiling, const Convolution& convolution, bool of_rows)
      : outer(tiling.outer()), part(tiling.passes[0].fft.size) {
    const int components = of_rows ? convolution.terms.outputs : convolution.terms.inputs;
    size = components;
    for (Index l = std::ssize(convolution.levels) - 1; l >= 0; --l) {
      const Dimension& level = convolution.levels[l];
      axes[l] = {tiling.passes[l].fft.size, of_rows ? level.rows : level.columns, size};
      size *= axes[l].valid;
    }
    const Index last = std::ssize(convolution.levels) - 1;
    level_size = line_size = axes[last].valid * components;
    if (tiling.split) {
      line_size = axes[last].stride = tiling.last().fft.size * components;
      axes[last].valid = ceil_div(level_size, line_size);
      split = last;
    }
    vectors = ceil_div(line_size, lanes<R>);
  }

  /// Returns how many values a line has, and adds its place in a row to `offset`.
  Index locate(Index line, Index& offset) const {
    Index count = line_size;
    for (Index a = outer - 1; a > 0; line /= axes[a--].extent) {
      const Index j = line % axes[a].extent;
      if (axes[a].add_offset(j, offset) == 0) return 0;
      if (a == split) count = std::min(count, level_size - j * line_size);
    }
    return count;
  }

  int outer;
  Index part;  ///< The size of one, on the first axis.
  std::array<Axis, max_levels> axes{};
  Index split = -1;  ///< The axis j1.
  Index size;
  Index level_size;  ///< Of the last level, with its components.
  Index line_size;
  Index vectors;
};

/// A vector of the caller's. The first part of a skew tree is x[j] - i x[j + part], so a real
/// signal may be longer than that part.
template <class T>
struct Operand {
  using R = Real<std::remove_const_t<T>>;
  static constexpr Index width = lanes<R>;

  /// Returns false if the panel is all padding.
  HWY_NOINLINE HWY_FLATTEN bool read(const Panel<R> panel) const {
    return for_vectors(panel, [](Bundle<R>& entry, const Place& first, const Place& second,
                                 const Pack<R>& sign) HWY_ATTR {
      if constexpr (is_complex<std::remove_const_t<T>>) {
        entry = first.count > 0 ? load_first(first.data, first.count) : splat(std::complex<R>());
        entry.im = entry.im * sign;
      } else {
        entry.re = first.count > 0 ? load_first(first.data, first.count) : Pack<R>(0);
        entry.im =
            second.count > 0 ? Pack<R>(0) - load_first(second.data, second.count) : Pack<R>(0);
      }
    });
  }

  HWY_NOINLINE HWY_FLATTEN void write(const Panel<R> panel) const {
    for_vectors(panel, [](const Bundle<R>& entry, const Place& first, const Place& second,
                          const Pack<R>& sign) HWY_ATTR {
      if constexpr (is_complex<T>) {
        if (first.count > 0)
          store_first(Bundle<R>{entry.re, entry.im * sign}, first.data, first.count);
      } else {
        if (first.count > 0) store_first(entry.re, first.data, first.count);
        if (second.count > 0) store_first(Pack<R>(0) - entry.im, second.data, second.count);
      }
    });
  }

  void ask_for(const Panel<R>& panel, Lookahead& ahead) const {
    constexpr Index bytes = sizeof(T);
    Index offset = panel.first * width;
    if (side.locate(panel.line, offset) == 0) return;
    ahead.add(displaced(data, offset * bytes), panel.width * width * bytes, side.axes[0].valid,
              side.axes[0].stride * bytes);
  }

  const Side& side;
  T* data;
  bool conjugated;

  /// The values from here to the end of their line, of which there may be none.
  struct Place {
    T* data;
    Index count;
  };

  template <class Move>
  bool for_vectors(const Panel<R>& panel, const Move& move) const {
    Index offset = panel.first * width;
    const Index in_line = side.locate(panel.line, offset) - panel.first * width;
    if (in_line <= 0) return false;
    const Index size = side.size;
    const Index rows = side.part;
    const Index stride = side.axes[0].stride;
    const Pack<R> sign(conjugated ? -1 : 1);
    T* const all = data;
    const auto place = [&](Index start, Index skipped) -> Place {
      return {all + std::min(start + skipped, size), std::min(in_line, size - start) - skipped};
    };
    for (Index j = 0; j < rows; ++j, offset += stride) {
      const Lines<R> row = panel.row(j);
      Index v = 0;
      if (const Index whole = std::min({in_line, size - offset, panel.width * width}) / width;
          is_complex<std::remove_const_t<T>> || offset + rows * stride >= size) {
        for (const Place none{}; v < whole; ++v)
          move(row[v], Place{all + offset + v * width, width}, none, sign);
      }
      for (; v < panel.width; ++v)
        move(row[v], place(offset, v * width), place(offset + rows * stride, v * width), sign);
    }
    return true;
  }
};

/// A symbol, wrapped round each level's circle. On a skew one the offsets below zero change sign.
template <class T>
class SymbolReader {
  using R = Real<T>;

 public:
  SymbolReader(const Walk<R>& walk, const Source<T>& source, const std::vector<Index>& lengths)
      : walk_(walk), origin_(source.origin), last_(std::ssize(lengths) - 1) {
    for (Index l = 0; l <= last_; ++l) {
      axes_[l] = source.axes[l];
      axes_[l].extent = lengths[l];
      axes_[l].odd ^= walk.tiling.passes[l].fft.parts == 2;
    }
  }

  [[nodiscard]] SymbolReader moved(Index offset) const {
    SymbolReader other = *this;
    other.origin_ += offset;
    return other;
  }

  void ask_for(const Panel<R>&, Lookahead&) const {}

  HWY_NOINLINE HWY_FLATTEN bool read(const Panel<R>& panel) const {
    const int outer = walk_.tiling.outer();
    const Index size = walk_.extent(outer);
    Index offset = 0;
    Index start = 0;  // Of the line, on the last level.
    const auto step = [&](Index a, Index j, Index& to, Index& along) {
      if (a < last_) return axes_[a].add_offset(j, to);
      along = j * size;
      return 1;
    };
    int sign = 1;
    for (Index a = outer - 1, line = panel.line; a > 0; line /= walk_.extent(a--))
      sign *= step(a, line % walk_.extent(a), offset, start);
    if (sign == 0) return false;
    for (Index j = 0; j < walk_.extent(0); ++j) {
      Index row = offset;
      const int row_sign = sign * step(0, j, row, start);
      for (Index v = 0, first = panel.first * lanes<R>; v < panel.width; ++v, first += lanes<R>)
        panel.row(j)[v] = entries(row, row_sign, start + first, row_sign == 0 ? 0 : size - first);
    }
    return true;
  }

 private:
  /// Up to `count` from entry `first` of the last level.
  [[nodiscard]] Bundle<R> entries(Index row, int sign, Index first, Index count) const {
    const Axis& axis = axes_[last_];
    count = std::min(count, lanes<R>);
    Bundle<R> result = splat(std::complex<R>());
    const auto take = [&](const T* from, int factor) HWY_ATTR {
      if constexpr (is_complex<T>) {
        result = load_first(from, count) * Pack<R>(static_cast<R>(factor));
      } else {
        result.re = load_first(from, count) * Pack<R>(static_cast<R>(factor));
      }
    };
    if (count <= 0 || (first >= axis.valid && first + count <= axis.extent - axis.behind))
      return result;
    const bool ahead = first + count <= axis.valid;
    const bool behind = first >= std::max(axis.valid, axis.extent - axis.behind);
    const Index step = ahead ? axis.stride : behind ? -axis.back_stride : 0;
    if (step == 1 || (step == -1 && count == lanes<R>)) {
      sign *= axis.add_offset(step == 1 ? first : first + count - 1, row);
      take(origin_ + row, sign);
      for (Pack<R>* part : {&result.re, &result.im}) {
        if (step == -1) part->part[0] = hn::Reverse(hn::ScalableTag<R>(), part->part[0]);
      }
      return result;
    }
    std::array<T, lanes<R>> values{};
    for (Index i = 0; i < count; ++i) {
      Index offset = row;
      const int own = axis.add_offset(first + i, offset);
      if (own != 0) values[i] = origin_[offset] * static_cast<R>(own);
    }
    take(values.data(), sign);
    return result;
  }

  const Walk<R>& walk_;
  const T* origin_;
  Index last_;
  std::array<Axis, max_levels> axes_{};
};

/// Calls move(an entry of the first axis's result, its place in the panel, its weight).
template <class R, class Move>
inline void for_leaves(const Tiling<R>& tiling, Index rows, const Panel<R> panel,
                       const Move& move) {
  for (Index i = 0; i < rows; ++i) {
    const auto [leaf, weight] = tiling.first_leaves[i];
    Bundle<R>* const row = &panel.result[tiling.passes[0].row_of(i)];
    for (Index v = 0; v < panel.width; ++v) move(row[v], panel.row(leaf)[v], weight);
  }
}

/// Calls transform(tile, ahead) for each of a panel's. Meanwhile, ask(ahead) names what the copies
/// before and after will need. They have too many rows for the hardware to follow.
template <class R, class Ask, class Transform>
void for_tiles(const Walk<R>& walk, const Panel<R>& panel, const Ask& ask,
               const Transform& transform) {
  const auto& pass = walk.tiling.passes[0];
  Lookahead ahead(panel.width * pass.parts * pass.fft.butterflies());
  if (outgrows_cache(pass.rows * walk.stride[0] * Index{sizeof(Bundle<R>)})) ask(ahead);
  for (Index v = 0; v < panel.width; ++v) transform(panel.tile(v), &ahead);
}

template <class R, class Reader>
HWY_NOINLINE HWY_FLATTEN void first_forward(const Walk<R>& walk, Index vectors, Share panels,
                                            const Reader& x) {
  const Index rows = walk.computed_rows(0);
  for (Index number = panels.begin; number < panels.end; ++number) {
    const Panel<R> panel(walk, vectors, number, panels.worker);
    const bool exists = x.read(panel);
    const auto ask = [&](Lookahead& ahead) {
      if (number + 1 < panels.end) x.ask_for({walk, vectors, number + 1, panels.worker}, ahead);
      panel.ask_for_result(rows, ahead);
    };
    if (exists) {
      for_tiles(walk, panel, ask,
                [&](Lines<R> tile, Lookahead* ahead) { walk.forward(0, tile, tile, 0, ahead); });
    }
    for_leaves(walk.tiling, rows, panel, [=](Bundle<R>& entry, const Bundle<R>& leaf, R) HWY_ATTR {
      entry = exists ? leaf : splat(std::complex<R>());
    });
  }
}

template <class R, class T>
HWY_NOINLINE HWY_FLATTEN void first_inverse(const Walk<R>& walk, Share panels,
                                            const Operand<T>& y) {
  const auto& pass = walk.tiling.passes[0];
  for (Index number = panels.begin; number < panels.end; ++number) {
    const Panel<R> panel(walk, y.side.vectors, number, panels.worker);
    Index offset = 0;
    if (y.side.locate(panel.line, offset) <= panel.first * lanes<R>) continue;
    for (Index i = 0; i < panel.width * panel.tiles.stride && pass.rows < pass.fft.size; ++i)
      panel.tiles.data[i] = splat(std::complex<R>());
    for_leaves(walk.tiling, pass.rows, panel,
               [](const Bundle<R>& entry, Bundle<R>& leaf, R weight)
                   HWY_ATTR { leaf = entry * Pack<R>(weight); });
    const auto ask = [&](Lookahead& ahead) {
      if (number + 1 < panels.end)
        Panel<R>(walk, y.side.vectors, number + 1, panels.worker).ask_for_result(pass.rows, ahead);
      y.ask_for(panel, ahead);
    };
    for_tiles(walk, panel, ask,
              [&](Lines<R> tile, Lookahead* ahead) { walk.inverse(0, tile, tile, 0, ahead); });
    y.write(panel);
  }
}

}  // namespace kernfold::kernels::toeplitz::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
