// A convolver's tables and the products with them. These serve the convolvers that transform one
// whole level at a time.
#pragma once

#include "kernels/toeplitz/product/convolver.hpp"

namespace kernfold::kernels::toeplitz {

template <class R>
struct KeepSpectra;

/// (tables, each level's kept frequencies), real or complex.
template <class R>
struct Tables {
  /// Where a frequency is kept, and the levels on which that is its opposite.
  struct Place {
    Index offset = 0;
    unsigned mirrored = 0;
  };

  /// A level that `folds` keeps one of each two opposite frequencies. Those of a skew circle add up
  /// to count - 1, and those of a cyclic one to `count`.
  void add_level(Index count, bool folds, bool skew) {
    frequencies[rank] = count;
    mirror[rank] = !folds ? 2 * count - 1 : skew ? count - 1 : count;
    kept[rank] = mirror[rank] / 2 + 1;
    size *= kept[rank++];
  }

  /// The job that fills `table` for `count` vectors, from transforms that multiply by `gain`.
  [[nodiscard]] KeepSpectra<R> keeping(const Complex<R>* spectra, Index count, int table,
                                       Index gain) const {
    const auto scale = static_cast<R>(1 / static_cast<double>(gain));
    return {count * size / kept[rank - 1], kept[rank - 1], *this, table, scale, spectra};
  }

  [[nodiscard]] KERNFOLD_SHARED Index length() const { return frequencies[rank - 1]; }

  /// Frequency 0 of the last level, at one of all the other levels' frequencies.
  [[nodiscard]] KERNFOLD_SHARED Place line(Index vector, Index index) const {
    Place place{vector * vector_stride};
    Index stride = kept[rank - 1];
    for (int l = rank - 2; l >= 0; stride *= kept[l--]) {
      place = moved(place, l, l == 0 ? index : index % frequencies[l], stride);
      if (l > 0) index /= frequencies[l];
    }
    return place;
  }
  [[nodiscard]] KERNFOLD_SHARED Place along(const Place& start, Index k) const {
    return moved(start, rank - 1, k, 1);
  }

  [[nodiscard]] KERNFOLD_SHARED Complex<R> entry(Index index, bool conjugated) const {
    if (real) return {values[index], 0};
    const Complex<R> value = reinterpret_cast<const Complex<R>*>(values)[index];
    return conjugated ? conjugate(value) : value;
  }

  /// What a term multiplies by.
  [[nodiscard]] KERNFOLD_SHARED Complex<R> factor(const Term& term, const Place& place,
                                                  bool conjugated) const {
    const unsigned table = term.table + (term.reflected ? place.mirrored >> (rank - 1) : 0);
    const Complex<R> value = entry(table * size + place.offset, conjugated);
    return term.subtracts(place.mirrored) ? Complex<R>{-value.re, -value.im} : value;
  }

  R* values;
  bool real;
  int rank;
  std::array<Index, max_levels> frequencies;
  std::array<Index, max_levels> kept;
  std::array<Index, max_levels> mirror;  ///< Frequency k is kept at the lesser of k and mirror - k.
  Index size = 1;                        ///< Of a table.
  Index vector_stride;  ///< Of all the tables if each vector has its own, and otherwise 0.

 private:
  [[nodiscard]] KERNFOLD_SHARED Place moved(Place place, int l, Index k, Index stride) const {
    const bool opposite = k >= kept[l];
    place.offset += (opposite ? mirror[l] - k : k) * stride;
    place.mirrored |= unsigned{opposite} << l;
    return place;
  }
};

// These three are jobs of kernels/core/each.hpp. Their rows are lines of the last level.

/// Fills tables from whole spectra.
template <class R>
struct KeepSpectra {
  Index rows;
  Index columns;
  Tables<R> tables;
  Index first_table;
  R scale;
  const Complex<R>* spectra;

  KERNFOLD_SHARED void operator()(Index row, Index k) const {
    Index from = k;
    Index rest = row;
    Index stride = tables.length();
    for (int l = tables.rank - 2; l >= 0; stride *= tables.frequencies[l--]) {
      from += rest % tables.kept[l] * stride;
      rest /= tables.kept[l];
    }
    const Complex<R> value = spectra[from + rest * stride] * scale;
    const Index to =
        first_table * tables.size + row * columns + k + rest * (tables.vector_stride - tables.size);
    if (tables.real) {
      tables.values[to] = value.re;
    } else {
      reinterpret_cast<Complex<R>*>(tables.values)[to] = value;
    }
  }
};

/// Multiplies spectra of the shape (vectors, components, lines, frequencies) by blocks.
template <class R>
struct Mix {
  Index rows;
  Index columns;
  Index lines;
  Tables<R> tables;
  const Complex<R>* x;
  Complex<R>* y;
  Terms terms;

  KERNFOLD_SHARED void operator()(Index row, Index k) const {
    const Index vector = row / lines;
    const Index line = row - vector * lines;
    const Index first = (vector * terms.components() * lines + line) * columns;
    const auto place = tables.along(tables.line(vector, line), k);
    const Index opposite = k == 0 ? 0 : columns - k;
    for (int r = 0; r < terms.components(); ++r) {
      Complex<R> sum{};
      for (int t = terms.begin[r]; t < terms.begin[r + 1]; ++t) {
        const Term term = terms.term[t];
        sum =
            mul_add(tables.factor(term, place, terms.conjugated),
                    x[first + term.input * lines * columns + (term.reflected ? opposite : k)], sum);
      }
      y[first + r * lines * columns + k] = sum;
    }
  }
};

/// The same for a scalar symbol.
template <class R>
struct MixScalars {
  Index rows;
  Index columns;
  Index lines;
  Tables<R> tables;
  const Complex<R>* x;
  Complex<R>* y;
  bool conjugated;

  KERNFOLD_SHARED void operator()(Index row, Index k) const {
    const Index vector = rows == lines ? 0 : row / lines;
    const auto place = tables.along(tables.line(vector, row - vector * lines), k);
    y[row * columns + k] = tables.entry(place.offset, conjugated) * x[row * columns + k];
  }
};

/// Between the spectra of some lines, (lines, frequencies), and their place in a slab's, which are
/// (frequencies, the slab's lines). A row is a frequency. On the way back, lines past `valid` are
/// 0.
template <class R, bool outward>
struct SlabSpectra {
  Index rows;
  Index columns;
  Index valid;
  Index stride;  ///< The slab's lines.
  R scale;
  Complex<R>* spectra;
  Complex<R>* slab;

  KERNFOLD_SHARED void operator()(Index k, Index line) const {
    if constexpr (outward) {
      slab[k * stride + line] = spectra[line * rows + k] * scale;
    } else {
      spectra[line * rows + k] = line < valid ? slab[k * stride + line] : Complex<R>{0, 0};
    }
  }
};

}  // namespace kernfold::kernels::toeplitz
