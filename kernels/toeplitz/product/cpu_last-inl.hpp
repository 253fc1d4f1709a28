// A convolution's last axis, for one group of lines at a time. These are the visitors of a Walk.
#if defined(KERNFOLD_TOEPLITZ_LAST_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef KERNFOLD_TOEPLITZ_LAST_INL
#undef KERNFOLD_TOEPLITZ_LAST_INL
#else
#define KERNFOLD_TOEPLITZ_LAST_INL
#endif

#include "kernels/toeplitz/product/cpu_tiling-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::toeplitz::HWY_NAMESPACE {

/// Finishes a symbol's transform, and stores it in a table.
template <class R>
struct Keeper {
  HWY_NOINLINE HWY_FLATTEN void operator()(Lines<R> rows, Index group, Place place) const {
    const Tiling<R>& tiling = walk.tiling;
    rows_to_lanes(rows, in, line);
    if (tiling.split) tiling.twist(group, line, 1, false);
    walk.forward(tiling.outer(), {line}, {line}, 0);
    const Pack<R> scale(static_cast<R>(tiling.scale));
    Pack<R>* entry = tables + place.offset;
    for (Index leaf = 0; leaf < tiling.last().kept(); ++leaf, entry += tiling.last().item_size) {
      entry[0] = line[leaf].re * scale;
      if (tiling.entry_size == 2) entry[1] = line[leaf].im * scale;
    }
  }

  Index in;
  Index out;
  const Walk<R>& walk;
  Bundle<R>* line;
  Pack<R>* tables;
};

/// Transforms the last axis, multiplies by the tables, and inverts the transform.
template <class R>
struct Multiplier {
  static Index tile_size(const Tiling<R>& tiling, const Terms& terms) {
    return round_up(tiling.last().fft.size * terms.components(), lanes<R>) | 1;
  }
  /// Two tiles, and for blocks each input's leaves as well.
  static Index spare(const Tiling<R>& tiling, const Terms& terms) {
    return 2 * tile_size(tiling, terms) +
           (terms.is_scalar() ? 0 : (tiling.last().fft.length() + 2) * terms.components() + 8);
  }

  HWY_NOINLINE HWY_FLATTEN void operator()(Lines<R> rows, Index group, Place place) const {
    const Index size = tiling.last().fft.size;
    rows_to_lanes(rows, in, tile);
    for (Index i = in * lanes<R>; i < size * terms.inputs; ++i) tile[i] = splat(std::complex<R>());
    if (tiling.split) tiling.twist(group, tile, terms.inputs, false);
    Bundle<R>* const result = terms.is_scalar() ? scalars(place) : blocks(place);
    if (tiling.split) tiling.twist(group, result, terms.outputs, true);
    lanes_to_rows(result, out, rows);
  }

  Index in;
  Index out;
  const Tiling<R>& tiling;
  const Terms& terms;
  Bundle<R>* tile;
  const Pack<R>* tables;

  /// A part's entries of the tables.
  struct Entries {
    const Pack<R>* first;
    Index step;
    unsigned mirrored;
  };

  [[nodiscard]] Entries entries(Place place, int part) const {
    const auto& last = tiling.last();
    const Pack<R>* const first = tables + place.offset;
    if (part == 0 || !last.folded)
      return {first + part * last.fft.size * last.item_size, last.item_size, place.mirrored};
    return {first + (last.fft.size - 1) * last.item_size, -last.item_size,
            place.mirrored | 1U << tiling.outer()};
  }

  /// The next group's entries, spread over this group's `butterflies`.
  [[nodiscard]] Lookahead next_entries(Place place, Index butterflies) const {
    const Index vectors = tiling.passes[tiling.outer() - 1].item_size;
    Lookahead ahead(butterflies);
    if (place.mirrored == 0 && outgrows_cache(tiling.table_size * Index{sizeof(Pack<R>)}))
      ahead.add(tables + place.offset + vectors, vectors * Index{sizeof(Pack<R>)});
    return ahead;
  }

  [[nodiscard]] Bundle<R>* scalars(Place place) const {
    const LineFft<R>& fft = tiling.last().fft;
    const Lines<R> signal{tile};
    const Lines<R> result{tile + tile_size(tiling, terms)};
    Lookahead ahead =
        next_entries(place, 2 * fft.parts * fft.butterflies() - fft.tree.stages.back().nodes);
    for (int part = 0; part < fft.parts; ++part) {
      const auto [first, step, mirrored] = entries(place, part);
      fft.filter(part, signal, part == 0 ? result : signal, result, part == 1,
                 {first, step, tiling.entry_size == 1, terms.conjugated}, &ahead);
    }
    return result.data;
  }

  [[nodiscard]] Bundle<R>* blocks(Place place) const {
    const LineFft<R>& fft = tiling.last().fft;
    const Lines<R> products{tile + tile_size(tiling, terms), fft.size};
    const Lines<R> leaves{products.data + tile_size(tiling, terms), fft.length() | 1};
    Lookahead ahead =
        next_entries(place, fft.parts * fft.butterflies() * (terms.inputs + terms.outputs));
    for (int c = 0; c < terms.inputs; ++c) {
      for (int part = 0; part < fft.parts; ++part)
        fft.forward(part, {tile + c, terms.inputs}, {&leaves[c] + part * fft.size}, &ahead);
    }
    for (int part = 0; part < fft.parts; ++part) {
      (this->*(tiling.entry_size == 1 ? &Multiplier::mix<true> : &Multiplier::mix<false>))(
          entries(place, part), part, leaves, products);
      for (int r = 0; r < terms.outputs; ++r)
        fft.inverse(part, {&products[r]}, {tile + r, terms.outputs}, part == 1, &ahead);
    }
    return tile;
  }

  /// A term, as the places of its operands at the first leaf.
  struct Product {
    const Pack<R>* entry;
    const Bundle<R>* x;
    Index direction;
    bool subtracts;
  };

  /// Sets the products of one part. A few leaves at a time go through all the terms, so that their
  /// inputs and entries are fetched once.
  template <bool real>
  HWY_NOINLINE HWY_FLATTEN void mix(const Entries from, int part, Lines<R> leaves,
                                    Lines<R> products) const {
    const Index size = tiling.last().fft.size;
    std::array<Product, std::tuple_size_v<decltype(terms.term)>> all;
    for (int t = 0; t < terms.begin[terms.outputs]; ++t) {
      const Term& term = terms.term[t];
      all[t] = {from.first + (term.table + (term.reflected ? part : 0)) * (real ? 1 : 2),
                &leaves[term.input] + (term.reflected ? (2 - part) * size - 1 : part * size),
                term.reflected ? -1 : 1, term.subtracts(from.mirrored)};
    }
    constexpr int run = registers / 8;
    Index leaf = 0;
    for (; leaf + run <= size; leaf += run)
      mix_run<real, run>(all.data(), from.step, leaf, products);
    for (; leaf < size; ++leaf) mix_run<real, 1>(all.data(), from.step, leaf, products);
  }

  template <bool real, int run>
  void mix_run(const Product* all, Index step, Index leaf, Lines<R> products) const {
    // Exchanging the parts of both x and y conjugates the entries.
    const auto first = terms.conjugated ? &Bundle<R>::im : &Bundle<R>::re;
    const auto second = terms.conjugated ? &Bundle<R>::re : &Bundle<R>::im;
    for (int r = 0; r < terms.outputs; ++r) {
      Bundle<R> sums[run];
      for (Bundle<R>& sum : sums) sum = splat(std::complex<R>());
      for (const Product* term = all + terms.begin[r]; term < all + terms.begin[r + 1]; ++term) {
        const auto add = [&](const auto& plus, [[maybe_unused]] const auto& minus) HWY_ATTR {
#pragma GCC unroll 4
          for (int i = 0; i < run; ++i) {
            const Pack<R>* const entry = term->entry + (leaf + i) * step;
            const Bundle<R>& x = term->x[(leaf + i) * term->direction];
            sums[i] = {plus(entry[0], x.*first, sums[i].re), plus(entry[0], x.*second, sums[i].im)};
            if constexpr (!real)
              sums[i] = {minus(entry[1], x.*second, sums[i].re),
                         plus(entry[1], x.*first, sums[i].im)};
          }
        };
        const auto plus = [](auto& a, auto& b, auto& c) HWY_ATTR { return mul_add(a, b, c); };
        const auto minus = [](auto& a, auto& b, auto& c) HWY_ATTR { return neg_mul_add(a, b, c); };
        term->subtracts ? add(minus, plus) : add(plus, minus);
      }
#pragma GCC unroll 4
      for (int i = 0; i < run; ++i) {
        (&products[r])[leaf + i].*first = sums[i].re;
        (&products[r])[leaf + i].*second = sums[i].im;
      }
    }
  }
};

}  // namespace kernfold::kernels::toeplitz::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
