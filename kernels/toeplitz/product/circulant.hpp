// The steps that make a circulant preconditioner. These are jobs of kernels/core/each.hpp, and they
// work in complex doubles whatever the symbol's type.
#pragma once

#include "kernels/toeplitz/product/symbol.hpp"

namespace kernfold::kernels::toeplitz {

/// The nearest circulant is the mean of the matrix along each wrapped diagonal. On one level that
/// is c[k] = ((n - k) a[k] + k a[k - n]) / n. A row is a point of c, and a column an entry of its
/// block.
template <class T>
struct AverageDiagonals {
  Index rows;
  Index columns;
  Symbol<T> symbol;
  Complex<double>* circulant;

  KERNFOLD_SHARED void operator()(Index point, Index entry) const {
    // The corners differ in the levels on which they take a[k - n].
    unsigned wrapping = 0;
    Complex<double> sum{};
    unsigned corner = 0;
    do {
      double weight = 1;
      Index place = entry;
      Index stride = columns;
      Index rest = point;
      for (int l = symbol.rank - 1; l >= 0; stride *= symbol.extent(l--)) {
        const Index n = symbol.levels[l].rows;
        const Index k = rest % n;
        rest /= n;
        const bool is_circulant = symbol.levels[l].structure == Symbol<T>::Structure::circulant;
        const bool wraps = (corner >> l & 1) == 1;
        place += stride * (is_circulant ? k : wraps ? k - 1 : k + n - 1);
        if (is_circulant || k == 0) continue;
        wrapping |= 1U << l;
        weight *= static_cast<double>(wraps ? k : n - k) / static_cast<double>(n);
      }
      if constexpr (is_complex<T>) {
        sum = sum + Complex<double>{symbol.values[place].re, symbol.values[place].im} * weight;
      } else {
        sum.re += symbol.values[place] * weight;
      }
      corner = (corner - wrapping) & wrapping;
    } while (corner != 0);
    circulant[point * columns + entry] = sum;
  }
};

/// Inverts the block at each frequency in place, by Gauss-Jordan elimination with row pivoting. The
/// values are (order, order, frequencies).
struct InvertBlocks {
  Index rows;  ///< The frequencies.
  Index columns;
  int order;
  double typical;  ///< The size of an entry.
  double least;    ///< A pivot under this times `typical` is replaced by `typical`.
  Complex<double>* values;

  KERNFOLD_SHARED void operator()(Index frequency, Index) const {
    const auto at = [&](int r, int c) KERNFOLD_INLINED -> Complex<double>& {
      return values[(r * order + c) * rows + frequency];
    };
    const auto size = [&](int r, int c)
                          KERNFOLD_INLINED { return hypot(at(r, c).re, at(r, c).im); };
    const auto exchange = [](Complex<double>& a, Complex<double>& b) KERNFOLD_INLINED {
      const Complex<double> old = a;
      a = b;
      b = old;
    };
    unsigned pivots = 0;  // Three bits each.
    for (int k = 0; k < order; ++k) {
      int best = k;
      for (int r = k + 1; r < order; ++r) best = size(r, k) > size(best, k) ? r : best;
      pivots = pivots << 3 | best;
      for (int c = 0; c < order; ++c) exchange(at(k, c), at(best, c));
      const double length = size(k, k);
      const Complex<double> inverse = length > least * typical
                                          ? conjugate(at(k, k)) * (1 / length) * (1 / length)
                                          : Complex<double>{1 / typical, 0};
      at(k, k) = {1, 0};
      for (int c = 0; c < order; ++c) at(k, c) = at(k, c) * inverse;
      for (int r = 0; r < order; ++r) {
        if (r == k) continue;
        const Complex<double> factor = at(r, k);
        at(r, k) = {};
        for (int c = 0; c < order; ++c) at(r, c) = at(r, c) - factor * at(k, c);
      }
    }
    for (int k = order - 1; k >= 0; --k, pivots >>= 3) {
      for (int r = 0; r < order; ++r) exchange(at(r, k), at(r, static_cast<int>(pivots & 7)));
    }
  }
};

/// Writes a circulant as a symbol whose levels are circulant or Hankel. On a Hankel level the rows
/// are reversed, which makes entry (i, j) c[(n - 1 - i - j) mod n].
template <class T>
struct WriteCirculant {
  Index rows;
  Index columns;
  Symbol<T> shape;
  double scale;
  const Complex<double>* circulant;
  T* values;

  KERNFOLD_SHARED void operator()(Index point, Index entry) const {
    Index place = entry;
    Index stride = columns;
    Index rest = point;
    for (int l = shape.rank - 1; l >= 0; rest /= shape.extent(l--)) {
      const Index n = shape.levels[l].rows;
      const Index s = rest % shape.extent(l);
      const bool reversed = shape.levels[l].structure == Symbol<T>::Structure::hankel;
      place += stride * (reversed ? (2 * n - 1 - s) % n : s);
      stride *= n;
    }
    const Complex<double> value = circulant[place] * scale;
    if constexpr (is_complex<T>) {
      values[point * columns + entry] = {static_cast<Real<T>>(value.re),
                                         static_cast<Real<T>>(value.im)};
    } else {
      values[point * columns + entry] = static_cast<T>(value.re);
    }
  }
};

}  // namespace kernfold::kernels::toeplitz
