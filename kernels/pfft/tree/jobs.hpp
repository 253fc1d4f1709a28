// The copies around the kernels of a tree. These are jobs of kernels/core/each.hpp.
#pragma once

#include "kernels/pfft/tree/interface.hpp"

namespace kernfold::kernels::pfft {

/// The caller's vectors are (count, sites, components, parts), where a complex number has two
/// parts. Each part is a vector of slots, and a row of these two jobs.
struct Arrangement {
  const std::int32_t* site_of;  ///< Each slot.
  Index sites;                  ///< Those that the caller's vectors hold.
  int components;
  int parts;
  Index stride;

  /// Calls move(a place among the slots, that in the caller's vectors or else -1).
  template <class Move>
  KERNFOLD_SHARED void for_components(Index row, Index slot, const Move& move) const {
    const Index site = site_of[slot];
    const Index first = parts == 1 ? (row * sites + site) * components
                                   : (row / 2 * sites + site) * components * 2 + row % 2;
    for (int c = 0; c < components; ++c)
      move(row * stride + slot * components + c, site < sites ? first + c * parts : -1);
  }
};

template <class T>
struct ToSlots {
  Index rows;
  Index columns;
  Arrangement arrangement;
  const T* x;
  T* slots;

  KERNFOLD_SHARED void operator()(Index row, Index slot) const {
    arrangement.for_components(row, slot, [&](Index to, Index from) KERNFOLD_INLINED {
      slots[to] = from < 0 ? T{} : x[from];
    });
  }
};

template <class T>
struct FromSlots {
  Index rows;
  Index columns;
  Arrangement arrangement;
  const T* slots;
  T* y;

  KERNFOLD_SHARED void operator()(Index row, Index slot) const {
    arrangement.for_components(row, slot, [&](Index from, Index to) KERNFOLD_INLINED {
      if (to >= 0) y[to] = slots[from];
    });
  }
};

/// Adds the imaginary part of the diagonal: y += i losses x.
template <class T>
struct AddLosses {
  Index rows;
  Index columns;
  const T* losses;
  const Complex<T>* x;
  Complex<T>* y;

  KERNFOLD_SHARED void operator()(Index vector, Index site) const {
    const Index i = vector * columns + site;
    y[i] = mul_add(Complex<T>{0, losses[site]}, x[i], y[i]);
  }
};

/// Writes the coefficients of Skeletons as blocks that act alike on each component. A block's
/// columns are the candidates, or if it is `transposed` its rows are. A column of the job is a
/// candidate.
template <class T>
struct KeepBases {
  Index rows;
  Index columns;
  const Block* blocks;
  int components;
  bool transposed;
  const double* coefficients;
  T* values;

  KERNFOLD_SHARED void operator()(Index item, Index j) const {
    const Block block = blocks[item];
    if (j >= (transposed ? block.rows.count : block.columns)) return;
    const Index width = Index{block.columns} * components;
    for (Index k = 0; k < (transposed ? block.columns : block.rows.count); ++k) {
      const auto value = static_cast<T>(coefficients[(item * columns + k) * columns + j]);
      T* const first = values + block.values +
                       ((transposed ? j : k) * width + (transposed ? k : j)) * components;
      for (int a = 0; a < components; ++a) {
        for (int b = 0; b < components; ++b) first[a * width + b] = a == b ? value : T{};
      }
    }
  }
};

/// Divides each column of some square matrices by its largest entry, and notes that.
struct Equilibrate {
  Index rows;  ///< The matrices.
  Index columns;
  double* matrices;
  double* scales;

  KERNFOLD_SHARED void operator()(Index item, Index j) const {
    double* const column = matrices + item * columns * columns + j;
    double largest = 1e-300;
    for (Index i = 0; i < columns; ++i) {
      const double size = fabs(column[i * columns]);
      largest = size > largest ? size : largest;
    }
    const double scale = scales[item * columns + j] = 1 / largest;
    for (Index i = 0; i < columns; ++i) column[i * columns] *= scale;
  }
};

/// Writes the first rows of inverses as blocks. `solutions` is (rows, columns, width), and holds
/// the first columns of the inverses of their transposes, after Equilibrate.
template <class T>
struct KeepInverses {
  Index rows;
  Index columns;
  Index width;
  const Block* blocks;
  int components;
  const double* solutions;
  const double* scales;
  T* values;

  KERNFOLD_SHARED void operator()(Index item, Index j) const {
    const Block block = blocks[item];
    const Index place = item * columns + j;
    for (Index i = 0; i < Index{block.rows.count} * components; ++i)
      values[block.values + i * columns + j] =
          static_cast<T>(solutions[place * width + i] * scales[place]);
  }
};

}  // namespace kernfold::kernels::pfft
